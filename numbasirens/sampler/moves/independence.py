"""An independence proposal (Tierney 1994): new hyperparameters, drawn without regard to the current ones.

It mixes one heavy-tailed component for each chain of the warm-up, so it carries a chain between the modes
that any of them found: a peak at 10 solar masses, say, or a power law that starts there.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.sampler.state import IndependenceProposal

_FREEDOM = 10  # of the Student's t components


@inner
def _log_density(proposal: IndependenceProposal, position: np.ndarray, residual: np.ndarray) -> float:
    size, total = len(position), -math.inf
    for component in range(len(proposal.centre)):
        cholesky, squares, scale = proposal.cholesky[component], 0.0, 1.0
        for i in range(size):
            offset = position[i] - proposal.centre[component, i]
            for j in range(i):
                offset -= cholesky[i, j] * residual[j]
            residual[i] = offset / cholesky[i, i]
            squares, scale = squares + residual[i] ** 2, scale * cholesky[i, i]
        term = -(_FREEDOM + size) / 2 * math.log1p(squares / _FREEDOM) - math.log(scale)
        total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
    return total


@inner
def propose_independently(
    proposal: IndependenceProposal,
    position: np.ndarray,
    proposed: np.ndarray,
    residual: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Fill `proposed`, and return ln q(position) - ln q(proposed). `residual` is scratch space."""
    component, squares = int(rng.random() * len(proposal.centre)), 0.0
    for _ in range(_FREEDOM):
        squares += rng.standard_normal() ** 2
    for i in range(len(position)):
        residual[i] = rng.standard_normal() * math.sqrt(_FREEDOM / squares)
        proposed[i] = proposal.centre[component, i]
        for j in range(i + 1):
            proposed[i] += proposal.cholesky[component, i, j] * residual[j]
    return _log_density(proposal, position, residual) - _log_density(proposal, proposed, residual)
