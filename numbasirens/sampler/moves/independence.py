"""An independence proposal (Tierney 1994) for a subset of coordinates, given the others.

The subset holds the coordinates in which a minor mode differs most from the rest of the posterior. They are
drawn afresh from a mixture of Student's t distributions that was fitted to both, with its means linear in
the other coordinates (compare Giordani and Kohn 2010). A region swap has one landing place for each point,
whereas every try of this move is a new chance.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.runtime.elementary import copy, dot
from numbasirens.sampler.state import SubsetProposal

DEGREES_OF_FREEDOM = 8


@inner
def _log_density(subsets: SubsetProposal, subset: int, position: np.ndarray) -> float:
    """ln of the sum over the subset's components of height (1 + |residuals|^2 / nu)^-((nu + size) / 2)."""
    size, log_total = subsets.members.shape[1], -math.inf
    for k in range(subsets.first[subset], subsets.first[subset + 1]):
        squared = 0.0
        for i in range(size):
            squared += (dot(subsets.whitening[k, i], position) - subsets.centre[k, i]) ** 2
        term = subsets.log_height[k] - (DEGREES_OF_FREEDOM + size) / 2 * math.log1p(
            squared / DEGREES_OF_FREEDOM
        )
        log_total = max(log_total, term) + math.log1p(math.exp(-abs(log_total - term)))
    return log_total


@inner
def propose_subset(
    subsets: SubsetProposal, position: np.ndarray, proposed: np.ndarray, rng: np.random.Generator
) -> float:
    """Redraw one of the subsets, and return ln q(position | proposed) - ln q(proposed | position)."""
    level, k, subset = rng.random(), 0, 0
    while k < len(subsets.cumulative) - 1 and subsets.cumulative[k] < level:
        k += 1
    while subsets.first[subset + 1] <= k:
        subset += 1

    chi_squared = 0.0
    for _ in range(DEGREES_OF_FREEDOM):
        chi_squared += rng.standard_normal() ** 2
    copy(position, proposed)
    # A residual depends on no later member, so each member in turn can be solved for.
    for i in range(subsets.members.shape[1]):
        member, row = subsets.members[subset, i], subsets.whitening[k, i]
        residual = rng.standard_normal() * math.sqrt(DEGREES_OF_FREEDOM / chi_squared)
        proposed[member] += (subsets.centre[k, i] + residual - dot(row, proposed)) / row[member]
    return _log_density(subsets, subset, position) - _log_density(subsets, subset, proposed)
