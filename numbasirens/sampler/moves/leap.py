"""New mass and rate parameters, drawn without regard to the current ones.

The proposal mixes one heavy-tailed component for each chain of the warm-up, so it carries a chain between
the modes that any of them found: a peak at 10 solar masses, say, or a power law that starts there.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.sampler.density.posterior import copy
from numbasirens.sampler.metropolis import Proposal
from numbasirens.sampler.state import Leaps

_FREEDOM = 10.0  # of the Student's t components


@inner
def _log_proposal(leaps: Leaps, position: np.ndarray, residual: np.ndarray) -> float:
    size, total = len(leaps.coordinates), -math.inf
    for mode in range(len(leaps.centre)):
        squares, log_scale = 0.0, 0.0
        for i in range(size):
            offset = position[leaps.coordinates[i]] - leaps.centre[mode, i] - leaps.shear[i] * position[0]
            for j in range(i):
                offset -= leaps.cholesky[mode, i, j] * residual[j]
            residual[i] = offset / leaps.cholesky[mode, i, i]
            squares += residual[i] ** 2
            log_scale += math.log(leaps.cholesky[mode, i, i])
        term = -(_FREEDOM + size) / 2 * math.log1p(squares / _FREEDOM) - log_scale
        total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
    return total


@inner
def propose_leap(
    leaps: Leaps, position: np.ndarray, proposed: np.ndarray, residual: np.ndarray, rng: np.random.Generator
) -> Proposal:
    """An independence proposal, given the anchored parameters and the clouds. `residual` is scratch space."""
    mode, squares = int(rng.random() * len(leaps.centre)), 0.0
    for _ in range(int(_FREEDOM)):
        squares += rng.standard_normal() ** 2
    copy(position, proposed)
    for i in range(len(leaps.coordinates)):
        residual[i] = rng.standard_normal() * math.sqrt(_FREEDOM / squares)
        value = leaps.centre[mode, i] + leaps.shear[i] * position[0]
        for j in range(i + 1):
            value += leaps.cholesky[mode, i, j] * residual[j]
        proposed[leaps.coordinates[i]] = value
    return Proposal(True, _log_proposal(leaps, position, residual) - _log_proposal(leaps, proposed, residual))
