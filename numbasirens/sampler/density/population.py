"""The population at one point of the hyperparameters: the tables that events and injections both read."""

from typing import NamedTuple

import numpy as np

from numbasirens.model.mass.tables import MassFunctions, MassGrid, MassTables, allocate_tables, tabulate
from numbasirens.model.priors import FIRST_MASS
from numbasirens.prepare.problem import Completeness
from numbasirens.runtime.compiling import inner
from numbasirens.runtime.elementary import copy
from numbasirens.sampler.density.galaxy_terms import GalaxyTerms, allocate_galaxy_terms, update_galaxy_terms
from numbasirens.sampler.density.target import MOST_FORCE_CELLS, Target

MOST_CELLS = 32_760
_FORCE_CELLS_PER_WIDTH = 2.0


class Population(NamedTuple):
    """Work arrays. `values` holds every hyperparameter, and `slopes` a total's derivatives in them."""

    values: np.ndarray
    slopes: np.ndarray
    masses: MassTables
    galaxies: GalaxyTerms
    tabulated: np.ndarray  # the mass parameters for which `masses` is filled
    grid: np.ndarray  # and the `MassGrid` of that
    cells_per_width: float
    exact: bool  # if not, the mass tables are coarse, and the steps of P_comp between shells are smoothed


def allocate_population(target: Target, exact: bool = True) -> Population:
    """The exact population, or the approximate one, whose mass tables have derivatives."""
    derivatives = target.first_exponent - FIRST_MASS
    return Population(
        values=target.transform.fixed.copy(),
        slopes=np.zeros(len(target.transform.fixed)),
        masses=allocate_tables(MOST_CELLS, 0) if exact else allocate_tables(MOST_FORCE_CELLS, derivatives),
        galaxies=allocate_galaxy_terms(target.completeness),
        tabulated=np.full(derivatives, np.nan),
        grid=np.zeros(len(MassGrid._fields)),
        cells_per_width=target.cells_per_width if exact else _FORCE_CELLS_PER_WIDTH,
        exact=exact,
    )


@inner
def update_population(completeness: Completeness, mass: MassFunctions, population: Population) -> MassGrid:
    """Fill the tables at `population.values`."""
    update_galaxy_terms(completeness, population.values, population.galaxies)
    mass_values = population.values[FIRST_MASS : len(population.values) - len(completeness.exponents.size)]
    stale, kept = False, population.grid
    for i in range(len(mass_values)):
        stale |= mass_values[i] != population.tabulated[i]
    if stale or kept[0] == 0:  # a narrow peak's tables are long, and a sweep often asks for the same again
        grid = tabulate(mass, mass_values, population.cells_per_width, population.masses)
        copy(mass_values, population.tabulated)
        kept[0], kept[1], kept[2], kept[3], kept[4], kept[5], kept[6] = grid
    return MassGrid(int(kept[0]), kept[1], kept[2], kept[3], kept[4], kept[5], kept[6])
