"""A gradient-free step of one hyperparameter, on scales from far below its spread to beyond it.

It gets through funnels and across hard edges, where leapfrog steps fail.
"""

import math

import numpy as np

from numbasirens.compiling import kernel
from numbasirens.sampler.density import copy
from numbasirens.sampler.metropolis import accept_proposal, log_current_anchors
from numbasirens.sampler.state import Tuning, Workspace
from numbasirens.sampler.target import Target


@kernel
def move_walk(target: Target, tuning: Tuning, work: Workspace, rng: np.random.Generator) -> None:
    """A symmetric proposal with the clouds held fixed."""
    coordinate = int(rng.random() * len(work.position))
    copy(work.position, work.proposed)
    size = tuning.spread[coordinate] * 4 * math.exp(-4 * rng.random() ** 2)
    work.proposed[coordinate] += size * rng.standard_normal()
    accept_proposal(target, tuning.soft_cut, -log_current_anchors(target, work), work, rng)
