"""Host weights w = L^epsilon x_1^epsilon_1 x_2^epsilon_2 ..., and tables over their exponents.

A table holds the logarithm of a weighted sum on a regular grid of exponents, and is read by cubic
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


class Stencil(NamedTuple):
    """The nodes that one point reads, their weights (row 0) and the weights' derivatives (row 1 + axis)."""

    node: np.ndarray
    weight: np.ndarray


def exponent_grid(
    ranges: Sequence[tuple[float, float]], steps: Sequence[float], fewest: int = 4
) -> ExponentGrid:
    """A grid that spans `ranges` with at most these `steps`."""
    low, high = np.array(ranges, dtype=float).T.copy()
    size = np.where(high > low, np.maximum(np.ceil((high - low) / steps) + 1, fewest), 1).astype(np.int64)
    return ExponentGrid(low, np.where(high > low, (high - low) / np.maximum(size - 1, 1), 1.0), size)


def grid_points(grid: ExponentGrid) -> np.ndarray:
    """The exponents at every node: (node, axis)."""
    return grid.start + grid.step * np.indices(tuple(grid.size)).reshape(len(grid.size), -1).T


def allocate_stencil(grid: ExponentGrid) -> Stencil:
    """Room for `fill_stencil`."""
    count = 4 ** int(np.sum(grid.size > 1))
    return Stencil(np.zeros(count, np.int64), np.zeros((1 + len(grid.size), count)))


def read_table(grid: ExponentGrid, table: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Interpolate `table`, whose first axis is the node."""
    stencil = allocate_stencil(grid)
    fill_stencil(grid, np.ascontiguousarray(exponents, dtype=float), stencil)
    return np.tensordot(stencil.weight[0], table[stencil.node], 1)


@inlined
def _lagrange(t: float, node: int) -> tuple[float, float]:
    """The cubic that is 1 at `node` and 0 at the others of 0, 1, 2, 3, and its derivative."""
    value, slope = 1.0, 0.0
    for other in range(4):
        if other != node:
            slope = (slope * (t - other) + value) / (node - other)
            value *= (t - other) / (node - other)
    return value, slope


@inner
def fill_stencil(grid: ExponentGrid, exponents: np.ndarray, stencil: Stencil) -> None:
    """The stencil at `exponents`."""
    for corner in range(len(stencil.node)):
        node, digits = 0, corner
        for row in range(stencil.weight.shape[0]):
            stencil.weight[row, corner] = 1.0
        for axis in range(len(grid.size)):
            index, value, slope = 0, 1.0, 0.0
            if grid.size[axis] > 1:
                position = (exponents[axis] - grid.start[axis]) / grid.step[axis]
                first = min(max(math.floor(position) - 1, 0), grid.size[axis] - 4)
                value, slope = _lagrange(position - first, digits % 4)
                index, digits = first + digits % 4, digits // 4
            node = node * grid.size[axis] + index
            for row in range(stencil.weight.shape[0]):
                stencil.weight[row, corner] *= slope / grid.step[axis] if row == 1 + axis else value
        stencil.node[corner] = node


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
