"""A random-walk Metropolis step of one coordinate, on scales from far below its spread to beyond it.

It gets across hard edges, where leapfrog steps fail. It also serves minor modes, which the metric does not
suit. A coordinate that is far from its usual value is mostly free to roam there, such as the mean of a peak
that holds no events. So the further out one lies, the more often it is chosen and the longer its steps are.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inlined, inner
from numbasirens.runtime.elementary import copy
from numbasirens.sampler.state import Bulk

_MOST_PRIORITY = 30.0  # so that one very distant coordinate leaves steps for the others


@inlined
def _remoteness(bulk: Bulk, coordinate: int, position: np.ndarray) -> float:
    """1 + z^2, for a coordinate that lies z spreads from its centre."""
    return 1 + ((position[coordinate] - bulk.centre[coordinate]) / bulk.spread[coordinate]) ** 2


@inlined
def _priority(bulk: Bulk, coordinate: int, position: np.ndarray) -> float:
    return min(_remoteness(bulk, coordinate, position), _MOST_PRIORITY)


@inner
def propose_walk(bulk: Bulk, position: np.ndarray, proposed: np.ndarray, rng: np.random.Generator) -> float:
    """Fill `proposed`, and return ln q(position | proposed) - ln q(proposed | position)."""
    total = 0.0
    for i in range(len(position)):
        total += _priority(bulk, i, position)
    remaining, chosen = rng.random() * total, 0
    while chosen < len(position) - 1 and remaining >= _priority(bulk, chosen, position):
        remaining, chosen = remaining - _priority(bulk, chosen, position), chosen + 1

    scale, deviate = 2 * bulk.spread[chosen] * math.exp(-4 * rng.random() ** 3), rng.standard_normal()
    copy(position, proposed)
    proposed[chosen] += scale * math.sqrt(_remoteness(bulk, chosen, position)) * deviate

    before, after = _priority(bulk, chosen, position), _priority(bulk, chosen, proposed)
    log_choice = math.log(after / (total - before + after) * total / before)
    variances = _remoteness(bulk, chosen, position) / _remoteness(bulk, chosen, proposed)
    return log_choice + (math.log(variances) + deviate**2 * (1 - variances)) / 2
