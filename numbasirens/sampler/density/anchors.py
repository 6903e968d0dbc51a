"""The anchors: the values of H0, Xi0, Xi_n and the exponents at which hosts are proposed.

A cloud's proposal may not depend on what HMC moves. So each anchor is an auxiliary variable, normal around
its parameter (in the logarithm for H0 and Xi0), and that normal is part of the target.
"""

import math

import numpy as np

from numbasirens.model.priors import HUBBLE, XI_0
from numbasirens.runtime.compiling import inlined, inner, kernel


@inlined
def anchored(values: np.ndarray, i: int) -> float:
    """Parameter `i` on the scale of its anchor."""
    return math.log(values[i]) if (i == HUBBLE) | (i == XI_0) else values[i]


@kernel
def place_anchors(values: np.ndarray, offsets: np.ndarray, anchors: np.ndarray) -> None:
    """Put each anchor at its offset from its parameter."""
    for i in range(len(values)):
        anchors[i] = anchored(values, i) + offsets[i]


@inner
def log_anchor_density(
    widths: np.ndarray, anchors: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> float:
    """ln p(anchors | values), whose derivatives in `values` are added to `slopes`."""
    total = 0.0
    for i in range(len(values)):
        if widths[i] > 0:
            residual = (anchors[i] - anchored(values, i)) / widths[i]
            total -= residual * residual / 2
            slopes[i] += residual / widths[i] / (values[i] if (i == HUBBLE) | (i == XI_0) else 1.0)
    return total
