"""From the priors that samples were drawn under to those of the native format."""

import numpy as np
from numpy.typing import NDArray

from numbasirens.data.checks import Floats
from numbasirens.model import resampling
from numbasirens.model.cosmology import Cosmology
from numbasirens.model.distance_priors import log_distance_prior
from numbasirens.readers.events.posterior import DistancePrior

# Weights that differ by less than 1% cannot be told from the samples' own noise.
NEGLIGIBLE_LOG_WEIGHT = 0.01
_ENOUGH_SAMPLES = 2000


def native_name(prior: DistancePrior) -> str:
    """The native distance prior nearest to this one."""
    if prior.name == "power-law":
        return "euclidean" if prior.power >= 1 else "uniform"
    return prior.name


def log_distance_weight(prior: DistancePrior, distance: Floats) -> Floats:
    """ln of the nearest native prior over this one."""
    if prior.name in ("euclidean", "uniform"):
        return np.zeros_like(distance)
    if prior.name == "power-law":
        actual = prior.power * np.log(distance)
    else:
        cosmology = Cosmology(prior.omega_m)
        z = cosmology.redshift(distance, prior.H0)
        actual = np.log(cosmology.volume_element(z) / cosmology.distance_derivative(z, prior.H0))
        actual -= np.log1p(z) * (prior.name == "source-frame")
    return log_distance_prior(native_name(prior), distance) - actual


def log_mass_weight(prior: str, mass_1: Floats, mass_2: Floats, z: Floats) -> Floats:
    """ln of a prior flat in the detector-frame masses over this one.

    Flat in chirp mass and ratio is Mc / m1^2 in the components. In the source frame that gains (1 + z)^-1,
    and a prior flat in the components is (1 + z)^-2.
    """
    source_frame = prior.startswith("source")
    if prior.endswith("components"):
        return 2 * np.log1p(z) * source_frame
    chirp_mass = (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2
    return np.log(np.maximum(mass_1, mass_2) ** 2 / chirp_mass) + np.log1p(z) * source_frame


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
