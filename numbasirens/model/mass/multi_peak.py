"""The LVK's black-hole model for cosmology: `power-law-peak` with the two Gaussians of `two_peaks`.

p(m1) = [(1 - lambda_g) P(m1) + lambda_g (the Gaussians)] S(m1; m_min, delta_m), where P is m^-alpha
normalised on [m_min, m_max]. p(m2 | m1) is proportional to m2^beta S(m2; m_min, delta_m).
"""

import numpy as np

from numbasirens.model.functions import PlainFunction
from numbasirens.model.mass import two_peaks
from numbasirens.model.mass.base import MASS_INPUTS, MassModel
from numbasirens.model.mass.shapes import (
    HIGHEST_MASS,
    apply_taper,
    peak,
    power,
    power_law,
    taper,
    write_cut_power_law,
    write_power_law,
)
from numbasirens.model.mass.two_peaks import mix_in_peaks, narrowest
from numbasirens.model.parameter import Ceiling, Parameter, PowerLawShare

PARAMETERS = (
    *two_peaks.parameters(highest_mean=100),
    Parameter("alpha", (1.5, 12), 3.0, (-30, 30)),
    Parameter("beta", (-4, 12), 1.1, (-15, 15)),
    Parameter("m_max", (50, 200), 87.0, (1, HIGHEST_MASS)),
    Parameter("m_min", (2, 10), 5.1, (0.1, 100), Ceiling("m_max", offset=-0.1)),
    Parameter("delta_m", (0, 10), 4.8, (0, 100)),
    Parameter(
        "lambda_g",
        (0, 1),
        0.4,
        (0, 1),
        share=PowerLawShare("alpha", "alpha", "m_min", 35.0, "m_max", sign=-1),
        multiplied_by="lambda_g_low",
    ),
)
ALPHA, BETA, M_MAX, M_MIN, DELTA_M, LAMBDA_G = range(5, 11)


def factors(
    m1: np.ndarray,
    m2: np.ndarray,
    mu_g_high: float,
    mu_g_low: float,
    sigma_g_high: float,
    sigma_g_low: float,
    lambda_g_low: float,
    alpha: float,
    beta: float,
    m_max: float,
    m_min: float,
    delta_m: float,
    lambda_g: float,
    cubic: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """p(m1), and the shape of p(m2 | m1)."""
    primary = (
        (1 - lambda_g) * power_law(m1, alpha, m_min, m_max)
        + lambda_g * lambda_g_low * peak(m1, mu_g_low, sigma_g_low, m_min)
        + lambda_g * (1 - lambda_g_low) * peak(m1, mu_g_high, sigma_g_high, m_min)
    ) * taper(m1, m_min, delta_m, cubic)
    return primary, power(m2, beta) * taper(m2, m_min, delta_m, cubic)


def limits(values: np.ndarray, out: np.ndarray) -> None:
    out[0], out[1], out[2] = values[M_MIN], HIGHEST_MASS, values[M_MIN]
    out[3] = min(narrowest(values), 0.05)  # at most 0.05, to place the step at m_max well


def primary(values: np.ndarray, cubic: bool, mass: np.ndarray, log_mass: np.ndarray, out: np.ndarray) -> None:
    write_cut_power_law(values, ALPHA, M_MIN, M_MAX, log_mass, out)
    mix_in_peaks(values, LAMBDA_G, M_MIN, mass, out)
    apply_taper(values, M_MIN, DELTA_M, cubic, mass, out)


def secondary(
    values: np.ndarray, cubic: bool, mass: np.ndarray, log_mass: np.ndarray, out: np.ndarray
) -> None:
    write_power_law(values, BETA, log_mass, out)
    apply_taper(values, M_MIN, DELTA_M, cubic, mass, out)


MODEL = MassModel(
    "multi-peak",
    PARAMETERS,
    limits,
    primary,
    secondary,
    conditional=True,
    function=PlainFunction(factors, MASS_INPUTS),
)
