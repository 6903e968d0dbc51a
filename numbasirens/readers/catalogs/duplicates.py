"""Galaxies that a catalog lists more than once, and that would count as that many hosts."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from numbasirens.data import Catalog
from numbasirens.data.checks import Floats
from numbasirens.model.directions import unit_vectors

RADIUS_ARCSEC = 2.0  # covers the offsets between surveys, and positions rounded to 0.001 degrees
_RADIUS = RADIUS_ARCSEC / 3600
_FRAME_OFFSET = 0.0015  # the most by which a heliocentric and a CMB-frame redshift differ
_SIGMAS = 3.0
_NEIGHBOURS = 16  # how many of its nearest each row is compared with
_STRIP_ROWS = 2_000_000
_MOST_STRIPS = 32

Indices = NDArray[np.int64]


def repeated_rows(catalog: Catalog) -> Indices:
    """The rows that repeat another galaxy, in ascending order.

    Two rows are one galaxy if they lie within 2 arcsec, and their redshifts differ by less than
    0.0015 plus three times their combined error. Of each such group, the row with the smallest
    redshift error is not counted as a repeat; if that ties, the first.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rows = np.unique(np.concatenate([np.empty(0, np.int64), *_crowded_rows(catalog)]))
    if not len(rows):
        return rows
    ra, dec, z, z_err = (catalog.take(name, rows).astype(float) for name in ("ra", "dec", "z", "z_err"))
    usable = np.isfinite(z + z_err)
    if not usable.any():
        return rows[:0]
    rows, ra, dec, z, z_err = (values[usable] for values in (rows, ra, dec, z, z_err))
    one, other = _matching_pairs(ra, dec, z, z_err)
    _, group = connected_components(coo_array((np.ones(len(one)), (one, other)), shape=(len(rows),) * 2))
    order = np.lexsort((rows, z_err, group))
    return np.sort(rows[order[1:][np.diff(group[order]) == 0]])


def describe_repeats(count: int) -> str:
    """What to tell the user of this many repeated rows."""
    return (
        f"{count:,} duplicate row{'s' * (count != 1)} "
        f"(within {RADIUS_ARCSEC:g} arcsec of another, at the same redshift), "
        "and each counts as a further host; `import catalog --drop-duplicates` leaves them out"
    )


def _crowded_rows(catalog: Catalog) -> Iterator[Indices]:
    """Rows that may have a neighbour within the radius. Memory holds one strip of declination at a time."""
    strips = min(math.ceil(len(catalog) / _STRIP_ROWS), _MOST_STRIPS)
    edges = [-90.0, 90.0]
    if strips > 1:
        some = np.concatenate([block["dec"][::101].copy() for block in catalog.blocks(["dec"])])
        edges[1:1] = np.nanquantile(some, np.arange(1, strips) / strips)
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        parts, start = [], 0
        for block in catalog.blocks(["ra", "dec"]):
            inside = np.flatnonzero((block["dec"] >= low - _RADIUS) & (block["dec"] <= high))
            parts.append((start + inside, block["ra"][inside], block["dec"][inside]))
            start += len(block["dec"])
        if parts:
            rows, ra, dec = (np.concatenate(column) for column in zip(*parts, strict=True))
            yield rows[_has_close_neighbour(ra.astype(float) % 360, dec.astype(float))]


def _has_close_neighbour(ra: Floats, dec: Floats) -> NDArray[np.bool_]:
    """A sieve that misses no pair within the radius, and is far cheaper than a tree of all galaxies.

    Zones of declination are two radii high and are laid twice, one radius apart, so any close pair shares
    a zone in one of the layings. Sorted by zone and ra, each of the two is then close to a row beside it.
    """
    reach = _RADIUS / np.cos(np.radians(np.minimum(np.abs(dec) + 3 * _RADIUS, 90)))  # in ra
    crowded = (ra < reach) | (ra > 360 - reach)  # their neighbours may lie across ra = 0
    for shift in (0.0, 0.5):
        key = np.floor(dec / (2 * _RADIUS) + shift) * 720 + ra
        order = np.argsort(key)
        close = np.flatnonzero(np.diff(key[order]) <= reach[order[:-1]])
        crowded[order[close]] = crowded[order[close + 1]] = True
    return crowded & np.isfinite(ra)


def _matching_pairs(ra: Floats, dec: Floats, z: Floats, z_err: Floats) -> tuple[Indices, Indices]:
    """Pairs of indices that are one galaxy: enough of them to connect each group."""
    from scipy.spatial import KDTree

    # Exact copies are merged first, and a slight fourth axis orders the rows of one position by redshift,
    # so that the work stays in proportion if thousands share a position.
    radius = math.radians(_RADIUS)
    points = np.column_stack([unit_vectors(ra, dec), 1e-3 * radius * z])
    distinct, first, copy_of = np.unique(points, axis=0, return_index=True, return_inverse=True)
    _, nearest = KDTree(distinct).query(distinct, k=_NEIGHBOURS, distance_upper_bound=radius)
    found = np.nonzero(nearest < len(distinct))
    one, other = first[found[0]], first[nearest[found]]
    same = np.abs(z[one] - z[other]) < _FRAME_OFFSET + _SIGMAS * np.hypot(z_err[one], z_err[other])
    return np.append(one[same], np.arange(len(z))), np.append(other[same], first[copy_of.ravel()])
