"""Reading the mass tables at many pairs of masses, and sending a total's derivatives back into them."""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.model.mass.tables import MassGrid, MassTables, deposit, in_support, interpolate, locate
from numbasirens.runtime.compiling import inner


class Places(NamedTuple):
    """Where each mass lies in its table: (2, pair)."""

    cell: np.ndarray
    fraction: np.ndarray


def allocate_places(count: int) -> Places:
    """Room for `count` pairs."""
    return Places(np.zeros((2, count), np.uint32), np.zeros((2, count)))


@inner
def add_mass_factors(
    tables: MassTables, grid: MassGrid, log_masses: np.ndarray, places: Places, log_weight: np.ndarray
) -> None:
    """Add ln A + ln B at the source-frame `log_masses`, (2, pair), to `log_weight`."""
    count = len(log_weight)
    for body in range(2):
        low, scale = (grid.low_1, grid.scale_1) if body == 0 else (grid.low_2, grid.scale_2)
        masses, cells, fractions = log_masses[body], places.cell[body], places.fraction[body]
        for p in range(count):
            cells[p], fractions[p] = locate(masses[p], low, scale, grid.cells)
    first, second = tables.log_factor[0, 0], tables.log_factor[1, 0]
    for p in range(count):
        factor = interpolate(first, places.cell[0, p], places.fraction[0, p])
        factor += interpolate(second, places.cell[1, p], places.fraction[1, p])
        log_weight[p] += factor if in_support(grid, log_masses[0, p], log_masses[1, p]) else -math.inf


@inner
def deposit_mass_pulls(tables: MassTables, places: Places, pull: np.ndarray) -> None:
    """The transpose of `add_mass_factors`."""
    first, second = tables.weight[0], tables.weight[1]
    for p in range(len(pull)):
        deposit(first, places.cell[0, p], places.fraction[0, p], pull[p])
        deposit(second, places.cell[1, p], places.fraction[1, p], pull[p])
