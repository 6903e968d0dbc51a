"""A random-walk Metropolis step of one coordinate, on scales from far below its spread to beyond it.

It gets across hard edges, where leapfrog steps fail.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.runtime.elementary import copy


@inner
def propose_walk(
    spread: np.ndarray, position: np.ndarray, proposed: np.ndarray, rng: np.random.Generator
) -> None:
    """A symmetric proposal. `spread` is each coordinate's standard deviation."""
    coordinate = int(rng.random() * len(position))
    copy(position, proposed)
    size = spread[coordinate] * 3 * math.exp(-4 * rng.random() ** 3)
    proposed[coordinate] += size * rng.standard_normal()
