"""The target's log density with each event's state summed over its cloud: exact, and as a force."""

import math

import numpy as np

from numbasirens.compiling import inlined, kernel
from numbasirens.model.mass.tables import parameter_slopes
from numbasirens.model.priors import FIRST_MASS, XI_0, XI_N
from numbasirens.model.transform import constrain, pull_back
from numbasirens.prepare.selection import Found
from numbasirens.sampler.anchors import log_anchor_density, place_anchors
from numbasirens.sampler.cloud import generate
from numbasirens.sampler.galaxy_terms import add_galaxy_slopes
from numbasirens.sampler.guide import update_guide
from numbasirens.sampler.population import update_population
from numbasirens.sampler.selection_force import add_merged_slopes, merged_terms
from numbasirens.sampler.selection_sum import log_selection
from numbasirens.sampler.state import NO_FAULT, SELECTION_FAULT, Force, Marginal
from numbasirens.sampler.target import Target
from numbasirens.sampler.weights import add_event_slopes, weigh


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


@kernel
def note_fault(work: Marginal) -> None:
    """Record the first NaN: its event, or else the selection sum, and the parameters."""
    if work.fault[0] == NO_FAULT:
        work.fault[0] = SELECTION_FAULT
        for event in range(len(work.log_means) - 1, -1, -1):
            if not work.log_means[event] < math.inf:
                work.fault[0] = event
        copy(work.population.values, work.fault[1:])


@kernel
def anchor_cloud(target: Target, work: Marginal) -> None:
    """Make the cloud from its points, with the anchors at their offsets from `population.values`."""
    place_anchors(work.population.values, work.offsets, work.anchors)
    update_guide(target.sources, work.anchors, work.guide)
    generate(target.sources, work.guide, work.points, work.cloud)


@kernel
def log_likelihood(target: Target, work: Marginal) -> tuple[float, float, float]:
    """At `population.values`: the events' term, the selection's term -N ln xi, and the latter's variance."""
    grid = update_population(target, work.population)
    events = weigh(target.sources.distance_priors, grid, work.population, work.cloud, work.log_means)
    log_xi, variance = log_selection(target, grid, work.population, work.selection)
    if not events < math.inf or math.isnan(log_xi + variance):
        note_fault(work)
        return -math.inf, -math.inf, math.inf
    return events, -len(work.log_means) * log_xi, variance


@kernel
def log_force_density(
    target: Target, merged: Found, position: np.ndarray, work: Marginal, force: Force
) -> float:
    """The density with merged injections and coarse mass tables. Its gradient goes to `force.gradient`."""
    population, widths = force.population, target.sources.anchor_width
    values, slopes, galaxies = population.values, population.slopes, population.galaxies
    total = constrain(target.transform, position, values)
    if total == -math.inf:
        return total
    grid = update_population(target, population)
    fill(slopes, 0.0)
    fill(galaxies.slot_pull, 0.0)
    fill(galaxies.sight_pull, 0.0)
    for body in range(2):
        fill(population.masses.weight[body, : grid.cells + 1], 0.0)

    total += log_anchor_density(widths, work.anchors, values, slopes)
    total += weigh(target.sources.distance_priors, grid, population, work.cloud, work.log_means)
    total -= len(work.log_means) * merged_terms(target, merged, grid, population, force.merged)
    if not math.isfinite(total):
        return -math.inf
    add_event_slopes(population, work.cloud, widths[XI_0] + widths[XI_N] > 0)
    add_merged_slopes(target, merged, grid, population, force.merged)
    add_galaxy_slopes(target.completeness, values, galaxies, slopes)
    parameter_slopes(target.mass, grid, population.masses, slopes[FIRST_MASS : target.first_exponent])
    pull_back(target.transform, position, values, slopes, force.gradient)
    return total
