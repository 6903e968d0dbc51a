"""The one accept step of all moves on the hyperparameters."""

import math

import numpy as np

from numbasirens.compiling import inlined, kernel
from numbasirens.model.transform import constrain
from numbasirens.sampler.anchors import log_anchor_density
from numbasirens.sampler.density import copy, log_likelihood
from numbasirens.sampler.state import Workspace
from numbasirens.sampler.target import Target


@inlined
def variance_penalty(variance: float, soft_cut: bool) -> float:
    """What the search for the posterior subtracts in place of the cut."""
    return 2 * math.log(variance) if soft_cut and variance > 1 else 0.0


@kernel
def accept_proposal(
    target: Target, soft_cut: bool, log_correction: float, work: Workspace, rng: np.random.Generator
) -> tuple[bool, float]:
    """Move to `work.proposed` by the exact density's Metropolis test; also return that test's probability.

    `log_correction` is the rest of the log ratio: that of the proposal, and the anchors' density at the
    current position with its sign reversed.
    """
    status, marginal, population = work.status[0], work.marginal, work.marginal.population
    log_prior = constrain(target.transform, work.proposed, population.values)
    if log_prior == -math.inf:
        return False, 0.0
    events, selection, variance = log_likelihood(target, marginal)
    population_term = log_prior + selection - variance_penalty(variance, soft_cut)
    if population_term + events == -math.inf:
        return False, 0.0
    anchors = log_anchor_density(
        target.sources.anchor_width, marginal.anchors, population.values, population.slopes
    )
    chance = math.exp(min(population_term + events + anchors - status["lp"] + log_correction, 0.0))
    if not rng.random() < chance:
        return False, chance
    status["moves"] += 1
    if variance >= 1 and not soft_cut:
        status["cut_moves"] += 1
        return False, 0.0
    status["population_term"], status["lp"] = population_term, population_term + events
    status["selection_variance"] = variance
    copy(work.proposed, work.position)
    return True, chance


@kernel
def log_current_anchors(target: Target, work: Workspace) -> float:
    """The anchors' density at the current position, to which this resets `population.values`."""
    population = work.marginal.population
    constrain(target.transform, work.position, population.values)
    return log_anchor_density(
        target.sources.anchor_width, work.marginal.anchors, population.values, population.slopes
    )
