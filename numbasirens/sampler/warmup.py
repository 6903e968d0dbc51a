"""Warm-up: rounds of sweeps, after each of which the proposals are tuned on all chains together."""

import math
from dataclasses import replace

import numpy as np

from numbasirens.errors import InputError
from numbasirens.prepare.problem import Problem
from numbasirens.sampler.state import Chain, Tuning
from numbasirens.sampler.sweep import Draws
from numbasirens.sampler.tuning import tune

DEFAULT_WARMUP = 400
_ROUND_SHARES = (1, 1, 2, 3, 7, 2)  # the last round adapts only the step size
_SEARCH_ROUNDS = 3  # with a soft variance cut, since most of the prior lies beyond the hard one
_USABLE_SHARE = 0.1  # of the search's draws must pass the cut


def round_lengths(warmup: int) -> list[int]:
    """Sweeps in each round."""
    ends = np.round(warmup * np.cumsum(_ROUND_SHARES) / sum(_ROUND_SHARES)).astype(int)
    return np.diff(ends, prepend=0).tolist()


def first_tuning(problem: Problem, chains: list[Chain], particles: int) -> Tuning:
    """The settings of round 0."""
    starts = np.array([chain.position for chain in chains])[:, None]
    return tune(problem, starts, None, particles)._replace(adaptation_rate=0.5, soft_cut=True)


def finish_round(
    problem: Problem, index: int, chains: list[Chain], tuning: Tuning, draws: Draws
) -> tuple[list[Chain], Tuning]:
    """The chains and settings for the next round, from the stacked `draws` of round `index`."""
    if index == len(_ROUND_SHARES) - 1:
        log_step = float(draws.status["log_step"].mean())
        # A leap costs a selection sum, so it is tried about as often as it succeeds.
        leap = tuning.schedule.leap * float(np.clip(4 * draws.status["leaps"].mean(), 0.1, 1))
        final = tuning._replace(adaptation_rate=0.0, schedule=tuning.schedule._replace(leap=leap))
        return [replace(chain, log_step=log_step) for chain in chains], final
    settled = slice(draws.status.shape[1] // (2 if tuning.soft_cut else 8), None)
    status, position, gradient = (
        draws.status[:, settled],
        draws.position[:, settled],
        draws.gradient[:, settled],
    )
    sound = np.ones(len(chains), bool)
    if index >= _SEARCH_ROUNDS - 1:
        # A chain this far below the best sits in a mode that holds no probability.
        level = np.median(status["lp"], axis=1)
        sound = level > level.max() - 15 - 3 * status["lp"][np.argmax(level)].std()
        if tuning.soft_cut:
            _require_injections(problem, status["selection_variance"][sound])
        chains = _restart(chains, draws, sound, settled.start)
    tuned = tune(problem, position[sound], gradient[sound], tuning.particles)
    rate = 0.3 if index < _SEARCH_ROUNDS else 0.1
    return chains, tuned._replace(adaptation_rate=rate, soft_cut=index < _SEARCH_ROUNDS - 1)


def _restart(chains: list[Chain], draws: Draws, sound: np.ndarray, first: int) -> list[Chain]:
    """Move each chain that is unsound, or beyond the variance cut, to a recent draw that is neither."""
    usable = (draws.status["selection_variance"] < 1) & sound[:, None]
    usable[:, :first] = False
    options, restarted = np.argwhere(usable), []
    for index, chain in enumerate(chains):
        if not usable[index, -1]:
            own = options[options[:, 0] == index]
            pick = tuple(own[-1] if len(own) else options[index * len(options) // len(chains)])
            chain = replace(
                chain,
                position=draws.position[pick].copy(),
                sources=draws.sources[pick].astype(chain.sources.dtype),
            )
        restarted.append(chain)
    return restarted


def _require_injections(problem: Problem, variance: np.ndarray) -> None:
    if np.mean(variance < 1) < _USABLE_SHARE:
        sizes = len(problem.event_names), len(problem.selection.found.node)
        raise _too_few_injections(*sizes, float(np.median(variance)))


def _too_few_injections(events: int, found: int, variance: float) -> InputError:
    needed = 2 * variance * found  # twice the bare minimum leaves the posterior room
    return InputError(
        f"too few injections: for {events} events and {found:,} found injections, the variance of the log "
        f"likelihood is about {variance:.3g} and must be below 1. About {_rounded(needed)} found injections "
        "of this kind are needed, or fewer drawn closer to the population"
    )


def require_enough_injections(events: int, found: int, generated: float) -> None:
    """Refuse, before any work, a set that would be too small even if all its terms were equal."""
    if events**2 * (1 / found - 1 / generated) >= 1:
        raise InputError(
            f"too few injections: {found:,} found, but {events} events need more than {events**2:,} even if "
            f"they follow the population exactly. About {_rounded(20 * events**2)} are usually needed"
        )


def _rounded(count: float) -> str:
    return f"{round(count, 1 - int(math.log10(count))):,.0f}"
