"""Weighted sums over the whole catalog, at every node of the exponent grid, a chunk at a time."""

import math

import numpy as np

from numbasirens.model.host_weights import ExponentGrid
from numbasirens.prepare.depths import DEPTH_NODES, DEPTH_STEP, LOG_VOLUME, REDSHIFT
from numbasirens.prepare.hosts import Hosts
from numbasirens.runtime.compiling import inner, kernel
from numbasirens.runtime.elementary import exp

_SMOOTHING = 0.6 * DEPTH_STEP  # sigma_z / z below which the lattice could not sample a Gaussian
_WIDTH_CLASS = 0.1  # galaxies share one redshift posterior if their errors agree to this in the logarithm,
_BINS_PER_WIDTH = 4  # and their redshifts to this fraction of the error


class Tally:
    """`by_shell[region, shell, node]` sums w; `by_depth[depth, node]` sums w times the redshift posterior."""

    def __init__(self, grid: ExponentGrid, regions: int, shell_edges: np.ndarray, depths: np.ndarray) -> None:
        self.grid, self.shell_edges, self.depths = grid, shell_edges, depths
        nodes = int(np.prod(grid.size))
        self.by_shell = np.zeros((regions, len(shell_edges) - 1, nodes))
        self.by_depth = np.zeros((DEPTH_NODES, nodes))  # takes memory only where it is written
        self.first_depth, self.end_depth = DEPTH_NODES, 0

    def add(self, hosts: Hosts) -> None:
        width = np.hypot(hosts.z_err, _SMOOTHING * hosts.z)
        width_class = np.floor(np.log(width) / _WIDTH_CLASS)
        key = np.floor(hosts.z * _BINS_PER_WIDTH * np.exp(-_WIDTH_CLASS * width_class)) * 512 + width_class
        order = np.argsort(key)
        bounds = np.concatenate([[0], np.flatnonzero(np.diff(key[order])) + 1, [len(key)]])
        z, width = (np.add.reduceat(x[order], bounds[:-1]) / np.diff(bounds) for x in (hosts.z, width))
        reach = np.searchsorted(
            self.depths[:, REDSHIFT], [np.maximum(z - 5 * width, width / 100), z + 6 * width]
        )
        self.first_depth = min(self.first_depth, int(reach.min()))
        self.end_depth = max(self.end_depth, int(reach.max()))

        shells, nodes = self.by_shell.shape[1:]
        slot = hosts.region.astype(np.int64) * shells + np.searchsorted(
            self.shell_edges[1:-1], hosts.listed_z, "right"
        )
        galaxies = hosts.log_properties[order], hosts.share[order], slot[order]
        totals = self.by_shell.reshape(-1, nodes), self.by_depth
        work = np.empty(nodes), np.empty(nodes), np.empty(DEPTH_NODES)
        _add_groups(self.grid, self.depths, galaxies, (bounds, z, width, reach), totals, work)


@inner
def _node_weights(grid: ExponentGrid, log_properties: np.ndarray, share: float, out: np.ndarray) -> None:
    """share * w at every node: a geometric series along each axis."""
    log_first = 0.0
    for axis in range(len(grid.size)):
        log_first += grid.start[axis] * log_properties[axis]
    out[0], filled = share * exp(log_first), 1
    for axis in range(len(grid.size) - 1, -1, -1):
        ratio, length, known = exp(grid.step[axis] * log_properties[axis]), filled * grid.size[axis], filled
        while known < length:  # doubling, so that the products do not wait for one another
            for i in range(min(known, length - known)):
                out[known + i] = out[i] * ratio
            known, ratio = 2 * known, ratio * ratio
        filled = length


@kernel
def _add_groups(
    grid: ExponentGrid, depths: np.ndarray, galaxies: tuple, groups: tuple, totals: tuple, work: tuple
) -> None:
    log_properties, share, slot = galaxies
    bounds, z, width, reach = groups
    by_shell, by_depth = totals
    weights, group_weights, posterior = work
    for group in range(len(z)):
        for node in range(len(weights)):
            group_weights[node] = 0.0
        for galaxy in range(bounds[group], bounds[group + 1]):
            _node_weights(grid, log_properties[galaxy], share[galaxy], weights)
            shell = by_shell[slot[galaxy]]
            for node in range(len(weights)):
                group_weights[node] += weights[node]
                shell[node] += weights[node]
        total = 0.0
        for i in range(reach[0, group], reach[1, group]):
            residual = (depths[i, REDSHIFT] - z[group]) / width[group]
            posterior[i] = math.exp(depths[i, LOG_VOLUME] - residual * residual / 2)
            total += posterior[i]
        for i in range(reach[0, group], reach[1, group]):
            row, portion = by_depth[i], posterior[i] / total
            for node in range(len(weights)):
                row[node] += portion * group_weights[node]
