"""Taking the chains from their start, through warm-up, to convergence."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from numbasirens.analysis.settings import Settings
from numbasirens.analysis.workers import Workers
from numbasirens.prepare.problem import Problem
from numbasirens.results.assembly import host_labels, named_draws
from numbasirens.sampler.chain import advance, stack_draws, start_chain
from numbasirens.sampler.host_probabilities import blend, sum_conditionals
from numbasirens.sampler.progress import Kept, Progress
from numbasirens.sampler.stopping import Convergence, assess
from numbasirens.sampler.sweep import Draws
from numbasirens.sampler.tuning import cloud_size
from numbasirens.sampler.warmup import finish_round, first_tuning, round_lengths

FIRST_CHECK = 1000  # draws per chain
_STRETCH = 250  # sweeps between chances to stop or save
_CONDITIONAL_BUDGET = 12_000_000  # entries weighed for the smooth host probabilities
_CONDITIONAL_BATCHES = 8


def start(workers: Workers, settings: Settings) -> Progress:
    """Dispersed chains, before their first sweep."""
    problem, seeds = workers.problem, np.random.SeedSequence(settings.seed).spawn(settings.chains)
    chains = workers.map(start_chain, [(seed,) for seed in seeds])
    tuning = first_tuning(problem, chains, cloud_size(len(problem.event_names)))
    return Progress(
        chains, tuning, 0, (), np.zeros(problem.candidate_count + len(problem.event_names)), FIRST_CHECK
    )


def _advance_all(workers: Workers, progress: Progress, count: int, thin: int) -> tuple[list, Draws]:
    results = workers.map(advance, [(chain, progress.tuning, count, thin) for chain in progress.chains])
    return [chain for chain, _ in results], stack_draws([draws for _, draws in results])


def warm_up(workers: Workers, settings: Settings, progress: Progress) -> Iterator[Progress]:
    """The progress after each remaining round."""
    for length in round_lengths(settings.warmup)[progress.rounds :]:
        chains, draws = _advance_all(workers, progress, length, 1)
        chains, tuning = finish_round(workers.problem, progress.rounds, chains, progress.tuning, draws)
        progress = replace(progress, chains=chains, tuning=tuning, rounds=progress.rounds + 1)
        yield progress


def draw(
    workers: Workers, settings: Settings, progress: Progress, report: Callable[[Progress, int], None]
) -> tuple[Progress, Convergence]:
    """Sample until `settings.draws`, or until converged. `report` gets each new progress and the next goal.

    Convergence is tested at counts that depend on the draws alone, so a resumed run stops where an
    uninterrupted one would.
    """
    most, stretch = settings.draws or settings.max_draws, max(_STRETCH // settings.thin, 1)
    while True:
        goal = settings.draws or min(progress.next_check, most)
        while progress.draws < goal:
            count = min(stretch - progress.draws % stretch, goal - progress.draws)
            chains, draws = _advance_all(workers, progress, count, settings.thin)
            stretches = (*progress.stretches, Kept(draws.values, draws.sources, draws.status))
            totals = progress.host_totals + draws.host_totals.sum(axis=0)
            progress = replace(progress, chains=chains, stretches=stretches, host_totals=totals)
            report(progress, goal)
        convergence, shortfall = _assess(workers.problem, progress)
        if convergence.converged or progress.draws >= most:
            return progress, convergence
        growth = min(max(shortfall, 1.2), 1.6)  # the estimate is noisy, so never aim far ahead
        progress = replace(progress, next_check=_STRETCH * math.ceil(progress.draws * growth / _STRETCH))


def _assess(problem: Problem, progress: Progress) -> tuple[Convergence, float]:
    labels = np.concatenate(
        [host_labels(problem, each.sources["entry"]) for each in progress.stretches], axis=1
    )
    return assess(named_draws(problem, progress.joined("values")), labels, problem.event_names)


def host_probabilities(workers: Workers, settings: Settings, progress: Progress, kept: Kept) -> np.ndarray:
    """p_abs of all candidates, followed by each event's p_miss."""
    proposals, total = workers.problem.sources.proposals, kept.status.size
    count = min(
        int(np.clip(_CONDITIONAL_BUDGET / (len(proposals.entries) + len(proposals.cells)), 96, 1000)), total
    )
    batches = np.array_split(np.linspace(0, total - 1, count).astype(int), _CONDITIONAL_BATCHES)
    picks = [np.unravel_index(batch, kept.status.shape) for batch in batches]
    tasks = [((kept.values[pick], kept.sources[pick]), seed) for seed, pick in enumerate(picks)]
    effective_particles = total * settings.thin * progress.tuning.particles / 3
    smooth = np.sum(workers.map(sum_conditionals, tasks), axis=0)
    return blend(workers.problem, smooth, progress.host_totals, count / effective_particles)
