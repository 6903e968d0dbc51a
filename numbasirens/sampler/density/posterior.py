"""The target's log density with each event's state summed over its cloud: exact, and as a force."""

import math

import numpy as np

from numbasirens.model.mass.tables import MassGrid, parameter_slopes
from numbasirens.model.priors import FIRST_MASS, XI_0, XI_N
from numbasirens.model.transform import constrain, pull_back
from numbasirens.prepare.selection import Merged
from numbasirens.runtime.compiling import inlined, inner, kernel
from numbasirens.sampler.density.anchors import log_anchor_density
from numbasirens.sampler.density.cloud import Cloud
from numbasirens.sampler.density.galaxy_terms import add_galaxy_slopes
from numbasirens.sampler.density.population import update_population
from numbasirens.sampler.density.selection_force import add_merged_slopes, merged_terms
from numbasirens.sampler.density.selection_sum import log_selection
from numbasirens.sampler.density.target import Target
from numbasirens.sampler.density.weights import add_event_slopes, weigh
from numbasirens.sampler.state import NO_FAULT, SELECTION_FAULT, Force, Marginal


@inlined
def fill(array: np.ndarray, value: float) -> None:
    """`array[:] = value`, which compiles far faster."""
    for i in range(len(array)):
        array[i] = value


@inlined
def copy(source: np.ndarray, into: np.ndarray) -> None:
    """`into[:] = source`, which would allocate."""
    for i in range(len(source)):
        into[i] = source[i]


@inner
def note_fault(log_means: np.ndarray, values: np.ndarray, fault: np.ndarray) -> None:
    """Record the first NaN: its event, or else the selection sum, and the parameters."""
    if fault[0] == NO_FAULT:
        fault[0] = SELECTION_FAULT
        for event in range(len(log_means) - 1, -1, -1):
            if not log_means[event] < math.inf:
                fault[0] = event
        copy(values, fault[1:])


@kernel
def log_likelihood(target: Target, work: Marginal) -> tuple[MassGrid, float, float, float]:
    """At `population.values`: the tables' grid, the events' term, -N ln xi, and the variance of that."""
    grid = update_population(target.completeness, target.mass, work.population)
    events = weigh(target.sources.distance_priors, grid, work.population, work.cloud, work.log_means)
    log_xi, variance = log_selection(
        target.sources.depths, target.selection, grid, work.population, work.selection
    )
    variance *= len(work.log_means) ** 2
    if not events < math.inf or math.isnan(log_xi + variance):
        note_fault(work.log_means, work.population.values, work.fault)
        return grid, -math.inf, -math.inf, math.inf
    return grid, events, -len(work.log_means) * log_xi, variance


@inner
def log_force_density(
    target: Target, merged: Merged, position: np.ndarray, cloud: Cloud, anchors: np.ndarray, force: Force
) -> float:
    """The density with merged injections and coarse mass tables. Its gradient goes to `force.gradient`."""
    population, widths = force.population, target.sources.anchor_width
    depths, sight = target.sources.depths, target.selection.coarse_sight
    values, slopes, galaxies = population.values, population.slopes, population.galaxies
    total = constrain(target.transform, position, values)
    if total == -math.inf:
        return total
    grid = update_population(target.completeness, target.mass, population)
    fill(slopes, 0.0)
    fill(galaxies.slot_pull, 0.0)
    fill(galaxies.sight_pull, 0.0)
    for body in range(2):
        fill(population.masses.weight[body, : grid.cells + 1], 0.0)

    total += log_anchor_density(widths, anchors, values, slopes)
    total += weigh(target.sources.distance_priors, grid, population, cloud, force.log_means)
    total -= len(force.log_means) * merged_terms(depths, sight, merged, grid, population, force.merged)
    if not math.isfinite(total):
        return -math.inf
    add_event_slopes(population, cloud, widths[XI_0] + widths[XI_N] > 0)
    add_merged_slopes(depths, sight, merged, grid, population, force.merged, len(force.log_means))
    add_galaxy_slopes(target.completeness, values, galaxies, slopes)
    parameter_slopes(target.mass, grid, population.masses, slopes[FIRST_MASS : target.first_exponent])
    pull_back(target.transform, position, values, slopes, force.gradient)
    return total
