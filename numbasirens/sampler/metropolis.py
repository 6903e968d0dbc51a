"""The one accept step of all moves on the hyperparameters (Metropolis et al. 1953; Hastings 1970)."""

import math

import numpy as np

from numbasirens.runtime.compiling import inlined, inner
from numbasirens.sampler.density.posterior import Terms

REFUSED = -math.inf  # the log ratio of a proposal that need not be judged


@inlined
def variance_penalty(excess: float, soft_cut: bool) -> float:
    """What the search for the posterior subtracts in place of the cut, at `excess` times the limit."""
    return 2 * math.log(excess) if soft_cut and excess > 1 else 0.0


@inlined
def passes(log_ratio: float, rng: np.random.Generator) -> bool:
    """True with the probability min(1, ratio), and never for a NaN."""
    return math.log(rng.random()) < log_ratio


@inlined
def times(frequency: float, rng: np.random.Generator) -> int:
    """A whole number whose mean is `frequency`."""
    return int(frequency + rng.random())


@inner
def metropolis_test(
    status: np.void,
    log_prior: float,
    terms: Terms,
    log_ratio: float,
    variance_limit: float,
    soft_cut: bool,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Whether to move from `status` to a proposal with this prior and these terms, and the chance of that.

    `log_ratio` is ln q(current | proposed) - ln q(proposed | current). If accepted, `status` takes the new
    terms. It also counts the moves that only the variance cut refuses.
    """
    excess = terms.variance / variance_limit
    log_ratio += log_prior + terms.events + terms.selection - variance_penalty(excess, soft_cut)
    log_ratio -= status["log_prior"] + status["events_term"] + status["selection_term"]
    log_ratio += variance_penalty(status["selection_variance"] / variance_limit, soft_cut)
    passed, beyond_cut = passes(log_ratio, rng), excess >= 1 and not soft_cut
    status["moves"] += passed
    status["cut_moves"] += passed and beyond_cut
    if passed and not beyond_cut:
        status["log_prior"], status["events_term"] = log_prior, terms.events
        status["selection_term"], status["selection_variance"] = terms.selection, terms.variance
    chance = math.exp(min(log_ratio, 0.0)) if log_ratio > -math.inf and not beyond_cut else 0.0
    return passed and not beyond_cut, chance
