"""Directions on the sky and frames attached to them. Angles are in radians."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

SQUARE_DEGREES = (180 / np.pi) ** 2  # in a steradian


def frames(longitude: ArrayLike, sin_latitude: ArrayLike, angle: ArrayLike) -> np.ndarray:
    """Right-handed frames with axes (..., 3, 3), whose rows are X, Y and the direction itself.

    X is turned by `angle` from south towards east.
    """
    longitude, sin_lat, angle = np.broadcast_arrays(longitude, sin_latitude, angle)
    cos_lat = np.sqrt(1 - sin_lat**2)
    cos_lon, sin_lon, cos, sin = np.cos(longitude), np.sin(longitude), np.cos(angle), np.sin(angle)
    south = (sin_lat * cos_lon, sin_lat * sin_lon, -cos_lat)
    east = (-sin_lon, cos_lon, 0.0)
    out = np.empty((*longitude.shape, 3, 3))
    for axis, outward in enumerate((cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)):
        out[..., 0, axis] = cos * south[axis] + sin * east[axis]
        out[..., 1, axis] = cos * east[axis] - sin * south[axis]
        out[..., 2, axis] = outward
    return out


def tilted(frame: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """One frame, moved along a great circle by each of the `offsets` (..., 2) in its own X and Y."""
    x, y = offsets[..., 0], offsets[..., 1]
    rotation = Rotation.from_rotvec(np.stack([-y, x, np.zeros_like(x)], axis=-1))
    return np.swapaxes(rotation.as_matrix(), -1, -2) @ frame


def coordinates(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude at which frames point."""
    x, y, z = np.moveaxis(frame[..., 2, :], -1, 0)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def credible_area(covariance: np.ndarray) -> np.ndarray:
    """The 90% area in square degrees of Gaussians with these (..., 2, 2) covariances."""
    determinant = covariance[..., 0, 0] * covariance[..., 1, 1] - covariance[..., 0, 1] ** 2
    determinant = np.maximum(determinant, 0)  # rounding can make that of a very loud source negative
    return 2 * np.pi * np.log(10) * np.sqrt(determinant) * SQUARE_DEGREES
