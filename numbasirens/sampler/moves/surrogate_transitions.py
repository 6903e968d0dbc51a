"""Many gradient-free steps for the price of one selection sum: surrogate transitions (Liu 2001, 9.4.3).

Steps that are reversible under the surrogate p* make a proposal with q(x | y) / q(y | x) = p*(x) / p*(y).
So the accept step after them judges only the surrogate's error.
"""

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.runtime.elementary import copy
from numbasirens.sampler.density.posterior import log_surrogate
from numbasirens.sampler.density.target import Target
from numbasirens.sampler.metropolis import REFUSED, passes, times
from numbasirens.sampler.moves.random_walk import propose_walk
from numbasirens.sampler.moves.region_swap import propose_swap
from numbasirens.sampler.state import Tuning, Workspace


@inner
def propose_transitions(target: Target, tuning: Tuning, work: Workspace, rng: np.random.Generator) -> float:
    """Step from `work.position` to `work.proposed`, and return ln p*(position) - ln p*(proposed).

    Each step's kind is chosen at random, which makes the whole run reversible.
    """
    schedule, cloud = tuning.schedule, work.marginal.cloud
    swaps = schedule.region_swap * len(tuning.swaps.coordinate)
    frequency = schedule.random_walk + swaps
    steps, moved = times(frequency, rng), False
    if steps == 0:
        return REFUSED
    copy(work.position, work.proposed)
    first = reached = log_surrogate(target, work.position, cloud, work.surrogate, False)
    for _ in range(steps):
        swapping, log_ratio = rng.random() * frequency < swaps, 0.0
        if swapping:
            log_ratio = propose_swap(tuning.swaps, work.proposed, work.stepped, rng)
            if log_ratio == REFUSED:
                continue
        else:
            propose_walk(tuning.spread, work.proposed, work.stepped, rng)
        density = log_surrogate(target, work.stepped, cloud, work.surrogate, False)
        if passes(density - reached + log_ratio, rng):
            copy(work.stepped, work.proposed)
            reached, moved = density, True
            work.status[0]["swaps"] += swapping
    return first - reached if moved else REFUSED
