"""Every candidate's probability, from conditional probabilities rather than from visits.

Hold an event's deviates fixed, and give them to each of its entries and missing slices in turn. The
weights of those particles are the exact conditional probabilities of the host.
"""

import math

import numpy as np

from numbasirens.model.mass.tables import MassGrid
from numbasirens.prepare.problem import Problem, Sources
from numbasirens.prepare.proposals import BEST_SHIFT, PRECISION
from numbasirens.runtime.compiling import kernel
from numbasirens.sampler.density.anchors import place_anchors
from numbasirens.sampler.density.cloud import (
    SOURCE,
    Cloud,
    allocate_cloud,
    find_origins,
    finish_particles,
    generate,
    place_particles,
)
from numbasirens.sampler.density.guide import update_guide
from numbasirens.sampler.density.integrator import raise_on_fault
from numbasirens.sampler.density.lattice import (
    AXES,
    SKY_1,
    Points,
    allocate_points,
    fill_points,
    lattice_shifts,
)
from numbasirens.sampler.density.population import update_population
from numbasirens.sampler.density.posterior import fill, note_fault
from numbasirens.sampler.density.target import build_target
from numbasirens.sampler.density.weights import log_weights, weigh
from numbasirens.sampler.state import Marginal, allocate_marginal

_BLOCK = 256
_FARTHEST = 6.0  # standard deviations in shift, beyond which a cell holds under 1e-8 of its peak


@kernel
def _weigh_hosts(
    sources: Sources, grid: MassGrid, work: Marginal, points: Points, cloud: Cloud, weights: np.ndarray
) -> None:
    """The weights of all candidates, then of each event's missing host, at the deviates of `work.points`.

    `work.log_means` brings a rough ln of each event's total, which is divided out, and takes what remains.
    """
    proposals, events = sources.proposals, len(sources.events)
    fill(weights, 0.0)
    for index in range(events):
        event, total = sources.events[index], 0.0
        for axis in range(AXES):
            fill(points.uniform[axis], work.points.uniform[axis, index])
            fill(points.deviate[axis], work.points.deviate[axis, index])
            fill(points.log_jacobian[axis], work.points.log_jacobian[axis, index])
        c, taken = event["first_cell"], 0
        while c < event["end_cell"]:
            count = 0
            while count < len(cloud.weight) and c < event["end_cell"]:
                cell = proposals.cells[c]
                size = cell["end_entry"] - cell["first_entry"]
                misfit = (proposals.shape[BEST_SHIFT, c] - work.guide.shift[c]) ** 2 * proposals.shape[
                    PRECISION, c
                ]
                if taken < max(size, 1) and (misfit < _FARTHEST**2 or work.guide.chance[c] > 1e-4):
                    source = cloud.source[count]
                    source["cell"], source["entry"] = c, cell["first_entry"] + taken if size else -1
                    cloud.weight[count], count, taken = 1.0, count + 1, taken + 1
                else:
                    c, taken = c + 1, 0
            place_particles(sources, event, work.guide, points, cloud, 0, count)
            finish_particles(cloud, count)
            log_weights(sources.distance_priors, grid, work.population, cloud, count)
            for p in range(count):
                entry, place = cloud.source[p]["entry"], len(weights) - events + index
                if entry >= 0:
                    place = event["first_candidate"] + proposals.entries[entry]["candidate"]
                weight = math.exp(min(cloud.weight[p] - work.log_means[index], 600.0))
                weights[place] += weight
                total += weight
        work.log_means[index] = total
        if math.isnan(total):
            note_fault(work.log_means, work.population.values, work.fault)


class HostWeigher:
    """For one thread at a time. Results list all candidates in order, then each event's missing host."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.target = problem, build_target(problem)
        self.work = allocate_marginal(self.target, 1)
        self.scratch = allocate_points(_BLOCK), allocate_cloud(problem.sources, _BLOCK)
        self.event_of = owning_events(problem)

    def given_state(self, values: np.ndarray, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Host probabilities given the hyperparameters and the deviates of one draw of the `state`."""
        sources, work, grid = self.problem.sources, self.work, self._move_to(values)
        work.origins[:] = rng.random(work.origins.shape)
        spare = work.origins[:, SKY_1].copy()
        find_origins(sources, work.guide, state.astype(SOURCE), work.origins)
        fill_points(work.origins, work.shifts, work.points)
        generate(sources, work.guide, work.points, work.cloud)
        weigh(sources.distance_priors, grid, work.population, work.cloud, work.log_means)
        # A listed host's point on this axis tells its entry, which is what must not be conditioned on.
        work.origins[:, SKY_1] = np.where(state["entry"] >= 0, spare, work.origins[:, SKY_1])
        weights = self._weights(grid, work.log_means.copy())
        return weights / np.maximum(work.log_means, 1e-300)[self.event_of]

    def given_values(self, values: np.ndarray, log_means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Host probabilities given the hyperparameters alone. `log_means` are the events' terms."""
        grid, weights = self._move_to(values), np.zeros(len(self.event_of))
        origins = rng.random(self.work.origins.shape)
        for shift in lattice_shifts(127 if len(self.event_of) < 5000 else 17).T:
            self.work.origins[:] = (origins + shift) % 1
            weights += self._weights(grid, log_means)
        return weights / np.maximum(np.bincount(self.event_of, weights), 1e-300)[self.event_of]

    def _move_to(self, values: np.ndarray) -> MassGrid:
        work = self.work
        work.population.values[:] = values
        place_anchors(work.population.values, work.offsets, work.anchors)
        update_guide(self.problem.sources, work.anchors, work.guide)
        return update_population(self.target.completeness, self.target.mass, work.population)

    def _weights(self, grid: MassGrid, log_scale: np.ndarray) -> np.ndarray:
        work, weights = self.work, np.empty(len(self.event_of))
        work.log_means[:] = np.where(np.isfinite(log_scale), log_scale, 0.0)
        fill_points(work.origins, work.shifts, work.points)
        _weigh_hosts(self.problem.sources, grid, work, *self.scratch, weights)
        raise_on_fault(self.problem, work)
        return weights


def owning_events(problem: Problem) -> np.ndarray:
    """The event of each item in a list of all candidates followed by each event's missing host."""
    events = np.arange(len(problem.candidates))
    return np.append(np.repeat(events, [len(each.row) for each in problem.candidates]), events)


def sum_conditionals(problem: Problem, draws: tuple[np.ndarray, np.ndarray], seed: int) -> np.ndarray:
    """The sum of `HostWeigher.given_state` over `draws`, which are values and sources."""
    weigher, rng = HostWeigher(problem), np.random.default_rng(seed)
    total = np.zeros(len(weigher.event_of))
    for values, state in zip(*draws, strict=True):
        total += weigher.given_state(values, state, rng)
    return total


def blend(problem: Problem, smooth: np.ndarray, from_clouds: np.ndarray, crossover: float) -> np.ndarray:
    """Combine two sums of conditional probabilities into the final ones.

    The clouds see every sweep but few hosts, and their relative error goes as p^-1/2. `sum_conditionals` sees
    every host but few sweeps, and its relative error is constant. They are equally good at p = `crossover`.
    """
    event_of = owning_events(problem)

    def normalised(sums: np.ndarray) -> np.ndarray:
        return sums / np.maximum(np.bincount(event_of, sums), 1e-300)[event_of]

    smooth, from_clouds = normalised(smooth), normalised(from_clouds)
    typical = (smooth + from_clouds) / 2
    return normalised(smooth + (from_clouds - smooth) * typical / (typical + crossover))
