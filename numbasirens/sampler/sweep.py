"""One sweep of all moves, and the loop that records draws."""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.compiling import kernel
from numbasirens.model.transform import constrain
from numbasirens.sampler.anchors import place_anchors
from numbasirens.sampler.cloud import copy_source, find_origins, generate
from numbasirens.sampler.density import copy, log_likelihood, note_fault
from numbasirens.sampler.guide import update_guide
from numbasirens.sampler.lattice import AXES, fill_points
from numbasirens.sampler.metropolis import variance_penalty
from numbasirens.sampler.moves.hamiltonian import move_hamiltonian
from numbasirens.sampler.moves.host import redraw_hosts, tally_hosts
from numbasirens.sampler.moves.jump import move_jump
from numbasirens.sampler.moves.source import move_sources
from numbasirens.sampler.moves.walk import move_walk
from numbasirens.sampler.population import update_population
from numbasirens.sampler.state import NO_FAULT, Tuning, Workspace
from numbasirens.sampler.target import Target
from numbasirens.sampler.weights import weigh


class Draws(NamedTuple):
    """A stretch of one chain. The first axis is the draw, except in `host_totals`."""

    position: np.ndarray
    values: np.ndarray
    gradient: np.ndarray  # of the force, where the last trajectory began
    sources: np.ndarray  # `STORED_SOURCE` per event
    status: np.ndarray
    host_totals: np.ndarray  # see `tally_hosts`


@kernel
def run_sweeps(
    target: Target, tuning: Tuning, work: Workspace, rng: np.random.Generator, thin: int, draws: Draws
) -> None:
    """Fill `draws`, with `thin` sweeps for each. A NaN ends the loop, and is described in `marginal.fault`.

    Between drawing the anchors and redrawing the hosts, an event's state is its whole cloud.
    """
    sources, marginal, status, schedule = target.sources, work.marginal, work.status[0], tuning.schedule
    population, cloud, priors = marginal.population, marginal.cloud, sources.distance_priors
    log_prior = constrain(target.transform, work.position, population.values)
    grid = update_population(target, population)
    for sweep in range(thin * len(draws.status)):
        for i in range(len(marginal.offsets)):
            marginal.offsets[i] = sources.anchor_width[i] * rng.standard_normal()
        place_anchors(population.values, marginal.offsets, marginal.anchors)
        update_guide(sources, marginal.anchors, marginal.guide)
        for event in range(len(work.sources)):
            for axis in range(AXES):
                marginal.origins[event, axis] = rng.random()
        find_origins(sources, marginal.guide, work.sources, marginal.origins)
        for _ in range(schedule.source):
            move_sources(sources, grid, work, rng)
        fill_points(marginal.origins, marginal.shifts, marginal.points)
        generate(sources, marginal.guide, marginal.points, cloud)
        if sweep == 0:
            _, selection, variance = log_likelihood(target, marginal)
            status["population_term"] = log_prior + selection - variance_penalty(variance, tuning.soft_cut)
            status["selection_variance"] = variance
        status["lp"] = status["population_term"] + weigh(priors, grid, population, cloud, marginal.log_means)
        if not status["lp"] < math.inf:
            note_fault(marginal)
        if marginal.fault[0] != NO_FAULT:
            return

        for _ in range(schedule.hamiltonian):
            move_hamiltonian(target, tuning, work, rng)
        for _ in range(schedule.walk):
            move_walk(target, tuning, work, rng)
        # The hosts are redrawn before any jump, so that a refused jump leaves no cloud to restore.
        constrain(target.transform, work.position, population.values)
        grid = update_population(target, population)
        weigh(priors, grid, population, cloud, marginal.log_means)
        tally_hosts(sources, cloud, draws.host_totals)
        redraw_hosts(cloud, work.sources, rng)
        for _ in range(schedule.jump):
            if move_jump(target, tuning, work, rng):
                redraw_hosts(cloud, work.sources, rng)
        if schedule.jump:
            grid = update_population(target, population)

        if (sweep + 1) % thin == 0:
            draw = sweep // thin
            copy(work.position, draws.position[draw])
            copy(population.values, draws.values[draw])
            copy(work.force.first_gradient, draws.gradient[draw])
            for event in range(len(work.sources)):
                copy_source(work.sources[event], draws.sources[draw, event])
            draws.status[draw] = status
            status["diverging"] = status["jumps"] = status["moves"] = status["cut_moves"] = 0
