"""A gradient-free step of one hyperparameter, on scales from far below its spread to beyond it.

It gets through funnels and across hard edges, where leapfrog steps fail.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.sampler.density.posterior import copy
from numbasirens.sampler.metropolis import Proposal


@inner
def propose_walk(
    choices: np.ndarray,
    spread: np.ndarray,
    position: np.ndarray,
    proposed: np.ndarray,
    rng: np.random.Generator,
) -> Proposal:
    """A symmetric proposal with the clouds held fixed."""
    coordinate = choices[int(rng.random() * len(choices))]
    copy(position, proposed)
    size = spread[coordinate] * 3 * math.exp(-4 * rng.random() ** 3)
    proposed[coordinate] += size * rng.standard_normal()
    return Proposal(True, 0.0)
