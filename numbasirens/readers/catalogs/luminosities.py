"""From a catalog's magnitudes or luminosities to L / L*."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from numbasirens.data.checks import Floats
from numbasirens.errors import InputError
from numbasirens.model.cosmology import HUBBLE_DISTANCE_100, Cosmology
from numbasirens.readers.catalogs.bands import BANDS
from numbasirens.readers.catalogs.layout import ALIASES
from numbasirens.readers.columns import Aliases, Columns
from numbasirens.readers.tables.base import Table
from numbasirens.readers.tables.names import name_key

BRIGHTNESS_ROLES = ("luminosity", "magnitude", "absolute_magnitude")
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


def aliases_for(table: Table, band: str | None) -> Aliases:
    """The usual column names, with this band's magnitudes first."""
    if band is None:
        return ALIASES
    return {**ALIASES, "magnitude": " ".join([*_band_names(table, band), ALIASES["magnitude"]])}


def only_band(table: Table) -> str | None:
    """The preset band that the table has a column for, if there is exactly one."""
    keys = set(map(name_key, table.names))
    found = {
        BANDS[band].names: band
        for band in reversed(BANDS)
        if keys & set(map(name_key, _band_names(table, band)))
    }
    return next(iter(found.values())) if len(found) == 1 else None


def _band_names(table: Table, band: str) -> list[str]:
    # Beside a column l, b is the Galactic latitude.
    return [name for name in BANDS[band].names.split() if name != "B" or not {"l", "L"} & set(table.names)]


def brightness_role(columns: Columns, band: str | None) -> str:
    """Which kind of column gives the galaxies' brightness."""
    order = ("magnitude", *BRIGHTNESS_ROLES) if band else BRIGHTNESS_ROLES
    found = columns.first_of(*((role,) for role in order))
    if found is None:
        what = f"{band} magnitudes" if band else "magnitudes or luminosities (--band picks a preset band's)"
        raise columns.missing("magnitude", what)
    return found[0]


def check_magnitudes(role: str, column: str, values: Floats) -> None:
    """Refuse absolute magnitudes that are given as apparent ones, and the reverse."""
    if role == "luminosity" or not len(values):
        return
    middle = float(np.median(values))
    if role == "magnitude" and middle < 0:
        raise InputError(
            f"column {column} holds absolute magnitudes; say --column absolute_magnitude={column}"
        )
    if role == "absolute_magnitude" and middle > 0:
        raise InputError(f"column {column} holds apparent magnitudes; say --column magnitude={column}")
