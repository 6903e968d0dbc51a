"""The one accept step of all moves on the hyperparameters."""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.runtime.compiling import inlined, inner


class Proposal(NamedTuple):
    """What a move says of the position that it left in `Workspace.proposed`."""

    usable: bool
    log_ratio: float  # ln q(current | proposed) - ln q(proposed | current)


@inlined
def variance_penalty(variance: float, soft_cut: bool) -> float:
    """What the search for the posterior subtracts in place of the cut."""
    return 2 * math.log(variance) if soft_cut and variance > 1 else 0.0


@inner
def metropolis_test(
    log_ratio: float, variance: float, soft_cut: bool, status: np.void, rng: np.random.Generator
) -> tuple[bool, float]:
    """Whether to accept, and the probability of that. Counts the moves that only the variance cut refuses."""
    chance = math.exp(min(log_ratio, 0.0)) if log_ratio > -math.inf else 0.0
    passed, beyond = rng.random() < chance, variance >= 1 and not soft_cut
    status["moves"] += passed
    status["cut_moves"] += passed and beyond
    return passed and not beyond, 0.0 if beyond else chance
