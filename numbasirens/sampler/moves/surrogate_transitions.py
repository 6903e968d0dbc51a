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
from numbasirens.sampler.moves.independence import propose_subset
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
    redraws = schedule.independence if len(tuning.subsets.members) else 0.0
    frequency = swaps + redraws + schedule.random_walk
    steps, moved = times(frequency, rng), False
    if steps == 0:
        return REFUSED
    copy(work.position, work.proposed)
    first = reached = log_surrogate(target, work.position, cloud, work.surrogate, False)
    for _ in range(steps):
        kind = rng.random() * frequency
        if kind < swaps:
            log_ratio = propose_swap(tuning.swaps, work.proposed, work.stepped, rng)
        elif kind < swaps + redraws:
            log_ratio = propose_subset(tuning.subsets, work.proposed, work.stepped, rng)
        else:
            log_ratio = propose_walk(tuning.bulk, work.proposed, work.stepped, rng)
        if log_ratio == REFUSED:
            continue
        density = log_surrogate(target, work.stepped, cloud, work.surrogate, False)
        if passes(density - reached + log_ratio, rng):
            copy(work.stepped, work.proposed)
            reached, moved = density, True
            work.status[0]["swaps"] += kind < swaps + redraws
    return first - reached if moved else REFUSED
