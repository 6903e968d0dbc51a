"""A new H0, possibly far away, together with new hosts for all events.

The clouds' points and the anchors' offsets stay fixed while the particles are made again at the proposed
H0. They keep about the same distances and detector masses, so most of the clouds' noise cancels in the ratio.
"""

import math

import numpy as np

from numbasirens.compiling import inlined, kernel
from numbasirens.model.priors import HUBBLE
from numbasirens.model.transform import constrain
from numbasirens.sampler.anchors import anchored, place_anchors
from numbasirens.sampler.density import anchor_cloud
from numbasirens.sampler.metropolis import accept_proposal, log_current_anchors
from numbasirens.sampler.state import Tuning, Workspace
from numbasirens.sampler.target import Target


@inlined
def _log_proposal(cumulative: np.ndarray, low: float, high: float, hubble: float) -> float:
    """ln of the proposal's density in H0's unbounded coordinate, up to a constant."""
    bins = len(cumulative) - 1
    index = min(max(int(bins * math.log(hubble / low) / math.log(high / low)), 0), bins - 1)
    return math.log((cumulative[index + 1] - cumulative[index]) * (hubble - low) * (high - hubble) / hubble)


@kernel
def move_jump(target: Target, tuning: Tuning, work: Workspace, rng: np.random.Generator) -> bool:
    """Draw H0 from the approximate marginal; the other coordinates follow by a shear, which keeps volume.

    H0 must be the first free parameter. If the jump is refused, the cloud is left as proposed.
    """
    marginal, cumulative = work.marginal, tuning.jump_cumulative
    values, low, high = (
        marginal.population.values,
        target.transform.free[0]["low"],
        target.transform.free[0]["high"],
    )
    anchors = log_current_anchors(target, work)
    current, level, index = values[HUBBLE], rng.random(), 0
    while index < len(cumulative) - 2 and cumulative[index + 1] < level:
        index += 1
    proposed = low * (high / low) ** ((index + rng.random()) / (len(cumulative) - 1))

    for i in range(len(values)):
        marginal.offsets[i] = marginal.anchors[i] - anchored(values, i)
    for i in range(len(work.position)):
        work.proposed[i] = work.position[i] + tuning.jump_shear[i] * math.log(proposed / current)
    work.proposed[0] = math.log((proposed - low) / (high - proposed))
    accepted = False
    if constrain(target.transform, work.proposed, values) > -math.inf:
        anchor_cloud(target, marginal)
        correction = _log_proposal(cumulative, low, high, current) - _log_proposal(
            cumulative, low, high, proposed
        )
        accepted = accept_proposal(target, tuning.soft_cut, correction - anchors, work, rng)[0]
    constrain(target.transform, work.position, values)
    place_anchors(values, marginal.offsets, marginal.anchors)
    work.status[0]["jumps"] += accepted
    return accepted
