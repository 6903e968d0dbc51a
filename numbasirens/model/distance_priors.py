"""The distance priors under which posterior samples may have been drawn."""

import numpy as np
from numpy.typing import ArrayLike

from numbasirens.errors import InputError, unknown_name
from numbasirens.model.cosmology import Cosmology

DISTANCE_PRIORS = ("euclidean", "uniform", "comoving", "source-frame")

# The cosmology that LVK parameter estimation uses for the last two.
PE_COSMOLOGY = Cosmology(0.3065)
PE_H0 = 67.9


def log_distance_prior(name: str, distance: ArrayLike) -> np.ndarray:
    """ln of the prior density in luminosity distance (Mpc), up to a constant.

    euclidean: dL^2; uniform: 1; comoving: dVc/d dL; source-frame: dVc/d dL / (1 + z).
    """
    if name not in DISTANCE_PRIORS:
        raise InputError(unknown_name("distance prior", name, DISTANCE_PRIORS))
    if name in ("euclidean", "uniform"):
        return (2.0 if name == "euclidean" else 0.0) * np.log(distance)
    z = PE_COSMOLOGY.redshift(distance, PE_H0)
    comoving = np.log(PE_COSMOLOGY.volume_element(z) / PE_COSMOLOGY.distance_derivative(z, PE_H0))
    return comoving if name == "comoving" else comoving - np.log1p(z)
