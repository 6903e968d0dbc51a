"""The spin prior of the events, which the injections have to share.

The model has no spins, so the population's are those of parameter estimation: isotropic, and uniform in
magnitude up to a limit. Dividing the draw density by that prior reweights the injections to it.
"""

import numpy as np

from numbasirens.data.checks import Floats

DEFAULT_MAX_SPIN = 0.99
# The LVK draws no faster spins than this for neutron stars.
NEUTRON_STAR_MAX_MASS = 2.5
NEUTRON_STAR_MAX_SPIN = 0.4


def spin_limit(source_mass: Floats, max_spin: float) -> Floats:
    """The largest spin of each body."""
    return np.where(source_mass < NEUTRON_STAR_MAX_MASS, min(max_spin, NEUTRON_STAR_MAX_SPIN), max_spin)


def log_spin_prior(magnitude: Floats, polar_angle: Floats | None, limit: Floats) -> Floats:
    """ln of one body's prior; -inf beyond its limit.

    It is sin(angle) / (4 pi limit) in magnitude and the two angles. With no angle it is
    1 / (4 pi magnitude^2 limit), in Cartesian components.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        measure = -2 * np.log(magnitude) if polar_angle is None else np.log(np.abs(np.sin(polar_angle)))
    return np.where(magnitude > limit, -np.inf, measure - np.log(4 * np.pi * limit))
