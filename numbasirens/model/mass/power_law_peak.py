"""The GWTC-3 black-hole population.

p(m1) = [(1 - lambda_peak) P(m1) + lambda_peak G(m1; mu_g, sigma_g)] S(m1; m_min, delta_m), where P is
m^-alpha normalised on [m_min, m_max] and G is normalised on [m_min, 300].
p(m2 | m1) is proportional to m2^beta S(m2; m_min, delta_m).
"""

import numpy as np

from numbasirens.model.functions import PlainFunction
from numbasirens.model.mass.base import MASS_INPUTS, MassModel
from numbasirens.model.mass.shapes import (
    HIGHEST_MASS,
    LEAST_WIDTH,
    apply_taper,
    peak,
    peak_normalisation,
    power,
    power_law,
    taper,
    write_cut_power_law,
    write_power_law,
)
from numbasirens.model.parameter import Ceiling, Parameter, PowerLawShare
from numbasirens.runtime.elementary import exp, log

PARAMETERS = (
    Parameter("alpha", (-4, 12), 3.4, (-30, 30)),
    Parameter("beta", (-2, 7), 1.1, (-15, 15)),
    Parameter("m_max", (30, 100), 87.0, (1, HIGHEST_MASS)),
    Parameter("m_min", (2, 10), 5.1, (0.1, 100), Ceiling("m_max", offset=-0.1)),
    Parameter("delta_m", (0, 10), 4.8, (0, 100)),
    Parameter(
        "lambda_peak",
        (0, 1),
        0.04,
        (0, 1),
        share=PowerLawShare("alpha", "alpha", "m_min", 35.0, "m_max", sign=-1),
    ),
    Parameter("mu_g", (20, 50), 34.0, (0.1, HIGHEST_MASS)),
    Parameter("sigma_g", (1, 10), 3.6, (0, HIGHEST_MASS), may_be_zero=False, width_of="mu_g"),
)
ALPHA, BETA, M_MAX, M_MIN, DELTA_M, LAMBDA_PEAK, MU_G, SIGMA_G = range(8)


def factors(
    m1: np.ndarray,
    m2: np.ndarray,
    alpha: float,
    beta: float,
    m_max: float,
    m_min: float,
    delta_m: float,
    lambda_peak: float,
    mu_g: float,
    sigma_g: float,
    cubic: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """p(m1), and the shape of p(m2 | m1)."""
    mixture = (1 - lambda_peak) * power_law(m1, alpha, m_min, m_max) + lambda_peak * peak(
        m1, mu_g, sigma_g, m_min
    )
    return mixture * taper(m1, m_min, delta_m, cubic), power(m2, beta) * taper(m2, m_min, delta_m, cubic)


def limits(values: np.ndarray, out: np.ndarray) -> None:
    out[0], out[1], out[2] = values[M_MIN], HIGHEST_MASS, values[M_MIN]
    out[3] = min(values[SIGMA_G] / values[MU_G], 0.05)  # at most 0.05, to place the step at m_max well


def primary(values: np.ndarray, cubic: bool, mass: np.ndarray, log_mass: np.ndarray, out: np.ndarray) -> None:
    write_cut_power_law(values, ALPHA, M_MIN, M_MAX, log_mass, out)
    share, mu, sigma = values[LAMBDA_PEAK], values[MU_G], max(values[SIGMA_G], LEAST_WIDTH)
    log_norm, mu_norm, sigma_norm, low_norm = peak_normalisation(mu, sigma, values[M_MIN])
    for i in range(len(mass)):
        u, continuum = (mass[i] - mu) / sigma, out[0, i]
        bump = exp(-u * u / 2 - log_norm)
        total = (1 - share) * continuum + share * bump + 1e-250
        out[0, i] = log(total)
        if out.shape[0] > 1:
            from_power, from_peak = (1 - share) * continuum / total, share * bump / total
            out[1 + ALPHA, i] *= from_power
            out[1 + M_MAX, i] *= from_power
            out[1 + M_MIN, i] = from_power * out[1 + M_MIN, i] - from_peak * low_norm
            out[1 + LAMBDA_PEAK, i] = (bump - continuum) / total
            out[1 + MU_G, i] = from_peak * (u / sigma - mu_norm)
            out[1 + SIGMA_G, i] = from_peak * (u * u / sigma - sigma_norm)
    apply_taper(values, M_MIN, DELTA_M, cubic, mass, out)


def secondary(
    values: np.ndarray, cubic: bool, mass: np.ndarray, log_mass: np.ndarray, out: np.ndarray
) -> None:
    write_power_law(values, BETA, log_mass, out)
    apply_taper(values, M_MIN, DELTA_M, cubic, mass, out)


MODEL = MassModel(
    "power-law-peak",
    PARAMETERS,
    limits,
    primary,
    secondary,
    conditional=True,
    function=PlainFunction(factors, MASS_INPUTS),
)
