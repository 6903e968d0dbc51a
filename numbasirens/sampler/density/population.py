"""The population at one point of the hyperparameters: the tables that events and injections both read."""

from typing import NamedTuple

import numpy as np

from numbasirens.model.mass.tables import MassFunctions, MassGrid, MassTables, allocate_tables, tabulate
from numbasirens.model.priors import FIRST_MASS
from numbasirens.prepare.problem import Completeness
from numbasirens.runtime.compiling import kernel
from numbasirens.sampler.density.galaxy_terms import GalaxyTerms, allocate_galaxy_terms, update_galaxy_terms
from numbasirens.sampler.density.target import Target

MOST_CELLS = 32_760
_MOST_FORCE_CELLS, _FORCE_CELLS_PER_WIDTH = 1030, 2.0


class Population(NamedTuple):
    """Work arrays. `values` holds every hyperparameter, and `slopes` a total's derivatives in them."""

    values: np.ndarray
    slopes: np.ndarray
    masses: MassTables
    galaxies: GalaxyTerms
    cells_per_width: float


def allocate_population(target: Target, for_force: bool = False) -> Population:
    """The exact population, or the force's, whose mass tables are coarse and have derivatives."""
    values, galaxies = target.transform.fixed.copy(), allocate_galaxy_terms(target.completeness)
    if for_force:
        masses = allocate_tables(_MOST_FORCE_CELLS, target.first_exponent - FIRST_MASS)
        return Population(values, np.zeros(len(values)), masses, galaxies, _FORCE_CELLS_PER_WIDTH)
    return Population(
        values, np.zeros(len(values)), allocate_tables(MOST_CELLS, 0), galaxies, target.cells_per_width
    )


@kernel
def update_population(completeness: Completeness, mass: MassFunctions, population: Population) -> MassGrid:
    """Fill the tables at `population.values`."""
    update_galaxy_terms(completeness, population.values, population.galaxies)
    mass_values = population.values[FIRST_MASS : len(population.values) - len(completeness.exponents.size)]
    return tabulate(mass, mass_values, population.cells_per_width, population.masses)
