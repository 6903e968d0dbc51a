"""A swap between a long tail or a minor mode of the posterior and the rest of it.

A threshold on one coordinate cuts the posterior in two, and a linear map takes the draws' mean and covariance
on one side to those on the other. A point goes through the map or its inverse, according to its side, and
must land on the other side. That is its own inverse, so the Hastings ratio is just the map's Jacobian (Green
1995; the maps are those of Green 2003). The coordinates that the two sides share hardly change, which is why
this is accepted far more often than an independent draw.
"""

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.runtime.elementary import dot
from numbasirens.sampler.metropolis import REFUSED
from numbasirens.sampler.state import SwapProposal


@inner
def propose_swap(
    swaps: SwapProposal, position: np.ndarray, proposed: np.ndarray, rng: np.random.Generator
) -> float:
    """Fill `proposed` by one of the swaps, chosen at random, and return ln of the Jacobian."""
    k = int(rng.random() * len(swaps.coordinate))
    coordinate, threshold = swaps.coordinate[k], swaps.threshold[k]
    side = int(position[coordinate] > threshold)
    for i in range(len(position)):
        proposed[i] = swaps.offset[k, side, i] + dot(position, swaps.matrix[k, side, i])
    return swaps.log_jacobian[k, side] if int(proposed[coordinate] > threshold) != side else REFUSED
