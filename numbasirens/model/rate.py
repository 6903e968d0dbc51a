"""The merger rate's evolution (Madau and Dickinson's form)."""

import numpy as np
from numpy.typing import ArrayLike

from numbasirens.model.parameter import Parameter
from numbasirens.runtime.compiling import inlined
from numbasirens.runtime.elementary import sigmoid, softplus

PARAMETERS = (
    Parameter("gamma", (0, 12), 3.2, (-30, 30)),
    Parameter("kappa", (0, 6), 3.0, (-30, 30)),
    Parameter("z_peak", (0, 5), 2.0, (0, 100)),
)


def merger_rate(z: ArrayLike, gamma: ArrayLike, kappa: ArrayLike, z_peak: ArrayLike) -> np.ndarray:
    """psi = (1 + z)^gamma / (1 + ((1 + z) / (1 + z_peak))^(gamma + kappa))."""
    stretch = np.add(1.0, z)
    return stretch**gamma / (1 + (stretch / np.add(1.0, z_peak)) ** np.add(gamma, kappa))


@inlined
def log_rate(log1p_z: float, gamma: float, kappa: float, log_peak: float) -> float:
    """ln psi, from ln(1 + z) and ln(1 + z_peak)."""
    return gamma * log1p_z - softplus((gamma + kappa) * (log1p_z - log_peak))


@inlined
def log_rate_gradient(
    log1p_z: float, gamma: float, kappa: float, log_peak: float
) -> tuple[float, float, float]:
    """The derivatives of `log_rate` in gamma, kappa and ln(1 + z_peak)."""
    beyond = log1p_z - log_peak
    declining = sigmoid((gamma + kappa) * beyond)
    return log1p_z - declining * beyond, -declining * beyond, declining * (gamma + kappa)
