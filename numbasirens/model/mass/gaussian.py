"""Neutron stars: both masses from Normal(mu_m, sigma_m), ordered, within [1, 3] solar masses."""

import numpy as np

from numbasirens.model.functions import PlainFunction
from numbasirens.model.mass.base import MASS_INPUTS, MassModel
from numbasirens.model.mass.shapes import LEAST_WIDTH, peak
from numbasirens.model.parameter import Parameter

LOWEST, HIGHEST = 1.0, 3.0
PARAMETERS = (
    Parameter("mu_m", (1, 2), 1.35, (LOWEST, HIGHEST)),
    Parameter("sigma_m", (0.01, 1), 0.15, (0, 100), may_be_zero=False),
)
MU_M, SIGMA_M = range(2)


def factors(
    m1: np.ndarray, m2: np.ndarray, mu_m: float, sigma_m: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """A, B and beta of p = A(m1) B(m2) (m2 / m1)^beta."""
    return peak(m1, mu_m, sigma_m, LOWEST), peak(m2, mu_m, sigma_m, LOWEST), 0.0


def limits(values: np.ndarray, out: np.ndarray) -> None:
    out[0], out[1], out[2], out[3] = LOWEST, HIGHEST, LOWEST, values[SIGMA_M] / values[MU_M]


def factor(values: np.ndarray, cubic: bool, mass: np.ndarray, log_mass: np.ndarray, out: np.ndarray) -> None:
    mu, sigma = values[MU_M], max(values[SIGMA_M], LEAST_WIDTH)
    for i in range(len(mass)):
        out[0, i] = -(((mass[i] - mu) / sigma) ** 2) / 2
    if out.shape[0] > 1:
        for i in range(len(mass)):
            u = (mass[i] - mu) / sigma
            out[1 + MU_M, i], out[1 + SIGMA_M, i] = u / sigma, u * u / sigma


MODEL = MassModel(
    "gaussian",
    PARAMETERS,
    limits,
    factor,
    factor,
    conditional=False,
    function=PlainFunction(factors, MASS_INPUTS),
)
