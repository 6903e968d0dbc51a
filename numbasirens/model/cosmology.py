"""Distances and volumes in a flat universe, whose dark energy has w = w0 + wa z / (1 + z).

Kernels describe a redshift by its *depth* y = ln(dL H0 / c). It does not depend on H0, and
ln dL = y + ln(c / H0), so a change of H0 is a shift along any table that is uniform in y.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from numbasirens.model.parameter import Parameter

SPEED_OF_LIGHT = 299792.458  # km/s
HUBBLE_DISTANCE_100 = SPEED_OF_LIGHT / 100  # Mpc/h
_LOG_REDSHIFTS = np.linspace(np.log(1e-9), np.log(1e4), 3000)


def parameters(omega_m: float) -> tuple[Parameter, Parameter, Parameter]:
    """`omega_m`, `w0` and `wa` as hyperparameters, held at Lambda-CDM with this `omega_m` by default."""
    return (
        Parameter("omega_m", omega_m, omega_m, (0, 1)),
        Parameter("w0", -1.0, -1.0, (-10, 1)),
        Parameter("wa", 0.0, 0.0, (-10, 5)),
    )


def _expansion_rate(z: np.ndarray, omega_m: float, w0: float, wa: float) -> np.ndarray:
    """E = H / H0."""
    dark_energy = (1 + z) ** (3 * (1 + w0 + wa)) * np.exp(-3 * wa * z / (1 + z))
    return np.sqrt(omega_m * (1 + z) ** 3 + (1 - omega_m) * dark_energy)


@lru_cache(64)
def _splines(omega_m: float, w0: float, wa: float) -> tuple[CubicSpline, CubicSpline]:
    """Depth against ln z, and its inverse."""
    z = np.exp(_LOG_REDSHIFTS)
    integral = CubicSpline(_LOG_REDSHIFTS, z / _expansion_rate(z, omega_m, w0, wa)).antiderivative()
    depth = np.log((z[0] + integral(_LOG_REDSHIFTS)) * (1 + z))
    return CubicSpline(_LOG_REDSHIFTS, depth), CubicSpline(depth, _LOG_REDSHIFTS)


class Cosmology:
    """Distances in Mpc, H0 in km/s/Mpc, radiation neglected."""

    def __init__(self, omega_m: float, w0: float = -1.0, wa: float = 0.0) -> None:
        self.omega_m, self.w0, self.wa = self._parameters = float(omega_m), float(w0), float(wa)

    def depth(self, z: ArrayLike) -> np.ndarray:
        """y = ln(dL H0 / c); redshifts below 1e-9 count as 1e-9."""
        return _splines(*self._parameters)[0](np.log(np.clip(z, 1e-9, 1e4)))

    def redshift_at_depth(self, depth: ArrayLike) -> np.ndarray:
        """The inverse of `depth`."""
        inverse = _splines(*self._parameters)[1]
        return np.exp(inverse(np.clip(depth, inverse.x[0], inverse.x[-1])))

    def comoving_distance(self, z: ArrayLike) -> np.ndarray:
        """dC H0 / c; 0 for z <= 0."""
        z = np.maximum(z, 0.0)
        return np.exp(self.depth(z)) / (1 + z) * (z > 0)

    def luminosity_distance(self, z: ArrayLike, H0: ArrayLike) -> np.ndarray:
        """dL."""
        return SPEED_OF_LIGHT / np.asarray(H0) * (1 + np.asarray(z)) * self.comoving_distance(z)

    def redshift(self, distance: ArrayLike, H0: ArrayLike) -> np.ndarray:
        """The inverse of `luminosity_distance`."""
        return self.redshift_at_depth(np.log(np.asarray(distance) * np.asarray(H0) / SPEED_OF_LIGHT))

    def distance_derivative(self, z: ArrayLike, H0: ArrayLike) -> np.ndarray:
        """d dL / dz."""
        z = np.asarray(z)
        slope = self.comoving_distance(z) + (1 + z) / _expansion_rate(z, *self._parameters)
        return SPEED_OF_LIGHT / np.asarray(H0) * slope

    def redshift_per_depth(self, z: ArrayLike) -> np.ndarray:
        """dz / dy."""
        return self.luminosity_distance(z, 1.0) / self.distance_derivative(z, 1.0)

    def volume_element(self, z: ArrayLike) -> np.ndarray:
        """j(z) = (H0 / c)^3 dVc / dz dOmega; 0 for z <= 0."""
        z = np.maximum(z, 0.0)
        return self.comoving_distance(z) ** 2 / _expansion_rate(z, *self._parameters)

    def volume(self, z: ArrayLike) -> np.ndarray:
        """The integral of j from 0 to z."""
        return self.comoving_distance(z) ** 3 / 3
