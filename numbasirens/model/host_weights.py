"""Host weights w = L^epsilon x_1^epsilon_1 x_2^epsilon_2 ..., and tables over their exponents.

A table holds the logarithm of a weighted sum on a regular grid of exponents, and is read by Lagrange
interpolation along each axis. The sum therefore stays positive, and is exact for a single galaxy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from numbasirens.model.parameter import Parameter
from numbasirens.runtime.compiling import inlined, inner


def exponent_parameters(properties: Sequence[str]) -> tuple[Parameter, ...]:
    """`epsilon`, for luminosity, then `epsilon_<property>` for each further property."""
    further = (Parameter(f"epsilon_{name}", (-3, 3), 0.0, (-10, 10)) for name in properties)
    return (Parameter("epsilon", (-3, 3), 1.0, (-10, 10)), *further)


class ExponentGrid(NamedTuple):
    """A regular grid, flattened with the last axis fastest. A fixed exponent has one node."""

    start: np.ndarray
    step: np.ndarray
    size: np.ndarray
    points: int  # that a reading takes along each axis


class Stencil(NamedTuple):
    """The nodes that one point reads, their weights (row 0) and the weights' derivatives (row 1 + axis)."""

    node: np.ndarray
    weight: np.ndarray


def exponent_grid(
    ranges: Sequence[tuple[float, float]], steps: Sequence[float], points: int = 4
) -> ExponentGrid:
    """A grid that spans `ranges` with at most these `steps`, to be read through so many `points`."""
    low, high = np.array(ranges, dtype=float).T.copy()
    size = np.where(high > low, np.maximum(np.ceil((high - low) / steps) + 1, points), 1).astype(np.int64)
    return ExponentGrid(low, np.where(high > low, (high - low) / np.maximum(size - 1, 1), 1.0), size, points)


def grid_points(grid: ExponentGrid) -> np.ndarray:
    """The exponents at every node: (node, axis)."""
    return grid.start + grid.step * np.indices(tuple(grid.size)).reshape(len(grid.size), -1).T


def allocate_stencil(grid: ExponentGrid) -> Stencil:
    """Room for `fill_stencil`."""
    count = int(np.prod(np.minimum(grid.size, grid.points)))
    return Stencil(np.zeros(count, np.int64), np.zeros((1 + len(grid.size), count)))


def read_table(grid: ExponentGrid, table: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Interpolate `table`, whose first axis is the node."""
    stencil = allocate_stencil(grid)
    fill_stencil(grid, np.ascontiguousarray(exponents, dtype=float), stencil)
    return np.tensordot(stencil.weight[0], table[stencil.node], 1)


@inlined
def _lagrange(t: float, node: int, points: int) -> tuple[float, float]:
    """The polynomial that is 1 at `node` and 0 at the others of 0 to `points` - 1, and its derivative."""
    value, slope = 1.0, 0.0
    for other in range(points):
        if other != node:
            slope = (slope * (t - other) + value) / (node - other)
            value *= (t - other) / (node - other)
    return value, slope


@inner
def fill_stencil(grid: ExponentGrid, exponents: np.ndarray, stencil: Stencil) -> None:
    """The stencil at `exponents`."""
    nodes, weights, filled = stencil.node, stencil.weight, 1
    nodes[0] = 0
    for row in range(len(weights)):
        weights[row, 0] = 1.0
    for axis in range(len(grid.size)):  # each axis copies the corners so far, once for each of its points
        points = min(grid.points, grid.size[axis])
        position = (exponents[axis] - grid.start[axis]) / grid.step[axis]
        first = min(max(math.floor(position) + 1 - points // 2, 0), grid.size[axis] - points)
        for point in range(points - 1, -1, -1):
            value, slope = _lagrange(position - first, point, points)
            for corner in range(filled):
                nodes[point * filled + corner] = nodes[corner] * grid.size[axis] + first + point
                for row in range(len(weights)):
                    factor = slope / grid.step[axis] if row == 1 + axis else value
                    weights[row, point * filled + corner] = weights[row, corner] * factor
        filled *= points


@inlined
def contract(stencil: Stencil, row: int, table: np.ndarray) -> float:
    """A one-dimensional table's value (`row` 0) or its derivative along an axis (`row` 1 + axis)."""
    total = 0.0
    for corner in range(len(stencil.node)):
        total += stencil.weight[row, corner] * table[stencil.node[corner]]
    return total


@inlined
def nearest_node(grid: ExponentGrid, exponents: np.ndarray) -> int:
    """The node closest to `exponents`."""
    node = 0
    for axis in range(len(grid.size)):
        index = math.floor((exponents[axis] - grid.start[axis]) / grid.step[axis] + 0.5)
        node = node * grid.size[axis] + min(max(index, 0), grid.size[axis] - 1)
    return node
