"""One sweep of all moves, and the loop that records draws."""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.model.transform import constrain
from numbasirens.runtime.compiling import inner, kernel
from numbasirens.sampler.density.anchors import log_anchor_density, place_anchors
from numbasirens.sampler.density.cloud import copy_source, find_origins, generate
from numbasirens.sampler.density.guide import update_guide
from numbasirens.sampler.density.lattice import AXES, fill_points
from numbasirens.sampler.density.population import update_population
from numbasirens.sampler.density.posterior import copy, log_likelihood, note_fault
from numbasirens.sampler.density.target import Target
from numbasirens.sampler.density.weights import weigh
from numbasirens.sampler.metropolis import metropolis_test, variance_penalty
from numbasirens.sampler.moves.hamiltonian import propose_trajectory
from numbasirens.sampler.moves.host import redraw_hosts, tally_hosts
from numbasirens.sampler.moves.jump import propose_jump
from numbasirens.sampler.moves.leap import propose_leap
from numbasirens.sampler.moves.source import move_sources
from numbasirens.sampler.moves.walk import propose_walk
from numbasirens.sampler.state import NO_FAULT, Schedule, Tuning, Workspace

# The steps of a sweep. Between a CLOUD and the next HOSTS, an event's state is its whole cloud.
LOOSE_CLOUD, TIGHT_CLOUD, HOSTS, RECORD, HAMILTONIAN, WALK, LEAP, JUMP = range(8)


class Draws(NamedTuple):
    """A stretch of one chain. The first axis is the draw, except in `host_totals`."""

    position: np.ndarray
    values: np.ndarray
    gradient: np.ndarray  # of the force, where the last trajectory began
    sources: np.ndarray  # `STORED_SOURCE` per event
    status: np.ndarray
    host_totals: np.ndarray  # see `tally_hosts`


def plan_draw(schedule: Schedule, thin: int) -> np.ndarray:
    """The steps from one draw to the next, each with the chance that it is taken.

    A loose cloud has its anchors drawn, so H0 and the exponents can move under it. A tight one has them at
    the parameters, which suits a jump: that makes a new cloud anyway. The hosts are redrawn before the
    jump and after an accepted one, so a refused jump leaves nothing to restore.
    """

    def moves(step: int, frequency: float) -> list[tuple[int, float]]:
        return [(step, frequency / math.ceil(frequency)) for _ in range(math.ceil(frequency))]

    sweep = [(LOOSE_CLOUD, 1.0), *moves(HAMILTONIAN, schedule.hamiltonian), *moves(WALK, schedule.walk)]
    sweep += [*moves(LEAP, schedule.leap), (HOSTS, 1.0)]
    if schedule.jump:
        sweep += [(TIGHT_CLOUD, 1.0), (HOSTS, 1.0), *moves(JUMP, schedule.jump)]
    return np.array([*sweep * thin, (RECORD, 1.0)], [("step", "i8"), ("chance", "f8")])


