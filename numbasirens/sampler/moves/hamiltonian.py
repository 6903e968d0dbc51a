"""Hamiltonian Monte Carlo (Duane et al. 1987; Neal 2011) with each event summed over its cloud.

Leapfrog steps keep volume and reverse under any force that depends on position alone, so they follow the
cheap surrogate. Only the accept step sums every injection.

The posterior is far stiffer in some places, such as a narrow peak or a sharp taper, than in most. So a step
whose energy error is too large is taken again in several parts, as in WALNUTS (Bou-Rabee, Carpenter, Kleppe
and Marsden 2025). That is reversible only if the step back would be cut into as many parts, which is checked.
Where it would not, or where no number of parts is enough, the trajectory turns round instead.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inlined, inner
from numbasirens.runtime.elementary import copy, dot
from numbasirens.sampler.density.posterior import log_surrogate
from numbasirens.sampler.density.target import Target
from numbasirens.sampler.metropolis import REFUSED
from numbasirens.sampler.state import Phase, Tuning, Workspace

PARTS = (1, 3, 9)  # into which a step may be cut
_MOST_EFFORT = 7.0  # parts per step, over a trajectory
_SMALLEST_STEP, _LARGEST_STEP = 0.01, 1.2


@inlined
def _kick(metric: np.ndarray, time: float, point: Phase) -> None:
    for i in range(len(point.momentum)):
        for j in range(len(point.momentum)):
            point.momentum[j] += time * point.gradient[i] * metric[i, j]


@inlined
def _energy(point: Phase) -> float:
    return dot(point.momentum, point.momentum) / 2 - point.log_density[0]


@inner
def _copy_phase(point: Phase, into: Phase) -> None:
    copy(point.position, into.position)
    copy(point.momentum, into.momentum)
    copy(point.gradient, into.gradient)
    copy(point.log_density, into.log_density)


@inner
def _evaluate(target: Target, work: Workspace, point: Phase) -> None:
    point.log_density[0] = log_surrogate(target, point.position, work.marginal.cloud, work.surrogate, True)
    copy(work.surrogate.gradient, point.gradient)
    work.status[0]["n_steps"] += 1


@inner
def _leapfrog(
    target: Target, tuning: Tuning, work: Workspace, start: Phase, end: Phase, time: float, parts: int
) -> bool:
    """Integrate from `start` to `end` in `parts` leapfrog steps. True if the energy was kept well enough."""
    _copy_phase(start, end)
    for _ in range(parts):
        _kick(tuning.metric, time / parts / 2, end)
        for i in range(len(end.position)):
            end.position[i] += time / parts * dot(end.momentum, tuning.metric[i])
        _evaluate(target, work, end)
        if end.log_density[0] == -math.inf:
            return False
        _kick(tuning.metric, time / parts / 2, end)
    return abs(_energy(end) - _energy(start)) < tuning.energy_tolerance


@inner
def _step(target: Target, tuning: Tuning, work: Workspace, time: float) -> int:
    """Move `work.trajectory.point` on by `time`, or else reverse it. Returns the parts tried last."""
    point, ahead, back = work.trajectory.point, work.trajectory.ahead, work.trajectory.back
    parts, usable = 1, False
    for parts in PARTS:
        usable = _leapfrog(target, tuning, work, point, ahead, time, parts)
        if usable:
            break
    work.status[0]["diverging"] |= not usable
    for fewer in PARTS:
        if usable and fewer < parts:
            usable = not _leapfrog(target, tuning, work, ahead, back, -time, fewer)
    if usable:
        _copy_phase(ahead, point)
    else:
        for i in range(len(point.momentum)):
            point.momentum[i] = -point.momentum[i]
    return parts


@inner
def propose_trajectory(target: Target, tuning: Tuning, work: Workspace, rng: np.random.Generator) -> float:
    """Integrate from `work.position` to `work.proposed`, and return the loss of kinetic energy.

    The length and the step are jittered, so that no trajectory keeps returning to its start.
    """
    status, point = work.status[0], work.trajectory.point
    usual_step = math.exp(status["log_step"])
    steps = min(1 + int(tuning.path_length * (0.6 + 0.8 * rng.random()) / usual_step), tuning.most_steps)
    time = usual_step * (0.8 + 0.4 * rng.random())
    copy(work.position, point.position)
    for i in range(len(point.momentum)):
        point.momentum[i] = rng.standard_normal()
    status["n_steps"], first_kinetic = 0, dot(point.momentum, point.momentum) / 2
    _evaluate(target, work, point)
    if point.log_density[0] == -math.inf:
        return REFUSED
    copy(point.gradient, work.first_gradient)

    cut_steps = effort = 0
    for _ in range(steps):
        parts = _step(target, tuning, work, time)
        cut_steps, effort = cut_steps + (parts > 1), effort + parts
        if effort > _MOST_EFFORT * steps:  # the way back would cost the same, so giving up is reversible
            break
    # The stiffest places are left to the cutting, so one trajectory there counts no more than any hard one.
    hardness = min(cut_steps / steps / tuning.cut_step_share, 2.0)
    adapted = status["log_step"] + tuning.adaptation_rate * (1 - hardness)
    status["log_step"] = min(max(adapted, math.log(_SMALLEST_STEP)), math.log(_LARGEST_STEP))
    copy(point.position, work.proposed)
    return (
        REFUSED if effort > _MOST_EFFORT * steps else first_kinetic - dot(point.momentum, point.momentum) / 2
    )
