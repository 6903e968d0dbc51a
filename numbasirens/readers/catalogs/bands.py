"""Photometric bands: a Schechter function and a K-correction for each. Magnitudes are Vega."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numbasirens.data.checks import Floats


class Band(NamedTuple):
    """`m_star` is M* - 5 log10 h and `phi_star` is in h^3 Mpc^-3. `names` are its usual columns."""

    m_star: float
    alpha: float
    phi_star: float
    k_correction: Callable[[Floats], Floats]
    names: str
    source: str


def _k_infrared(z: Floats) -> Floats:
    return -6 * np.log10(1 + z)


def _k_blue(z: Floats) -> Floats:
    return (z + 6 * z**2) / (1 + 20 * z**3)


def _k_wise(z: Floats) -> Floats:
    z = np.minimum(z, 1.0)  # the polynomial turns over just beyond
    return -(0.0444 + z * (2.67 + z * (1.33 - 1.59 * z)))


_K_NAMES = "K Ks m_K m_Ks Kmag Ksmag mag_K mag_Ks Ktmag Kcmag K_total k_m_ext"
BANDS = {
    "K": Band(-23.5, -1.02, 0.0108, _k_infrared, _K_NAMES, "DarkSirensStat, after Lu et al. 2016"),
    "K-icarogw": Band(-23.39, -1.09, 0.0116, _k_infrared, _K_NAMES, "icarogw, after Kochanek et al. 2001"),
    "B": Band(-19.70, -1.07, 0.016, _k_blue, "Bmag m_B mag_B B", "DarkSirensStat, after Gehrels et al. 2016"),
    "BJ": Band(-19.66, -1.21, 0.0161, _k_blue, "B_J BJmag m_BJ mag_BJ", "icarogw, after Norberg et al. 2002"),
    "W1": Band(-24.09, -1.12, 0.0145, _k_wise, "W1 m_W1 W1mag mag_W1 w1mpro", "icarogw"),
}
