"""A wave's distance at a redshift, under a result's own cosmology and propagation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numbasirens.model.cosmology import Cosmology
from numbasirens.model.propagation import distance_ratio
from numbasirens.results.outcomes import COSMOLOGY_PARAMETERS, RankedEvents


def distance_times_hubble(
    result: RankedEvents, z: NDArray[Any], pick: Callable[[NDArray[Any]], Any] = np.median
) -> NDArray[np.float64]:
    """dL H0 in km/s, with each parameter at the value that `pick` takes from its draws."""
    present = {*result.posterior, *result.fixed}
    expansion = {name: pick(result.draws(name)) for name in COSMOLOGY_PARAMETERS if name in present}
    distance = Cosmology(**{"omega_m": result.omega_m} | expansion).luminosity_distance(z, 1.0)
    if "Xi0" in present:
        return distance * distance_ratio(z, pick(result.draws("Xi0")), pick(result.draws("Xi_n")))
    return distance
