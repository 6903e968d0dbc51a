"""Directions on the sky, between angles in degrees and unit vectors along a last axis."""

import numpy as np
from numpy.typing import ArrayLike


def unit_vectors(ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
    """(..., 3) vectors."""
    lon, lat = np.broadcast_arrays(np.radians(ra, dtype=float), np.radians(dec, dtype=float))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def sky_angles(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """RA and declination."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
