"""The Schechter function Phi = phi* L^alpha e^-L, with L in units of L*."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from numbasirens.model.parameter import Parameter

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def parameters(alpha: float, phi_star: float) -> tuple[Parameter, Parameter]:
    """The slope and the normalisation (h^3 Mpc^-3) as hyperparameters, held at these values by default."""
    return (
        Parameter("schechter_alpha", (alpha, alpha), alpha, (-5, 5)),
        Parameter("schechter_phi_star", (phi_star, phi_star), phi_star, (0, 1e3), may_be_zero=False),
    )


def log_moment(power: ArrayLike, low: float, high: float) -> np.ndarray:
    """ln of the integral of L^power e^-L from `low` to `high`.

    By quadrature in ln L, since SciPy's incomplete gamma function stops at power = -1.
    """
    start, end = np.log(low), np.log(min(high, low + 200))
    log_luminosity = start + (end - start) * (_NODES + 1) / 2
    exponent = (np.asarray(power)[..., None] + 1) * log_luminosity - np.exp(log_luminosity)
    return logsumexp(exponent, b=_WEIGHTS * (end - start) / 2, axis=-1)


def weighted_density(
    epsilon: ArrayLike, alpha: float, phi_star: float, low: float, high: float
) -> np.ndarray:
    """The integral of L^epsilon Phi(L) between the luminosity limits, in h^3 Mpc^-3."""
    return phi_star * np.exp(log_moment(np.add(epsilon, alpha), low, high))
