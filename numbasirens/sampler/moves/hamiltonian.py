"""Hamiltonian Monte Carlo (Duane et al. 1987; Neal 2011) with each event summed over its cloud.

Leapfrog steps keep volume and reverse under any force that depends on position alone, so they follow the
cheap surrogate. Only the accept step sums every injection.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inlined, inner
from numbasirens.runtime.elementary import copy, dot
from numbasirens.sampler.density.posterior import log_surrogate
from numbasirens.sampler.density.target import Target
from numbasirens.sampler.metropolis import REFUSED
from numbasirens.sampler.state import Tuning, Workspace

_DIVERGENCE = 1000.0  # an energy error above which a trajectory is abandoned


@inlined
def _kick(metric: np.ndarray, step: float, gradient: np.ndarray, momentum: np.ndarray) -> None:
    for i in range(len(momentum)):
        for j in range(len(momentum)):
            momentum[j] += step * gradient[i] * metric[i, j]


@inner
def propose_trajectory(target: Target, tuning: Tuning, work: Workspace, rng: np.random.Generator) -> float:
    """Integrate from `work.position` to `work.proposed`, and return the loss of kinetic energy.

    Length and step are jittered, the step at times far down to pass necks.
    """
    status, position, momentum, gradient = (
        work.status[0],
        work.proposed,
        work.momentum,
        work.surrogate.gradient,
    )
    usual_step = math.exp(status["log_step"])
    steps = min(1 + int(tuning.path_length * (0.5 + rng.random()) / usual_step), tuning.most_steps)
    cautious = rng.random() < 0.1
    step = usual_step * (math.exp(-3 * rng.random()) if cautious else 0.8 + 0.4 * rng.random())

    copy(work.position, position)
    for i in range(len(position)):
        momentum[i] = rng.standard_normal()
    first_density = first_kinetic = kinetic = error = 0.0
    for taken in range(steps + 1):
        density = log_surrogate(target, position, work.marginal.cloud, work.surrogate, True)
        _kick(tuning.metric, step / 2 if taken else 0.0, gradient, momentum)
        kinetic = dot(momentum, momentum) / 2
        if taken == 0:
            first_density, first_kinetic = density, kinetic
            copy(gradient, work.first_gradient)
        error = first_density - density + kinetic - first_kinetic
        # Leaving the support, or passing the bound, refuses the reversed trajectory too.
        if not abs(error) < _DIVERGENCE or taken == steps:
            status["n_steps"] = taken
            break
        _kick(tuning.metric, step / 2, gradient, momentum)
        for i in range(len(position)):
            position[i] += step * dot(momentum, tuning.metric[i])

    finished = abs(error) < _DIVERGENCE
    status["diverging"] |= not finished and math.isfinite(error)
    if not cautious:
        # Judged by the leapfrog's own error, since no step size can remove the surrogate's.
        chance = math.exp(min(-error, 0.0)) if finished else 0.0
        adapted = status["log_step"] + tuning.adaptation_rate * (chance - tuning.wanted_acceptance)
        status["log_step"] = min(max(adapted, math.log(0.01)), math.log(1.5))
    return first_kinetic - kinetic if finished else REFUSED
