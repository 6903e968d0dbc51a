"""Modified propagation of gravitational waves: dL_GW = dL Xi(z), Xi = Xi0 + (1 - Xi0) / (1 + z)^Xi_n."""

import numpy as np
from numpy.typing import ArrayLike

from numbasirens.model.parameter import Parameter
from numbasirens.runtime.compiling import inlined
from numbasirens.runtime.elementary import exp, log

PARAMETERS = (
    Parameter("Xi0", (0.3, 5), 1.0, (0.01, 100)),
    Parameter("Xi_n", (0.1, 5), 1.9, (0, 20)),
)


def distance_ratio(z: ArrayLike, Xi0: ArrayLike, Xi_n: ArrayLike) -> np.ndarray:
    """Xi(z)."""
    return np.add(Xi0, np.subtract(1.0, Xi0) / np.add(1.0, z) ** Xi_n)


@inlined
def log_ratio(log1p_z: float, xi_0: float, xi_n: float) -> tuple[float, float, float, float]:
    """ln Xi at ln(1 + z), and its derivatives in ln(1 + z), Xi0 and Xi_n."""
    decay = exp(-xi_n * log1p_z)
    ratio = xi_0 + (1 - xi_0) * decay
    share = (1 - xi_0) * decay / ratio
    return log(ratio), -xi_n * share, (1 - decay) / ratio, -log1p_z * share