@kernel
def run_sweeps(
    target: Target, tuning: Tuning, plan: np.ndarray, work: Workspace, rng: np.random.Generator, draws: Draws
) -> None:
    """Fill `draws`, following `plan` for each. A NaN ends the loop, and is described in `marginal.fault`.

    One flat loop, because Numba compiles a callee again at every level of nesting.
    """
    sources, marginal, status = target.sources, work.marginal, work.status[0]
    position, proposed = work.position, work.proposed
    population, cloud, widths = marginal.population, marginal.cloud, sources.anchor_width
    values, anchors = population.values, marginal.anchors
    constrain(target.transform, position, values)
    grid, fresh, weighed = update_population(target.completeness, target.mass, population), True, False
    for count in range(len(plan) * len(draws.status)):
        step = plan[count % len(plan)]["step"]
        if rng.random() >= plan[count % len(plan)]["chance"]:
            continue
        if step < HAMILTONIAN:
            constrain(target.transform, position, values)
        if step <= HOSTS and not fresh:
            grid, fresh = update_population(target.completeness, target.mass, population), True

        if step < HOSTS:
            for i in range(len(values)):
                marginal.offsets[i] = widths[i] * rng.standard_normal() if step == LOOSE_CLOUD else 0.0
            place_anchors(values, marginal.offsets, anchors)
            update_guide(sources, anchors, marginal.guide)
            for event in range(len(work.sources)):
                for axis in range(AXES):
                    marginal.origins[event, axis] = rng.random()
            find_origins(sources, marginal.guide, work.sources, marginal.origins)
            for _ in range(int(tuning.schedule.source + rng.random()) if step == LOOSE_CLOUD else 0):
                move_sources(sources, grid, population, marginal.guide, marginal.origins, work.trial, rng)
            fill_points(marginal.origins, marginal.shifts, marginal.points)
            generate(sources, marginal.guide, marginal.points, cloud)
            weighed = False
        if step <= HOSTS and not weighed:
            status["events_term"] = weigh(
                sources.distance_priors, grid, population, cloud, marginal.log_means
            )
            status["anchors_term"], weighed = (
                log_anchor_density(widths, anchors, values, population.slopes),
                True,
            )
            if not status["events_term"] < math.inf:
                note_fault(marginal.log_means, values, marginal.fault)

        accepted = False
        if step >= HAMILTONIAN:
            if step == HAMILTONIAN:
                proposal = propose_trajectory(
                    target, tuning, cloud, anchors, work.force, status, position, proposed, rng
                )
            elif step == WALK:
                proposal = propose_walk(tuning.walk_choices, tuning.spread, position, proposed, rng)
            elif step == LEAP:
                proposal = propose_leap(tuning.leaps, position, proposed, work.force.momentum, rng)
            else:
                proposal = propose_jump(tuning.jumps, position, proposed, rng)
            log_prior, chance, weighed = constrain(target.transform, proposed, values), 0.0, False
            if proposal.usable and log_prior > -math.inf:
                if step == JUMP:
                    place_anchors(values, marginal.offsets, anchors)
                    update_guide(sources, anchors, marginal.guide)
                    generate(sources, marginal.guide, marginal.points, cloud)
                grid, events, selection, variance = log_likelihood(target, marginal)
                population_term = log_prior + selection - variance_penalty(variance, tuning.soft_cut)
                anchors_term = log_anchor_density(widths, anchors, values, population.slopes)
                change = population_term + events + anchors_term + proposal.log_ratio
                change -= status["population_term"] + status["events_term"] + status["anchors_term"]
                accepted, chance = metropolis_test(change, variance, tuning.soft_cut, status, rng)
                fresh = weighed = accepted
                if accepted:
                    copy(proposed, position)
                    status["population_term"], status["selection_variance"] = population_term, variance
                    status["events_term"], status["anchors_term"] = events, anchors_term
            status["acceptance_rate"] = chance if step == HAMILTONIAN else status["acceptance_rate"]
            status["jumps"] += accepted and step == JUMP
            status["leaps"] += accepted and step == LEAP

        if marginal.fault[0] != NO_FAULT:
            return
        if step == HOSTS:
            tally_hosts(sources, cloud, draws.host_totals)
        if step == HOSTS or (step == JUMP and accepted):
            redraw_hosts(cloud, work.sources, rng)
        if step == RECORD:
            _record(
                position, values, work.force.first_gradient, work.sources, status, draws, count // len(plan)
            )


@inner
def _record(
    position: np.ndarray,
    values: np.ndarray,
    gradient: np.ndarray,
    state: np.ndarray,
    status: np.void,
    draws: Draws,
    draw: int,
) -> None:
    copy(position, draws.position[draw])
    copy(values, draws.values[draw])
    copy(gradient, draws.gradient[draw])
    for event in range(len(state)):
        copy_source(state[event], draws.sources[draw, event])
    status["lp"] = status["population_term"] + status["events_term"]
    draws.status[draw] = status
    status["diverging"] = status["jumps"] = status["leaps"] = status["moves"] = status["cut_moves"] = 0
