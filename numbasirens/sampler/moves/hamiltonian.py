"""Hamiltonian Monte Carlo on the hyperparameters, with each event summed over its cloud.

Leapfrog steps keep volume and reverse under any force that depends on position alone, so they follow the
cheap approximate one. Only the accept step sums every injection.
"""

import math

import numpy as np

from numbasirens.runtime.compiling import inlined, inner
from numbasirens.sampler.density.cloud import Cloud
from numbasirens.sampler.density.posterior import copy, log_force_density
from numbasirens.sampler.density.target import Target
from numbasirens.sampler.metropolis import Proposal
from numbasirens.sampler.state import Force, Tuning

MOST_STEPS = 40
_WANTED_ACCEPTANCE = 0.8
_DIVERGENCE = 1000.0  # an energy error above which a trajectory is abandoned


@inlined
def _kick(metric: np.ndarray, step: float, force: Force) -> float:
    """Advance the momentum, and return the kinetic energy."""
    energy = 0.0
    for j in range(len(force.momentum)):
        for i in range(len(force.momentum)):
            force.momentum[j] += step * metric[i, j] * force.gradient[i]
        energy += force.momentum[j] ** 2 / 2
    return energy


@inner
def propose_trajectory(
    target: Target,
    tuning: Tuning,
    cloud: Cloud,
    anchors: np.ndarray,
    force: Force,
    status: np.void,
    start: np.ndarray,
    position: np.ndarray,
    rng: np.random.Generator,
) -> Proposal:
    """From `start` to `position`. Length and step are jittered, the step at times far down to pass necks."""
    usual_step = math.exp(status["log_step"])
    steps = min(1 + int(tuning.path_length * (0.5 + rng.random()) / usual_step), MOST_STEPS)
    cautious = rng.random() < 0.1
    step = usual_step * (math.exp(-3 * rng.random()) if cautious else 0.8 + 0.4 * rng.random())

    copy(start, position)
    for i in range(len(position)):
        force.momentum[i] = rng.standard_normal()
    first_density = first_kinetic = kinetic = error = 0.0
    for taken in range(steps + 1):
        density = log_force_density(target, tuning.merged, position, cloud, anchors, force)
        kinetic = _kick(tuning.metric, step / 2 if taken else 0.0, force)
        if taken == 0:
            first_density, first_kinetic = density, kinetic
            copy(force.gradient, force.first_gradient)
        error = first_density - density + kinetic - first_kinetic
        # Leaving the support, or passing the bound, refuses the reversed trajectory too.
        if not abs(error) < _DIVERGENCE or taken == steps:
            status["n_steps"] = taken
            break
        _kick(tuning.metric, step / 2, force)
        for i in range(len(position)):
            for j in range(len(position)):
                position[i] += step * tuning.metric[i, j] * force.momentum[j]

    finished = abs(error) < _DIVERGENCE
    status["diverging"] |= not finished and math.isfinite(error)
    if not cautious:
        # Judged by the leapfrog's own error, since no step size can remove the force's.
        chance = math.exp(min(-error, 0.0)) if finished else 0.0
        adapted = status["log_step"] + tuning.adaptation_rate * (chance - _WANTED_ACCEPTANCE)
        status["log_step"] = min(max(adapted, math.log(0.01)), math.log(1.5))
    return Proposal(finished, first_kinetic - kinetic)
