"""The pair of Gaussians that `multi-peak` and `fullpop` share.

Five of their parameters come first in both models, and lambda_g later:

    (1 - lambda_g) P(m) + lambda_g [lambda_g_low G_low(m) + (1 - lambda_g_low) G_high(m)]
"""

import numpy as np

from numbasirens.model.mass.shapes import HIGHEST_MASS, LEAST_WIDTH, peak_normalisation
from numbasirens.model.parameter import Ceiling, Parameter
from numbasirens.runtime.compiling import inlined, inner
from numbasirens.runtime.elementary import exp, log

MU_G_HIGH, MU_G_LOW, SIGMA_G_HIGH, SIGMA_G_LOW, LAMBDA_G_LOW = 0, 1, 2, 3, 4


def parameters(highest_mean: float) -> tuple[Parameter, ...]:
    """All but `lambda_g`, with GWTC-4.0's ranges and medians."""
    means, widths = (0.1, HIGHEST_MASS), (0, HIGHEST_MASS)
    return (
        Parameter("mu_g_high", (5, highest_mean), 26.7, means),
        Parameter("mu_g_low", (5, highest_mean), 8.98, means, Ceiling("mu_g_high")),
        Parameter("sigma_g_high", (0.4, 10), 7.8, widths, may_be_zero=False, width_of="mu_g_high"),
        Parameter("sigma_g_low", (0.4, 5), 0.77, widths, may_be_zero=False, width_of="mu_g_low"),
        Parameter("lambda_g_low", (0, 1), 0.72, (0, 1)),
    )


@inlined
def narrowest(values: np.ndarray) -> float:
    """The smaller of the peaks' widths over their means."""
    return min(values[SIGMA_G_HIGH] / values[MU_G_HIGH], values[SIGMA_G_LOW] / values[MU_G_LOW])


@inner
def mix_in_peaks(values: np.ndarray, weight: int, low: int, mass: np.ndarray, out: np.ndarray) -> None:
    """Turn `out` from P and the derivatives of ln P into ln of the mixture and its derivatives.

    `weight` and `low` number the parameters lambda_g and m_min. Those of P must come after the peaks'.
    """
    share, low_share = values[weight], values[LAMBDA_G_LOW]
    mu_1, sigma_1 = values[MU_G_LOW], max(values[SIGMA_G_LOW], LEAST_WIDTH)
    mu_2, sigma_2 = values[MU_G_HIGH], max(values[SIGMA_G_HIGH], LEAST_WIDTH)
    log_norm_1, mu_1_norm, sigma_1_norm, low_norm_1 = peak_normalisation(mu_1, sigma_1, values[low])
    log_norm_2, mu_2_norm, sigma_2_norm, low_norm_2 = peak_normalisation(mu_2, sigma_2, values[low])
    for i in range(len(mass)):
        u_1, u_2, continuum = (mass[i] - mu_1) / sigma_1, (mass[i] - mu_2) / sigma_2, out[0, i]
        peak_1, peak_2 = exp(-u_1 * u_1 / 2 - log_norm_1), exp(-u_2 * u_2 / 2 - log_norm_2)
        peaks = low_share * peak_1 + (1 - low_share) * peak_2
        total = (1 - share) * continuum + share * peaks + 1e-250
        out[0, i] = log(total)
        if out.shape[0] > 1:
            from_1, from_2 = share * low_share * peak_1 / total, share * (1 - low_share) * peak_2 / total
            for row in range(2 + LAMBDA_G_LOW, out.shape[0]):
                out[row, i] *= 1 - from_1 - from_2
            out[1 + MU_G_LOW, i] = from_1 * (u_1 / sigma_1 - mu_1_norm)
            out[1 + SIGMA_G_LOW, i] = from_1 * (u_1 * u_1 / sigma_1 - sigma_1_norm)
            out[1 + MU_G_HIGH, i] = from_2 * (u_2 / sigma_2 - mu_2_norm)
            out[1 + SIGMA_G_HIGH, i] = from_2 * (u_2 * u_2 / sigma_2 - sigma_2_norm)
            out[1 + LAMBDA_G_LOW, i] = share * (peak_1 - peak_2) / total
            out[1 + weight, i] = (peaks - continuum) / total
            out[1 + low, i] -= from_1 * low_norm_1 + from_2 * low_norm_2
