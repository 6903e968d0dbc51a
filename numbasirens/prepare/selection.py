"""The found injections as the selection sum reads them, and a few thousand merged ones for the force."""

from typing import NamedTuple

import numpy as np

from numbasirens.data import Injections
from numbasirens.prepare.depths import DEPTH_NODES, DEPTH_STEP, DEPTHS, FIRST_DEPTH, REDSHIFT, depth_table
from numbasirens.prepare.grid import CatalogGrid

COARSE_STRIDE = 50
_SLICES, _PRIMARY_GROUPS, _RATIO_GROUPS = 16, 36, 3


class Found(NamedTuple):
    """Injections in order of distance. Each lies at one of the distances in `log_distance`."""

    log_distance: np.ndarray
    log_top_weight: np.ndarray  # the largest log_weight at each distance
    node: np.ndarray  # the index into `log_distance`
    log_mass_1: np.ndarray  # detector frame
    log_mass_2: np.ndarray
    log_weight: np.ndarray  # -ln(total_generated * draw density in m1, m2 and ln dL)


class Sight(NamedTuple):
    """The catalog's line of sight on a uniform lattice in depth."""

    first_depth: float
    step: float
    log_overdensity: np.ndarray  # (exponent node, depth)
    shell: np.ndarray  # (depth,)


def arrange_injections(injections: Injections) -> Found:
    """Round each distance to 0.2%, which changes a term by about 0.1%, at random."""
    log_distance = np.log(injections.luminosity_distance)
    rounded, node = np.unique(np.round(log_distance / DEPTH_STEP), return_inverse=True)
    log_weight = -injections.log_pdraw - log_distance - np.log(injections.total_generated)
    # The sum has a factor dL^3 from the volume, which this keeps at its unrounded value.
    log_weight += 3 * (log_distance - rounded[node] * DEPTH_STEP)
    order = np.argsort(node, kind="stable")
    columns = np.log(injections.mass_1), np.log(injections.mass_2), log_weight
    return _found(
        rounded * DEPTH_STEP, node[order], *(column[order].astype(np.float32) for column in columns)
    )


def _found(log_distance: np.ndarray, node: np.ndarray, *columns: np.ndarray) -> Found:
    top = np.maximum.reduceat(columns[2], np.searchsorted(node, np.arange(len(log_distance))))
    return Found(log_distance, top.astype(float), node.astype(np.uint32), *columns)


def with_weights(found: Found, log_weight: np.ndarray) -> Found:
    """The same injections with other weights."""
    return _found(
        found.log_distance, found.node, found.log_mass_1, found.log_mass_2, log_weight.astype(np.float32)
    )


def line_of_sight(grid: CatalogGrid, found: Found, shifts: tuple[float, float], stride: int = 1) -> Sight:
    """The part of the grid that the injections can reach, smoothed over `stride` nodes."""
    low, high = (found.log_distance[[0, -1]] + shifts - FIRST_DEPTH) / DEPTH_STEP
    first = int(np.clip(low - 2 * stride, 0, DEPTH_NODES - 2 * stride))
    nodes = slice(first, int(np.clip(high + 3 * stride, first + 2 * stride, DEPTH_NODES)))
    shell = grid.shell_of(depth_table(grid.survey.omega_m)[nodes, REDSHIFT][::stride]).astype(np.uint32)
    return Sight(float(DEPTHS[first]), DEPTH_STEP * stride, grid.log_overdensity(nodes, stride), shell)


def merge_injections(
    found: Found, importance: np.ndarray, log_stretch: np.ndarray
) -> tuple[Found, np.ndarray]:
    """Merge injections of like distance and source masses, most finely where `importance` is.

    `importance` is each injection's typical share of the selection sum and `log_stretch` each distance's
    typical ln(1 + z). Returns the merged set, with its members' weights summed, and each one's share of the sum.
    """
    stride = 1 + len(found.node) // 400_000
    node, importance = found.node[::stride], importance[::stride] / importance[::stride].sum() + 1e-30
    primary, secondary = (mass[::stride] - log_stretch[node] for mass in (found.log_mass_1, found.log_mass_2))
    # Splitting by the square root keeps groups narrow in the tails too, where populations differ most.
    measure = np.sqrt(importance)
    distance_slice = group = _split(np.zeros(len(node), np.int64), found.log_distance[node], measure, _SLICES)
    group = _split(
        _split(group, primary, measure, _PRIMARY_GROUPS), secondary - primary, measure, _RATIO_GROUPS
    )

    def mean(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, importance * values) / np.bincount(labels, importance)

    log_distance = mean(distance_slice, found.log_distance[node])
    merged_node = np.round(mean(group, distance_slice)).astype(np.int64)
    stretch = np.interp(log_distance, found.log_distance, log_stretch)[merged_node]
    weights = np.exp(found.log_weight[::stride] + 3 * found.log_distance[node])
    log_weight = np.log(stride * np.bincount(group, weights)) - 3 * log_distance[merged_node]
    columns = mean(group, primary) + stretch, mean(group, secondary) + stretch, log_weight
    return _found(log_distance, merged_node, *(x.astype(np.float32) for x in columns)), np.bincount(
        group, importance
    )


def _split(group: np.ndarray, values: np.ndarray, measure: np.ndarray, parts: int) -> np.ndarray:
    """Cut each group into up to `parts` of equal `measure` along `values`, numbered in order."""
    order = np.argsort(group * (np.ptp(values) + 1) + values)
    totals = np.bincount(group, measure)
    before = np.cumsum(measure[order]) - measure[order] / 2 - (np.cumsum(totals) - totals)[group[order]]
    label = group[order] * parts + np.clip(before / totals[group[order]] * parts, 0, parts - 1).astype(
        np.int64
    )
    result = np.empty_like(group)
    result[order] = np.cumsum(np.diff(label, prepend=label[0]) != 0)
    return result
