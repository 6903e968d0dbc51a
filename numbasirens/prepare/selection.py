"""The found injections as the selection sum reads them, and a few thousand merged ones for the force."""

from typing import NamedTuple

import numpy as np

from numbasirens.data import Injections
from numbasirens.prepare.depths import DEPTH_NODES, DEPTH_STEP, DEPTHS, FIRST_DEPTH, REDSHIFT, depth_table
from numbasirens.prepare.grid import CatalogGrid

# The lattice in ln m has room below any mass for its ln(1 + z), so an index never leaves the tables.
FIRST_LOG_MASS, MASS_STEP, MASS_NODES = -12.0, 1 / 2048, 2**16
_LIGHTEST, _HEAVIEST = 0.01, 1e8
COARSE_STRIDE = 50
_SLICES, _PRIMARY_GROUPS, _RATIO_GROUPS = 16, 36, 3


class Rounded(NamedTuple):
    """The found injections in order of distance. Each lies at one of the distances in `log_distance`."""

    log_distance: np.ndarray
    log_top_weight: np.ndarray  # the largest log_weight at each distance
    node: np.ndarray  # the index into `log_distance`
    masses: np.ndarray  # detector frame: nodes of the lattice in ln m, 16 bits each, m1 in the low ones
    log_weight: np.ndarray  # -ln(total_generated * draw density in m1, m2 and ln dL)

    def log_masses(self) -> np.ndarray:
        """ln m1 and ln m2."""
        return FIRST_LOG_MASS + MASS_STEP * np.array([self.masses & 0xFFFF, self.masses >> 16])


class Merged(NamedTuple):
    """Groups of injections, laid out like `Rounded`."""

    log_distance: np.ndarray
    log_top_weight: np.ndarray
    node: np.ndarray
    log_mass_1: np.ndarray
    log_mass_2: np.ndarray
    log_weight: np.ndarray


class Sight(NamedTuple):
    """The catalog's line of sight on a uniform lattice in depth."""

    first_depth: float
    step: float
    log_overdensity: np.ndarray  # (exponent node, depth)
    shell: np.ndarray  # (depth,)


def arrange_injections(injections: Injections) -> Rounded:
    """Round distances to 0.2% and masses to 0.05%.

    That changes a term at random by a few parts in a thousand, where terms scatter by their own size.
    """
    log_distance = np.log(injections.luminosity_distance)
    rounded, node = np.unique(np.round(log_distance / DEPTH_STEP), return_inverse=True)
    log_weight = -injections.log_pdraw - log_distance - np.log(injections.total_generated)
    # The sum has a factor dL^3 from the volume, which this keeps at its unrounded value.
    log_weight += 3 * (log_distance - rounded[node] * DEPTH_STEP)
    order = np.argsort(node, kind="stable")
    log_masses = np.log(np.clip([injections.mass_1[order], injections.mass_2[order]], _LIGHTEST, _HEAVIEST))
    first, second = np.round((log_masses - FIRST_LOG_MASS) / MASS_STEP).astype(np.uint32)
    node, log_weight = node[order].astype(np.uint32), log_weight[order].astype(np.float32)
    return Rounded(
        rounded * DEPTH_STEP, _top_weights(node, log_weight), node, first | second << 16, log_weight
    )


def _top_weights(node: np.ndarray, log_weight: np.ndarray) -> np.ndarray:
    return np.maximum.reduceat(log_weight, np.searchsorted(node, np.arange(node[-1] + 1))).astype(float)


def with_weights(merged: Merged, log_weight: np.ndarray) -> Merged:
    """The same groups with other weights."""
    return merged._replace(log_top_weight=_top_weights(merged.node, log_weight), log_weight=log_weight)


def line_of_sight(grid: CatalogGrid, found: Rounded, shifts: tuple[float, float], stride: int = 1) -> Sight:
    """The part of the grid that the injections can reach, smoothed over `stride` nodes."""
    low, high = (found.log_distance[[0, -1]] + shifts - FIRST_DEPTH) / DEPTH_STEP
    first = int(np.clip(low - 2 * stride, 0, DEPTH_NODES - 2 * stride))
    nodes = slice(first, int(np.clip(high + 3 * stride, first + 2 * stride, DEPTH_NODES)))
    shell = grid.shell_of(depth_table(grid.survey.omega_m)[nodes, REDSHIFT][::stride]).astype(np.uint32)
    return Sight(float(DEPTHS[first]), DEPTH_STEP * stride, grid.log_overdensity(nodes, stride), shell)


def merge_injections(
    found: Rounded, importance: np.ndarray, log_stretch: np.ndarray
) -> tuple[Merged, np.ndarray]:
    """Merge injections of like distance and source masses, most finely where `importance` is.

    `importance` is each injection's typical share of the selection sum and `log_stretch` each distance's
    typical ln(1 + z). Returns the groups, with summed weights, and each one's share of the sum.
    """
    stride = 1 + len(found.node) // 400_000
    node, importance = found.node[::stride], importance[::stride] / importance[::stride].sum() + 1e-30
    primary, secondary = (mass[::stride] - log_stretch[node] for mass in found.log_masses())
    # Splitting by the square root keeps groups narrow in the tails too, where populations differ most.
    measure = np.sqrt(importance)
    distance_slice = group = _split(np.zeros(len(node), np.int64), found.log_distance[node], measure, _SLICES)
    group = _split(
        _split(group, primary, measure, _PRIMARY_GROUPS), secondary - primary, measure, _RATIO_GROUPS
    )

    def mean(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, importance * values) / np.bincount(labels, importance)

    log_distance = mean(distance_slice, found.log_distance[node])
    merged_node = np.round(mean(group, distance_slice)).astype(np.uint32)
    stretch = np.interp(log_distance, found.log_distance, log_stretch)[merged_node]
    weights = np.exp(found.log_weight[::stride] + 3 * found.log_distance[node])
    log_weight = np.log(stride * np.bincount(group, weights)) - 3 * log_distance[merged_node]
    columns = mean(group, primary) + stretch, mean(group, secondary) + stretch, log_weight
    return Merged(log_distance, _top_weights(merged_node, log_weight), merged_node, *columns), np.bincount(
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
