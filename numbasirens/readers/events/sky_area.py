"""The size of an event's sky localisation."""

import numpy as np
from scipy.spatial import KDTree

from numbasirens.data import Event

_NEIGHBOURS = 24
_MAX_SAMPLES = 20_000


def sky_area(event: Event, level: float = 0.9) -> float:
    """The area (deg^2) of the smallest region that holds `level` of the samples.

    Each sample stands for the area out to its k-th neighbour, divided by k; the densest ones are summed.
    An `event` without a sky position gives NaN.
    """
    if event.ra is None:
        return np.nan
    step = -(-len(event) // _MAX_SAMPLES)
    ra, dec = event.ra[::step], event.dec[::step]
    points = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    neighbours = min(_NEIGHBOURS, len(points) // 4)
    chord = KDTree(points).query(points, [neighbours + 1])[0][:, 0]
    shares = np.sort(np.pi * chord**2 / neighbours)  # a cap's area is pi chord^2
    return float(shares[: round(level * len(points))].sum() * np.degrees(1) ** 2)
