"""A power law in m1 from 5 to 80 solar masses, with m2 uniform below it."""

import numpy as np

from numbasirens.model.mass.base import MassModel
from numbasirens.model.parameter import Parameter

PARAMETERS = (Parameter("slope", default=(-4, 12), fiducial=2.3),)


def limits(values: np.ndarray, out: np.ndarray) -> None:
    # The lowest m1, the highest m1, the lowest m2, and the narrowest peak's width over its mass.
    out[0], out[1], out[2], out[3] = 5.0, 80.0, 5.0, 1.0


def primary(values: np.ndarray, cubic: bool, mass: np.ndarray, log_mass: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(mass)):
        out[0, i] = -values[0] * log_mass[i]  # ln A
        if out.shape[0] > 1:
            out[1, i] = -log_mass[i]  # its derivative in parameter 0


def secondary(
    values: np.ndarray, cubic: bool, mass: np.ndarray, log_mass: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(mass)):
        out[0, i] = 0.0  # ln B


MODEL = MassModel("power-law", PARAMETERS, limits, primary, secondary, conditional=True)
