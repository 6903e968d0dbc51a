"""The cosmology in which a mock's mergers happen, which need not be its catalog's."""

from collections.abc import Mapping

import numpy as np

from numbasirens.model.cosmology import Cosmology
from numbasirens.model.propagation import distance_ratio

EXPANSION = ("omega_m", "w0", "wa")


def true_cosmology(catalogs: Cosmology, values: Mapping[str, float]) -> Cosmology:
    """The catalog's cosmology, with whichever of omega_m, w0 and wa the `values` hold."""
    return Cosmology(*(values.get(name, getattr(catalogs, name)) for name in EXPANSION))


def wave_distance(cosmology: Cosmology, values: Mapping[str, float], z: np.ndarray) -> np.ndarray:
    """The distance in Mpc that sets a wave's amplitude: dL(z), times Xi(z) if propagation is modified."""
    ratio = distance_ratio(z, values["Xi0"], values["Xi_n"]) if "Xi0" in values else 1.0
    return cosmology.luminosity_distance(z, values["H0"]) * ratio
