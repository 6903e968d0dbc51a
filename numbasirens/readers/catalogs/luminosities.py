"""From a catalog's magnitudes or luminosities to L / L*."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from numbasirens.data.checks import Floats
from numbasirens.model.cosmology import HUBBLE_DISTANCE_100, Cosmology

_PER_E_FOLD = 2.5 / np.log(10)  # magnitudes


@dataclass
class LuminosityScale:
    """How the column in `role` becomes L / L*, and the Schechter function that goes with it.

    `m_star` is M* - 5 log10 h. `offset` is added to every magnitude. `catalog_h0` is the H0 behind
    absolute magnitudes, and `l_star` is L* in the unit of a column of luminosities.
    """

    role: str
    cosmology: Cosmology
    m_star: float
    alpha: float
    phi_star: float
    k_correction: Callable[[Floats], Floats] | None = None
    offset: float = 0.0
    catalog_h0: float = 100.0
    l_star: float = 1.0

    def dimming(self, z: Floats) -> Floats:
        """m - (M - 5 log10 h): the distance modulus at h = 1, plus the K-correction."""
        modulus = 2 * _PER_E_FOLD * self.cosmology.depth(z) + 5 * np.log10(HUBBLE_DISTANCE_100) + 25
        return modulus + self.k_correction(z) if self.k_correction else modulus

    def luminosity(self, brightness: Floats, z: Floats) -> Floats:
        """L / L*, which does not depend on H0."""
        if self.role == "luminosity":
            return brightness / self.l_star
        shift = self.dimming(z) if self.role == "magnitude" else 5 * np.log10(self.catalog_h0 / 100)
        return np.exp((self.m_star - (brightness + self.offset - shift)) / _PER_E_FOLD)

    def apparent_magnitude(self, brightness: Floats, z: Floats) -> Floats:
        """The magnitude by which depths are compared; from luminosities, that of M* = -20."""
        if self.role == "magnitude":
            return brightness
        return self.dimming(z) - 20 - _PER_E_FOLD * np.log(self.luminosity(brightness, z))
