"""Galaxies that a catalog lists more than once, and that would count as that many hosts.

Two rows are one galaxy if they lie within 2 arcsec, and their redshifts differ by less than 0.0015 plus
three times their combined error. Of each such group, the row with the smallest redshift error is the
galaxy (if that ties, the first), and the others are repeats.

To bound the memory, thin bands of declination are dealt out in turn to several shares of the sky,
and one share is searched at a time.
"""

import math

import numpy as np
from numpy.typing import NDArray

from numbasirens.data import Catalog
from numbasirens.data.checks import Floats, logger
from numbasirens.model.directions import unit_vectors

_RADIUS = 2 / 3600  # degrees: covers the offsets between surveys, and positions rounded to 0.001
_FRAME_OFFSET = 0.0015  # the most by which a heliocentric and a CMB-frame redshift differ
_SIGMAS = 3.0
_NEIGHBOURS = 16  # how many of its nearest each row is compared with
_BAND = 100 * _RADIUS
_MARGIN = 5 * _RADIUS  # so that a group on the edge of a band is seen whole
_SHARE_ROWS = 2_000_000
_MOST_SHARES = 64
_SAMPLE_ROWS = 250_000
_COLUMNS = ("ra", "dec", "z", "z_err")

Indices = NDArray[np.int64]


def repeated_rows(catalog: Catalog) -> Indices:
    """The catalog's rows that repeat another galaxy, counted from 0 and in ascending order."""
    shares = min(len(catalog) // _SHARE_ROWS + 1, _MOST_SHARES)
    return np.sort(np.concatenate([_search(catalog, share, shares)[0] for share in range(shares)]))


def warn_of_repeats(source: str, catalog: Catalog) -> None:
    """Tell how many rows of the catalog from `source` are repeats. Of a huge one, search only a sample."""
    shares = 1 if len(catalog) < _SHARE_ROWS else len(catalog) // _SAMPLE_ROWS
    repeats, searched = _search(catalog, 0, shares)
    if shares == 1:
        if len(repeats):
            logger.warning(f"{source}: has {describe_repeats(len(repeats))}")
        return
    sample = f"among {searched:,} galaxies that were searched (`numbasirens inspect` searches all)"
    if len(repeats):
        logger.warning(f"{source}: {sample}, it has {describe_repeats(len(repeats))}")
    else:
        logger.info(f"{source}: no duplicates {sample}")


def describe_repeats(count: int) -> str:
    """What to tell the user of this many repeated rows."""
    return (
        f"{count:,} duplicate row{'s' * (count != 1)} (within 2 arcsec of another, at the same redshift), "
        "and each counts as a further host; `import catalog --drop-duplicates` leaves them out"
    )


def _search(catalog: Catalog, share: int, shares: int) -> tuple[Indices, int]:
    """The repeats in one of so many shares of the sky, and how many rows that share has."""

    def is_inside(dec: Floats) -> NDArray[np.bool_]:
        with np.errstate(invalid="ignore"):  # of NaN, which is left out below
            return np.floor(dec / _BAND).astype(np.int32) % shares == share

    parts, start = [np.empty((1 + len(_COLUMNS), 0))], 0
    for block in catalog.blocks(_COLUMNS):
        dec = block["dec"].astype(float, copy=False)
        near = np.flatnonzero(is_inside(dec - _MARGIN) | is_inside(dec + _MARGIN))
        part = np.array([start + near, *(block[name][near] for name in _COLUMNS)], dtype=float)
        parts.append(part[:, np.isfinite(part).all(axis=0)])
        start += len(block["dec"])
    nearby = np.hstack(parts)
    del parts
    searched = int(is_inside(nearby[2]).sum())
    rows, ra, dec, z, z_err = nearby[:, _has_close_neighbour(nearby[1] % 360, nearby[2])]
    if not len(rows):
        return np.empty(0, np.int64), searched

    group = _groups(ra, dec, z, z_err)
    least_error = np.full(group.max() + 1, np.inf)
    np.minimum.at(least_error, group, z_err)
    best = np.flatnonzero(z_err == least_error[group])
    is_repeat = is_inside(dec)
    is_repeat[best[np.unique(group[best], return_index=True)[1]]] = False
    return rows[is_repeat].astype(np.int64), searched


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
    return crowded


def _groups(ra: Floats, dec: Floats, z: Floats, z_err: Floats) -> Indices:
    """A number for each row, shared by the rows that are one galaxy."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Exact copies are merged first, so that the work stays in proportion if there are thousands of them.
    # Sorting by any irrational mix of the columns brings them together.
    order = np.argsort(ra + math.pi * dec + math.e * z)
    is_new = np.append(True, np.any([np.diff(values[order]) != 0 for values in (ra, dec, z)], axis=0))
    copy_of = np.empty(len(order), np.int64)
    copy_of[order] = np.cumsum(is_new) - 1
    ra, dec, z = (values[order[is_new]] for values in (ra, dec, z))
    z_err = np.maximum.reduceat(z_err[order], np.flatnonzero(is_new))

    # A slight fourth axis makes the nearest among rows of one position those of like redshift.
    radius = math.radians(_RADIUS)
    points = np.column_stack([unit_vectors(ra, dec), 1e-3 * radius * z])
    tree, pairs = KDTree(points), []
    for start in range(0, len(points), _SAMPLE_ROWS):
        _, nearest = tree.query(
            points[start : start + _SAMPLE_ROWS], _NEIGHBOURS, distance_upper_bound=radius
        )
        found = nearest < len(points)
        one, other = start + np.nonzero(found)[0], nearest[found]
        same = np.abs(z[one] - z[other]) < _FRAME_OFFSET + _SIGMAS * np.hypot(z_err[one], z_err[other])
        pairs.append([one[same], other[same]])
    one, other = np.hstack(pairs)
    links = coo_array((np.ones(len(one), dtype=bool), (one, other)), shape=(len(points),) * 2)
    return connected_components(links, directed=False)[1][copy_of]
