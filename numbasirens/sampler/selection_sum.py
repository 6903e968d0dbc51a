"""The exact selection sum over every found injection: three table look-ups and an exponential each."""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.compiling import inlined, kernel, summing_kernel
from numbasirens.model.elementary import exp_single, reinterpret
from numbasirens.model.mass.tables import MassGrid
from numbasirens.prepare.selection import Found
from numbasirens.sampler.distances import Distances, allocate_distances, update_distances
from numbasirens.sampler.population import MOST_CELLS, Population
from numbasirens.sampler.target import Target

_LEAST_TOTAL = 1e-18  # terms vanish below e^-60, so a smaller sum cannot be trusted


class SelectionWork(NamedTuple):
    """Tables of single-precision pairs. `packed` is the same memory, so that one load fetches a pair."""

    distances: Distances
    pairs: np.ndarray  # (3, node, 2): (ln A, its rise), (ln B, its rise), (ln C, ln(1 + z))
    packed: np.ndarray  # (3, node)


def allocate_selection(target: Target) -> SelectionWork:
    """Work arrays for `log_selection`."""
    count = len(target.selection.found.log_distance)
    pairs = np.zeros((3, max(count, MOST_CELLS + 1), 2), np.float32)
    return SelectionWork(
        allocate_distances(target.selection.sight, count), pairs, pairs.view(np.int64)[..., 0]
    )


@inlined
def _unpack(pair: np.int64) -> tuple[np.float32, np.float32]:
    return reinterpret(np.int32(pair)), reinterpret(np.int32(pair >> 32))


@inlined
def _look_up(table: np.ndarray, squared: np.float32, limit: np.float32) -> np.float32:
    squared = squared if squared > np.float32(0) else np.float32(0)
    position = np.sqrt(squared if squared < limit else limit)
    cell = np.int32(position)
    value, rise = _unpack(table[np.uint32(cell)])
    return value + (position - np.float32(cell)) * rise


@inlined
def injection_term(found: Found, grid: MassGrid, packed: np.ndarray, j: int) -> np.float32:
    """One injection's term, divided by the common factor that `pack_tables` returned."""
    single = np.float32
    log_factor, stretch = _unpack(packed[2, found.node[j]])
    first = (found.log_mass_1[j] - stretch - single(grid.low_1)) * single(grid.scale_1)
    second = (found.log_mass_2[j] - stretch - single(grid.low_2)) * single(grid.scale_2)
    limit = single(grid.cells**2)
    log_term = _look_up(packed[0], first, limit) + _look_up(packed[1], second, limit)
    term = exp_single(log_term + log_factor + found.log_weight[j])
    return term if (first >= single(0)) & (first <= limit) & (second >= single(0)) else single(0)


@kernel
def pack_tables(found: Found, grid: MassGrid, population: Population, work: SelectionWork) -> float:
    """Fill the pairs, and return ln of the factor taken out to keep them in single-precision range."""
    for body in range(2):
        table, pairs = population.masses.log_factor[body, 0], work.pairs[body]
        for i in range(grid.cells):
            pairs[i, 0], pairs[i, 1] = table[i], table[i + 1] - table[i]
        pairs[grid.cells, 0], pairs[grid.cells, 1] = table[grid.cells], 0.0
    distances, offset = work.distances, -1e300
    for k in range(len(found.log_distance)):
        offset = max(offset, distances.log_factor[k] + found.log_top_weight[k])
    offset -= 20
    for k in range(len(found.log_distance)):
        work.pairs[2, k, 0], work.pairs[2, k, 1] = distances.log_factor[k] - offset, distances.log_stretch[k]
    return offset


@summing_kernel
def _sum_terms(found: Found, grid: MassGrid, packed: np.ndarray) -> tuple[float, float]:
    total = squares = 0.0
    for j in range(len(found.node)):
        term = float(np.float64(injection_term(found, grid, packed, j)))
        total += term
        squares += term * term
    return total, squares


@kernel
def log_selection(
    target: Target, grid: MassGrid, population: Population, work: SelectionWork
) -> tuple[float, float]:
    """ln xi, up to the population's normalisation, and the variance of N ln xi.

    Both are infinite where the injections say nothing about the population.
    """
    selection = target.selection
    if not update_distances(
        target.sources.depths, selection.sight, selection.found, population, work.distances
    ):
        return math.inf, math.inf
    offset = pack_tables(selection.found, grid, population, work)
    total, squares = _sum_terms(selection.found, grid, work.packed)
    if total < _LEAST_TOTAL:
        return math.inf, math.inf
    variance = len(target.sources.events) ** 2 * (squares / total**2 - 1 / selection.total_generated)
    return math.log(total) + offset, variance


@kernel
def selection_terms(found: Found, grid: MassGrid, work: SelectionWork, out: np.ndarray) -> None:
    """Each injection's term of the latest `log_selection`, up to a common factor."""
    for j in range(len(found.node)):
        out[j] = injection_term(found, grid, work.packed, j)
