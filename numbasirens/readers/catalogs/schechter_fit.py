"""Fitting a Schechter function to a magnitude-limited catalog.

The shape maximises the likelihood of each galaxy's luminosity given its redshift (Sandage, Tammann and
Yahil), which clustering does not bias. The density then follows from the number of galaxies.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.optimize import minimize

from numbasirens.data.checks import Floats
from numbasirens.errors import InputError
from numbasirens.model.cosmology import HUBBLE_DISTANCE_100
from numbasirens.readers.catalogs.luminosities import LuminosityScale

_MAX_SAMPLE = 200_000
_MIN_SAMPLE = 200
# Nearer than this, peculiar velocities spoil the luminosities.
_MIN_REDSHIFT = 0.005
_LOG_LUMINOSITIES = np.linspace(np.log(1e-7), np.log(1e3), 4000)


def thinned(batches: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats, float]:
    """A random sample of the (magnitude, redshift) pairs, and the share of all that it is."""
    generator = np.random.default_rng(0)
    sample, share = np.empty((2, 0)), 1.0
    for batch in batches:
        pairs = np.array(batch)
        sample = np.hstack([sample, pairs[:, generator.random(pairs.shape[1]) < share]])
        while sample.shape[1] > _MAX_SAMPLE:
            sample, share = sample[:, generator.random(sample.shape[1]) < 0.5], share / 2
    return sample[0], sample[1], share


def turnover(magnitude: Floats) -> float:
    """A magnitude to which the catalog is complete: the bright edge of the fullest 0.2 mag."""
    ordered = np.sort(magnitude)
    return float(ordered[np.argmax(np.searchsorted(ordered, ordered + 0.2) - np.arange(len(ordered)))])


def fit_schechter(
    scale: LuminosityScale, magnitude: Floats, z: Floats, limit: float, steradians: float, z_min: float
) -> LuminosityScale:
    """The scale with the best M*, alpha and phi* for galaxies brighter than `limit` in this area."""
    z_min = max(z_min, _MIN_REDSHIFT)
    use = (magnitude <= limit) & (z >= z_min)
    if use.sum() < _MIN_SAMPLE:
        raise InputError(
            f"--fit-schechter needs {_MIN_SAMPLE} galaxies above the magnitude limit; got {use.sum()}"
        )
    # A few wrong redshifts would give absurd luminosities, and pull the bright end with them.
    z_max = np.quantile(z[use], 0.99)
    use &= z <= z_max
    absolute = magnitude[use] + scale.offset - scale.dimming(z[use])
    faintest = absolute + limit - magnitude[use]

    def log_luminosity(m_star: float, values: Floats) -> Floats:
        return 0.4 * np.log(10) * (m_star - values)

    def cost(values: Floats) -> float:
        m_star, alpha = values
        x = log_luminosity(m_star, absolute)
        return -np.mean(
            (alpha + 1) * x - np.exp(x) - _log_count_above(log_luminosity(m_star, faintest), alpha)
        )

    middle = float(np.median(absolute))
    best = minimize(
        cost, [middle, -1.0], method="Nelder-Mead", bounds=[(middle - 4, middle + 4), (-2.5, 2.0)]
    )
    m_star, alpha = best.x
    if not best.success or abs(m_star - middle) > 3.9 or not -2.49 < alpha < 1.99:
        raise InputError("no Schechter function fits these magnitudes; give --m-star, --alpha and --phi-star")
    shells = np.linspace(z_min, z_max, 500)
    seen = _log_count_above(log_luminosity(m_star, limit + scale.offset - scale.dimming(shells)), alpha)
    volume = (
        steradians
        * HUBBLE_DISTANCE_100**3
        * trapezoid(np.exp(seen) * scale.cosmology.volume_element(shells), shells)
    )
    return replace(scale, m_star=float(m_star), alpha=float(alpha), phi_star=float(use.sum() / volume))


def _log_count_above(log_luminosity: Floats, alpha: float) -> Floats:
    """ln of the integral of L^alpha exp(-L) from each luminosity up."""
    x = _LOG_LUMINOSITIES
    above = -cumulative_trapezoid(np.exp((alpha + 1) * x - np.exp(x))[::-1], x[::-1], initial=0)[::-1]
    # With exp(-L) taken out the table is smooth, and beyond its end the exponential carries on.
    usable = above > 1e-100
    smooth = np.log(above[usable]) + np.exp(x[usable])
    return np.interp(log_luminosity, x[usable], smooth) - np.exp(log_luminosity)
