"""From a wave's distance to its depth under modified propagation, and the derivatives of that.

ln dL + ln(H0 / c) = y + ln Xi(y). The *growth* d ln dL / dy is 1 in general relativity.
"""

import numpy as np

from numbasirens.model.propagation import log_ratio
from numbasirens.prepare.depths import LOG1P_Z, LOG1P_Z_SLOPE, at_depth
from numbasirens.runtime.compiling import inner
from numbasirens.runtime.elementary import clamp, exp

LEAST_GROWTH = 0.05  # below it a distance no longer fixes a redshift


@inner
def solve_depth(
    depths: np.ndarray, seen: float, guess: float, xi_0: float, xi_n: float
) -> tuple[float, float]:
    """The depth y at which y + ln Xi = `seen`, by Newton's method from `guess`, and the growth there."""
    depth, growth = guess, 1.0
    for _ in range(50):
        log_xi, log_xi_slope, _, _ = log_ratio(at_depth(depths, LOG1P_Z, depth)[0], xi_0, xi_n)
        growth = 1 + log_xi_slope * at_depth(depths, LOG1P_Z_SLOPE, depth)[0]
        if growth < LEAST_GROWTH:
            break
        error = depth + log_xi - seen
        depth -= clamp(error / growth, -0.5, 0.5)
        if abs(error) < 1e-5:
            break
    return depth, growth


@inner
def slopes_at_fixed_distance(
    depths: np.ndarray, depth: float, xi_0: float, xi_n: float, depth_adjoint: float, adjoint: float
) -> tuple[float, float, float]:
    """The derivatives in ln H0, Xi0 and Xi_n of f(y) - `adjoint` ln(growth), given f' = `depth_adjoint`.

    growth = 1 + s d ln(1 + z) / dy, where s = d ln Xi / d ln(1 + z) = -Xi_n (1 - Xi0 / Xi).
    """
    log1p_z_slope, bend = at_depth(depths, LOG1P_Z_SLOPE, depth)
    log_xi, s, by_xi_0, by_xi_n = log_ratio(at_depth(depths, LOG1P_Z, depth)[0], xi_0, xi_n)
    growth = max(1 + s * log1p_z_slope, LEAST_GROWTH)
    growth_adjoint, share = -adjoint / growth, xi_0 * exp(-log_xi)
    depth_adjoint += growth_adjoint * s * (bend - xi_n * share * log1p_z_slope**2)
    by_shift, s_adjoint = depth_adjoint / growth, growth_adjoint * log1p_z_slope
    return (
        by_shift,
        s_adjoint * xi_n * share * (1 / xi_0 - by_xi_0) - by_shift * by_xi_0,
        s_adjoint * (share - 1 - xi_n * share * by_xi_n) - by_shift * by_xi_n,
    )
