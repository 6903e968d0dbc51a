"""Starting a chain and advancing it. Both are pure functions, so they can run anywhere."""

import math
from collections.abc import Sequence

import numpy as np

from numbasirens.errors import InputError
from numbasirens.model.transform import constrain, unconstrain
from numbasirens.prepare.mixture import Mixture
from numbasirens.prepare.problem import Problem
from numbasirens.sampler.density.cloud import SOURCE, STORED_SOURCE
from numbasirens.sampler.density.integrator import Integrator, raise_on_fault
from numbasirens.sampler.density.posterior import log_likelihood
from numbasirens.sampler.density.target import build_target
from numbasirens.sampler.metropolis import variance_penalty
from numbasirens.sampler.moves.host import redraw_hosts
from numbasirens.sampler.state import STATUS, Chain, Tuning, allocate_workspace
from numbasirens.sampler.sweep import Draws, plan_draw, run_sweeps

_MOST_ATTEMPTS = 3000
_START_PARTICLES = 61


def start_chain(problem: Problem, seed: np.random.SeedSequence) -> Chain:
    """The best of a few draws from the prior: few enough that chains start far apart."""
    rng, priors = np.random.Generator(np.random.PCG64(seed)), problem.priors
    integrate = Integrator(problem, _START_PARTICLES)
    starts, impossible = [], np.zeros(len(problem.event_names))
    for _ in range(_MOST_ATTEMPTS if priors.free else 1):
        values = priors.vector(priors.draw(rng))
        events, selection, variance = integrate(values)
        impossible += integrate.work.log_means == -np.inf
        if math.isfinite(events + selection):
            starts.append((events + selection - variance_penalty(variance, True), values))
        if len(starts) > 2 * len(priors.free):
            break
    if not starts:
        if impossible.any():
            worst = int(np.argmax(impossible))
            raise InputError(
                f"event {problem.event_names[worst]} has no probability under the {problem.mass_model.name} "
                f"model anywhere in the prior. {_describe_event(problem.mixtures[worst])}; check the units, "
                "the priors, --mass-model, any counterpart, and that the catalog allows sources there"
            )
        raise InputError(
            "the injections cover none of the populations in the prior; check their masses and units"
        )
    values = max(starts, key=lambda start: start[0])[1]
    integrate(values)
    sources = np.zeros(len(impossible), SOURCE)
    redraw_hosts(integrate.work.cloud, sources, rng)
    return Chain(
        unconstrain(problem.transform, values), sources, math.log(0.2), dict(rng.bit_generator.state)
    )


def _describe_event(mixture: Mixture) -> str:
    heavier, lighter, distance = mixture.typical_source()
    return f"It has detector masses near {heavier:.3g} and {lighter:.3g}, at about {distance:.3g} Mpc"


def advance(problem: Problem, chain: Chain, tuning: Tuning, count: int, thin: int = 1) -> tuple[Chain, Draws]:
    """The chain after `count` more draws, and those draws."""
    target, rng = build_target(problem), np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = chain.generator  # type: ignore[assignment]
    work, events = allocate_workspace(target, tuning, chain), len(chain.sources)
    position, gradient = np.zeros((2, count, len(chain.position)))
    values, sources = np.zeros((count, len(target.transform.fixed))), np.zeros((count, events), STORED_SOURCE)
    draws = Draws(
        position,
        values,
        gradient,
        sources,
        np.zeros(count, STATUS),
        np.zeros(problem.candidate_count + events),
    )
    log_prior = constrain(target.transform, work.position, work.marginal.population.values)
    *_, selection, variance = log_likelihood(target, work.marginal)
    work.status["population_term"] = log_prior + selection - variance_penalty(variance, tuning.soft_cut)
    work.status["selection_variance"] = variance
    run_sweeps(target, tuning, plan_draw(tuning.schedule, thin), work, rng, draws)
    raise_on_fault(problem, work.marginal)
    return Chain(
        work.position, work.sources, float(work.status["log_step"][0]), dict(rng.bit_generator.state)
    ), draws


def stack_draws(stretches: Sequence[Draws]) -> Draws:
    """Stretches of several chains as one, with the chain as a new first axis."""
    return Draws(*map(np.stack, zip(*stretches, strict=True)))
