"""Smooth densities and credible contours of samples, for drawing only."""

from functools import cache
from typing import Any

import numpy as np
from contourpy import contour_generator
from numpy.typing import NDArray

_CELLS = 96
_BANDWIDTHS = (1.0, 1.5, 2.2, 3.2, 4.6)  # in cells


@cache
def _smoother(bandwidth: float, cells: int) -> NDArray[np.float64]:
    offsets = np.subtract.outer(np.arange(cells), np.arange(cells)) / bandwidth
    return np.where(abs(offsets) < 6, np.exp(-0.5 * offsets**2), 0.0) / (bandwidth * np.sqrt(2 * np.pi))


def smooth_curve(values: NDArray[Any], low: float, high: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Positions between `low` and `high`, and the density of `values` at them."""
    density, edges = np.histogram(values, _CELLS, (low, high))
    smoother = _smoother(3.2 if len(values) < 10_000 else 1.5, _CELLS)
    smooth = smoother @ density / smoother.sum(axis=1)
    return (edges[1:] + edges[:-1]) / 2, smooth / (len(values) * (edges[1] - edges[0]))


def box_outlines(
    points: NDArray[Any], limits: NDArray[Any], shares: tuple[float, ...]
) -> list[tuple[NDArray[Any], NDArray[Any]]]:
    """Closed curves round each of `shares` of `points` (n, 2), whose density may end sharply at `limits`."""
    start, step = limits[:, 0], (limits[:, 1] - limits[:, 0]) / _CELLS
    cells = _cells(points, start, step)
    grid = _fitting_smoother(cells[0]) @ _counts(cells) @ _fitting_smoother(cells[1]).T
    levels = np.quantile(grid[cells], 1 - np.array(shares))
    return [tuple((start + step * _outline(np.pad(grid, 1, "edge"), level, -1)).T) for level in levels]


def _fitting_smoother(cells: NDArray[Any]) -> NDArray[np.float64]:
    """A smoother for one axis, narrow if the draws have narrow modes. It does not dip at a prior's edge."""
    first, second = (np.bincount(half, minlength=_CELLS) for half in np.array_split(cells, 2))

    def edge_corrected(bandwidth: float) -> NDArray[np.float64]:
        return _smoother(bandwidth, _CELLS) / _smoother(bandwidth, _CELLS).sum(axis=1, keepdims=True)

    def foresight(bandwidth: float) -> float:
        predicted = edge_corrected(bandwidth) @ first + 0.1
        return second @ np.log(predicted / predicted.sum())

    return edge_corrected(1.5 * max(_BANDWIDTHS[:-1], key=foresight))  # two dimensions need more than one


def _cells(points: NDArray[Any], start: NDArray[Any], step: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    return tuple(np.clip((points - start) / step, 0, _CELLS - 1).astype(int).T)


def _counts(cells: tuple[NDArray[Any], ...]) -> NDArray[Any]:
    return np.bincount(cells[0] * _CELLS + cells[1], minlength=_CELLS**2).reshape(_CELLS, _CELLS)


def _outline(grid: NDArray[Any], level: float, first: int = 0) -> NDArray[Any]:
    """The contour's corners in cell widths, on a grid whose first cell has the index `first`."""
    closed = np.pad(grid, 1).T  # zeros all round close every curve
    (corners,) = contour_generator(z=closed, line_type="ChunkCombinedNan").lines(level)[0]
    return np.empty((0, 2)) if corners is None else np.asarray(corners) + first - 0.5


class PlaneDensity:
    """A kernel estimate of how many samples lie in a unit of area.

    The grid is stretched along the samples' own axes, so that a thin arc stays thin, and the bandwidth is
    the one that best predicts each sample from the others. `at_samples` are those predictions: a contour at
    their quantile encloses the right share of the probability, however much the smoothing blurs.
    """

    def __init__(self, x: NDArray[Any], y: NDArray[Any]) -> None:
        points = np.column_stack([x, y]).astype(np.float64)
        self._centre = points.mean(axis=0)
        scale = np.maximum(points.std(axis=0), 1e-9)
        scaled = (points - self._centre) / scale
        axes = np.linalg.eigh(scaled.T @ scaled)[1]
        turned = scaled @ axes
        low, high = np.quantile(turned, [0.001, 0.999], axis=0)
        span = np.maximum(high - low, 1e-3)
        self._step, self._start = 1.3 * span / _CELLS, low - 0.15 * span
        self._to_plane = axes.T * scale
        cells = _cells(turned, self._start, self._step)
        counts = _counts(cells)

        def estimate(bandwidth: float) -> tuple[NDArray[Any], NDArray[Any]]:
            smoother = _smoother(bandwidth, _CELLS)
            grid = smoother @ counts @ smoother
            return grid, np.maximum(grid[cells] - smoother[0, 0] ** 2, 0)

        floor = 1 / _CELLS**2  # or one stray sample would choose the bandwidth
        grid, others = max(map(estimate, _BANDWIDTHS), key=lambda pair: np.log(pair[1] + floor).sum())
        cell_area = self._step.prod() * scale.prod()
        self._grid = grid / cell_area
        self.at_samples = others / cell_area

    def outline(self, level: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """The closed curves on which the density equals `level`, separated by NaN."""
        corners = _outline(self._grid, max(level, 1e-4 * self._grid.max()))
        x, y = ((self._start + corners * self._step) @ self._to_plane + self._centre).T
        return x, y
