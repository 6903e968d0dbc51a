"""From the priors that samples were drawn under to those of the native format."""

import numpy as np
from numpy.typing import NDArray

from numbasirens.data.checks import Floats
from numbasirens.model import resampling
from numbasirens.model.distance_priors import log_distance_prior
from numbasirens.readers.binaries import chirp_mass, log_jacobian
from numbasirens.readers.events.posterior import DistancePrior, MassPrior

# Weights that differ by less than 1% cannot be told from the samples' own noise.
NEGLIGIBLE_LOG_WEIGHT = 0.01
_ENOUGH_SAMPLES = 2000


def native_name(prior: DistancePrior) -> str:
    """The native distance prior nearest to this one."""
    if prior.name == "power-law":
        return "euclidean" if prior.power >= 1 else "uniform"
    return prior.name


def log_distance_weight(prior: DistancePrior, distance: Floats) -> Floats:
    """ln of the nearest native prior over this one, at these distances in Mpc."""
    if prior.name in ("euclidean", "uniform"):
        return np.zeros_like(distance)
    if prior.name == "power-law":
        actual = prior.power * np.log(distance)
    else:
        actual = prior.cosmology.log_volume_density(distance)
        actual -= np.log1p(prior.cosmology.redshift(distance)) * (prior.name == "source-frame")
    return log_distance_prior(native_name(prior), distance) - actual


def log_mass_weight(prior: MassPrior, mass_1: Floats, mass_2: Floats, z: Floats) -> Floats:
    """ln of a prior flat in the detector-frame masses over this one, at these such masses and redshifts.

    Flat in chirp mass and ratio is Mc / m1^2 in the components. A density in source-frame components gains
    (1 + z)^-2 in the detector frame.
    """
    stretch = 1 + z * prior.name.startswith("source")
    first, second = mass_1 / stretch, mass_2 / stretch
    actual = -2 * np.log(stretch)
    if not prior.name.endswith("components"):
        heavier, lighter = np.maximum(first, second), np.minimum(first, second)
        actual += log_jacobian(("chirp_mass", "mass_ratio"), heavier, lighter)
        first, second = chirp_mass(heavier, lighter), lighter / heavier
    return -(actual + prior.powers[0] * np.log(first) + prior.powers[1] * np.log(second))


def effective_size(log_weight: Floats) -> float:
    """Kish's effective number of samples."""
    return resampling.effective_count(np.exp(log_weight - log_weight.max()))


def resample(log_weight: Floats) -> NDArray[np.intp]:
    """The rows of an unweighted sample, the same on every call.

    Repeated rows would mislead the mixture fit, so there are none unless that leaves too few.
    """
    weight = np.exp(log_weight - log_weight.max())
    count = max(int(weight.sum()), min(int(effective_size(log_weight)), _ENOUGH_SAMPLES), 1)
    return resampling.resample(weight, count)
