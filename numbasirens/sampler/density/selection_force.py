"""The selection sum over the merged injections, with its gradient. It only steers leapfrog steps."""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.model.mass.tables import MassGrid
from numbasirens.prepare.selection import Merged, Sight
from numbasirens.runtime.compiling import inner, kernel
from numbasirens.runtime.elementary import exp
from numbasirens.sampler.density.distances import (
    Distances,
    add_distance_slopes,
    allocate_distances,
    update_distances,
)
from numbasirens.sampler.density.mass_factors import (
    Places,
    add_mass_factors,
    allocate_places,
    deposit_mass_pulls,
)
from numbasirens.sampler.density.population import Population
from numbasirens.sampler.density.target import Target


class MergedWork(NamedTuple):
    """Work arrays along the merged injections."""

    distances: Distances
    log_masses: np.ndarray
    places: Places
    term: np.ndarray


def allocate_merged(target: Target, merged: Merged) -> MergedWork:
    """Room for `merged`."""
    count, distances = (
        len(merged.node),
        allocate_distances(target.selection.coarse_sight, len(merged.log_distance)),
    )
    return MergedWork(distances, np.zeros((2, count)), allocate_places(count), np.zeros(count))


@kernel
def merged_terms(
    depths: np.ndarray, sight: Sight, merged: Merged, grid: MassGrid, population: Population, work: MergedWork
) -> float:
    """Fill `work.term` with each member's share of the sum, and return ln of the sum."""
    distances, term = work.distances, work.term
    if not update_distances(depths, sight, merged.log_distance, population, distances):
        return math.inf
    offset = -1e300
    for k in range(len(merged.log_distance)):
        offset = max(offset, distances.log_factor[k] + merged.log_top_weight[k])
    for j in range(len(term)):
        stretch = distances.log_stretch[merged.node[j]]
        work.log_masses[0, j], work.log_masses[1, j] = (
            merged.log_mass_1[j] - stretch,
            merged.log_mass_2[j] - stretch,
        )
        term[j] = merged.log_weight[j] + distances.log_factor[merged.node[j]] - offset
    add_mass_factors(population.masses, grid, work.log_masses, work.places, term)
    for j in range(len(term)):
        term[j] = exp(term[j])
    total = 1e-300
    for j in range(len(term)):
        total += term[j]
    scale = 1 / total
    for j in range(len(term)):
        term[j] *= scale
    return math.log(total) + offset


@inner
def add_merged_slopes(
    depths: np.ndarray,
    sight: Sight,
    merged: Merged,
    grid: MassGrid,
    population: Population,
    work: MergedWork,
    events: int,
) -> None:
    """Add the derivatives of -N ln(sum), after `merged_terms`."""
    distances, places, pull, count = work.distances, work.places, work.term, len(merged.log_distance)
    first, second = population.masses.log_factor[0, 0], population.masses.log_factor[1, 0]
    for j in range(len(pull)):
        pull[j] *= -events
    deposit_mass_pulls(population.masses, places, pull)
    j = 0
    for k in range(count):
        factor_pull = stretch_pull = 0.0
        while j < len(pull) and merged.node[j] == k:
            # The position in a table is sqrt(scale (ln m - low)), and ln m falls as ln(1 + z) grows.
            cell_1, cell_2 = places.cell[0, j], places.cell[1, j]
            slope = (
                (first[cell_1 + 1] - first[cell_1]) * grid.scale_1 / (cell_1 + places.fraction[0, j] + 1e-3)
            )
            slope += (
                (second[cell_2 + 1] - second[cell_2]) * grid.scale_2 / (cell_2 + places.fraction[1, j] + 1e-3)
            )
            factor_pull += pull[j]
            stretch_pull -= pull[j] * slope / 2
            j += 1
        distances.factor_pull[k], distances.stretch_pull[k] = factor_pull, stretch_pull
    add_distance_slopes(depths, sight, count, population, distances)
