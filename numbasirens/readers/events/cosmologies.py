"""The cosmology in which a prior was defined, as bilby and PyCBC spell it. It is read, never evaluated."""

import re
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from numbasirens.data.checks import Floats
from numbasirens.errors import InputError
from numbasirens.model.cosmology import SPEED_OF_LIGHT, Cosmology
from numbasirens.model.distance_priors import PE_COSMOLOGY, PE_H0

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_GRID = np.geomspace(1e-6, 200, 600)  # redshifts


class PriorCosmology(NamedTuple):
    """H0 in km/s/Mpc, the densities of matter and dark energy (None: flat), and w = w0 + wa z / (1 + z).

    Distances are in Mpc.
    """

    H0: float = PE_H0
    omega_m: float = PE_COSMOLOGY.omega_m
    omega_de: float | None = None
    w0: float = -1.0
    wa: float = 0.0

    def distance(self, z: Floats) -> Floats:
        """The luminosity distance at these redshifts."""
        if self._is_flat_lambda():
            return Cosmology(self.omega_m).luminosity_distance(z, self.H0)
        return np.exp(CubicSpline(np.log(_GRID), self._tabulated()[0])(np.log(z)))

    def redshift(self, distance: Floats) -> Floats:
        """The redshift at these luminosity distances."""
        if self._is_flat_lambda():
            return Cosmology(self.omega_m).redshift(distance, self.H0)
        return np.exp(CubicSpline(self._tabulated()[0], np.log(_GRID))(np.log(distance)))

    def redshift_at_volume(self, volume: Floats) -> Floats:
        """The redshift within which the whole sky holds this comoving volume (Mpc^3)."""
        return np.exp(CubicSpline(self._tabulated()[1], np.log(_GRID))(np.log(volume)))

    def log_volume_density(self, distance: Floats) -> Floats:
        """ln dVc / d dL, up to a constant."""
        if self._is_flat_lambda():
            flat, z = Cosmology(self.omega_m), self.redshift(distance)
            return np.log(flat.volume_element(z) / flat.distance_derivative(z, self.H0))
        log_volume, log_distance = CubicSpline(*self._tabulated()), np.log(distance)
        return log_volume(log_distance) + np.log(log_volume(log_distance, 1)) - log_distance

    def _is_flat_lambda(self) -> bool:
        return (self.omega_de, self.w0, self.wa) == (None, -1, 0)

    def _tabulated(self) -> tuple[Floats, Floats]:
        """ln of the luminosity distance and of the comoving volume, along `_GRID`."""
        from astropy.cosmology import w0waCDM

        omega_de = 1 - self.omega_m if self.omega_de is None else self.omega_de
        model = w0waCDM(self.H0, self.omega_m, omega_de, w0=self.w0, wa=self.wa)
        with np.errstate(all="ignore"):
            expansion = model.efunc(_GRID)
            # Along ln z, from a first point where the comoving distance is c z / H0.
            log_z, hubble_distance = np.log(_GRID), SPEED_OF_LIGHT / self.H0
            if not np.isfinite(expansion).all():
                raise InputError(f"its prior's cosmology has no big bang ({self})")
            radial = _GRID[0] + CubicSpline(log_z, _GRID / expansion).antiderivative()(log_z)
            transverse = (radial * np.sinc(np.emath.sqrt(-model.Ok0) * radial / np.pi)).real
            shells = 4 * np.pi * transverse**2 * _GRID / expansion
            volume = shells[0] / 3 + CubicSpline(log_z, shells).antiderivative()(log_z)
            log_distance = np.log(hubble_distance * (1 + _GRID) * transverse)
        if not (np.diff(log_distance) > 0).all():
            raise InputError(f"in its prior's cosmology, a distance does not tell the redshift ({self})")
        return log_distance, np.log(volume * hubble_distance**3)


# The matter densities include massive neutrinos.
PLANCK15 = PriorCosmology(H0=67.74, omega_m=0.3089)
_NAMED = {
    "planck15_lal": PriorCosmology(),
    "planck13": PriorCosmology(H0=67.77, omega_m=0.3085),
    "planck15": PLANCK15,
    "planck18": PriorCosmology(H0=67.66, omega_m=0.3111),
}


def argument(text: str, name: str) -> float | None:
    """The number that a recorded call, or its JSON form, gives for the keyword `name`; None if none."""
    found = re.search(
        rf"\b{name}\"?\s*[=:]\s*(?:<Quantity |\{{[^{{}}]*?\"value\":\s*|np\.float64\()?{_NUMBER}", text
    )
    return float(found[1]) if found else None


def cosmology_in(text: str) -> PriorCosmology | None:
    """The cosmology that a recorded call names or spells out, or None if it is not known here.

    A call that has none uses Planck15, in bilby and in PyCBC alike.
    """
    hubble, matter = argument(text, "H0"), argument(text, "Om0")
    if hubble is None and matter is None:
        named = re.search(r"cosmology\"?\s*[=:]\s*(?:['\"]?(\w+)|.)", text)
        if named is None or named[1] in ("None", "null"):
            return PLANCK15
        return _by_name(named[1] or "")
    other_dark_energy = any(argument(text, name) is not None for name in ("wp", "wz"))
    if not (hubble and matter and hubble > 0 and 0 < matter <= 1) or other_dark_energy:
        return None
    omega_de, w0 = argument(text, "Ode0"), argument(text, "w0")
    if omega_de is not None and abs(matter + omega_de - 1) < 2e-3:  # radiation and neutrinos make up the rest
        omega_de = None
    return PriorCosmology(
        H0=hubble,
        omega_m=matter,
        omega_de=omega_de,
        w0=-1 if w0 is None else w0,
        wa=argument(text, "wa") or 0,
    )


def _by_name(name: str) -> PriorCosmology | None:
    if name.lower() in _NAMED:
        return _NAMED[name.lower()]
    from astropy.cosmology import realizations

    if name.upper() not in realizations.available:
        return None
    model: Any = getattr(realizations, name.upper())
    return PriorCosmology(H0=model.H0.value, omega_m=model.Om0)
