"""The selection sum's factor that depends on distance alone.

C(dL) = psi / (1 + z)^3 V_R p_gal(z) dz / d ln dL, so that an injection's term is A(m1) B(m2) C(dL) times
its weight.
"""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.model.priors import GAMMA, HUBBLE, KAPPA, XI_0, XI_N, Z_PEAK
from numbasirens.model.propagation import log_ratio
from numbasirens.model.rate import log_rate, log_rate_gradient
from numbasirens.prepare.depths import LOG_STRETCH, LOG_VOLUME, STRETCH_SLOPE, at_depth, locate_uniform
from numbasirens.prepare.selection import Sight
from numbasirens.runtime.compiling import inlined, inner
from numbasirens.runtime.elementary import clamp, exp, log
from numbasirens.sampler.density.population import Population
from numbasirens.sampler.density.target import LOG_LIGHT_SPEED

_LEAST_GROWTH = 0.05  # d ln dL_GW / d ln dL; below it a distance no longer fixes a redshift


class Distances(NamedTuple):
    """Work arrays: the first two along a `Sight`, the rest along the injections' distances."""

    listed: np.ndarray  # the catalog's share of W per unit volume
    density: np.ndarray  # V_R p_gal / j
    depth: np.ndarray
    log_stretch: np.ndarray
    growth: np.ndarray  # d ln dL_GW / d depth
    overdensity: np.ndarray
    log_factor: np.ndarray
    factor_pull: np.ndarray  # a total's derivatives in log_factor
    stretch_pull: np.ndarray  # and in log_stretch, through the masses


def allocate_distances(sight: Sight, count: int) -> Distances:
    """Room for `count` distances."""
    return Distances(*np.zeros((2, len(sight.shell))), *np.zeros((7, count)))


@inlined
def _on_sight(sight: Sight, depth: float) -> tuple[int, float]:
    cell, fraction = locate_uniform(depth, sight.first_depth, sight.step, len(sight.shell))
    return cell, clamp(fraction, 0.0, 1.0)


@inner
def _solve_depths(depths: np.ndarray, values: np.ndarray, count: int, work: Distances) -> bool:
    """Replace each depth + ln Xi by its depth, by Newton's method. False if that is not one-to-one."""
    offset = 0.0
    for k in range(count):
        seen = work.depth[k]
        for _ in range(50):
            stretch = at_depth(depths, LOG_STRETCH, seen - offset)[0]
            stretch_slope = at_depth(depths, STRETCH_SLOPE, seen - offset)[0]
            ratio, ratio_slope, _, _ = log_ratio(stretch, values[XI_0], values[XI_N])
            growth = work.growth[k] = 1 + ratio_slope * stretch_slope
            if growth < _LEAST_GROWTH:
                return False
            error = ratio - offset
            offset += clamp(error / growth, -0.3, 0.3)
            if abs(error) < 1e-7:
                break
        work.depth[k] = seen - offset
    return True


@inner
def update_distances(
    depths: np.ndarray, sight: Sight, log_distance: np.ndarray, population: Population, work: Distances
) -> bool:
    """ln C and ln(1 + z) at each `log_distance`, which must rise. False where the model has no meaning."""
    values, galaxies, count = population.values, population.galaxies, len(log_distance)
    shift = math.log(values[HUBBLE]) - LOG_LIGHT_SPEED
    for k in range(count):
        work.depth[k], work.growth[k] = log_distance[k] + shift, 1.0
    if values[XI_0] != 1 and not _solve_depths(depths, values, count, work):
        return False

    low, high = np.int64(_on_sight(sight, work.depth[0])[0]), _on_sight(sight, work.depth[count - 1])[0] + 2
    listed, density, shell = work.listed[low:high], work.density[low:high], sight.shell[low:high]
    for i in range(len(listed)):
        listed[i] = 0.0
    for corner in range(len(galaxies.stencil.node)):
        weight, table = (
            galaxies.stencil.weight[0, corner],
            sight.log_overdensity[galaxies.stencil.node[corner], low:high],
        )
        for i in range(len(listed)):
            listed[i] += weight * table[i]
    for i in range(len(listed)):
        listed[i] = exp(listed[i])
    covered = galaxies.sight[len(galaxies.sight) - 1]
    for i in range(len(listed)):
        density[i] = covered * listed[i] + galaxies.sight[shell[i]]

    for k in range(count):
        cell, fraction = _on_sight(sight, work.depth[k])
        work.overdensity[k] = (1 - fraction) * work.density[cell] + fraction * work.density[
            np.uint64(cell + 1)
        ]
        work.log_stretch[k] = at_depth(depths, LOG_STRETCH, work.depth[k])[0]
        work.log_factor[k] = at_depth(depths, LOG_VOLUME, work.depth[k])[0]
    gamma, kappa, log_peak = values[GAMMA], values[KAPPA], math.log1p(values[Z_PEAK])
    for k in range(count):
        rate = log_rate(work.log_stretch[k], gamma, kappa, log_peak) - 3 * work.log_stretch[k]
        work.log_factor[k] += rate + log(work.overdensity[k] / work.growth[k])
    return True


@inner
def add_distance_slopes(
    depths: np.ndarray, sight: Sight, count: int, population: Population, work: Distances
) -> None:
    """Pass the pulls on to the parameters' slopes and to the galaxy terms."""
    values, slopes, galaxies = population.values, population.slopes, population.galaxies
    gamma, kappa, log_peak = values[GAMMA], values[KAPPA], math.log1p(values[Z_PEAK])
    stencil, last, xi_0, xi_n = galaxies.stencil, len(galaxies.sight) - 1, values[XI_0], values[XI_N]
    first_exponent = len(values) - len(galaxies.shifted)
    for k in range(count):
        pull, stretch, depth = work.factor_pull[k], work.log_stretch[k], work.depth[k]
        if pull == 0:
            continue
        by_gamma, by_kappa, by_peak = log_rate_gradient(stretch, gamma, kappa, log_peak)
        slopes[GAMMA] += pull * by_gamma
        slopes[KAPPA] += pull * by_kappa
        slopes[Z_PEAK] += pull * by_peak / (1 + values[Z_PEAK])

        cell, fraction = _on_sight(sight, depth)
        density_pull = pull / work.overdensity[k]
        for side in range(2):
            i, amount = cell + side, density_pull * (fraction if side else 1 - fraction)
            galaxies.sight_pull[sight.shell[i]] += amount
            galaxies.sight_pull[last] += amount * work.listed[i]
            for axis in range(len(galaxies.shifted)):
                for corner in range(len(stencil.node)):
                    change = stencil.weight[1 + axis, corner] * sight.log_overdensity[stencil.node[corner], i]
                    slopes[first_exponent + axis] += amount * galaxies.sight[last] * work.listed[i] * change

        stretch_slope, bend = at_depth(depths, STRETCH_SLOPE, depth)
        depth_pull = (work.stretch_pull[k] + pull * (gamma - by_peak - 3)) * stretch_slope
        depth_pull += pull * at_depth(depths, LOG_VOLUME, depth)[1]
        depth_pull += density_pull * (work.density[cell + 1] - work.density[cell]) / sight.step

        # growth = 1 + s d ln(1 + z) / d depth, where s = d ln Xi / d ln(1 + z) = -Xi_n (1 - Xi0 / Xi).
        ratio, s, by_xi_0, by_xi_n = log_ratio(stretch, xi_0, xi_n)
        growth_pull, share = -pull / work.growth[k], xi_0 * exp(-ratio)
        depth_pull += growth_pull * s * (bend - xi_n * share * stretch_slope**2)
        shift_pull, s_pull = depth_pull / work.growth[k], growth_pull * stretch_slope
        slopes[HUBBLE] += shift_pull / values[HUBBLE]
        slopes[XI_0] += s_pull * xi_n * share * (1 / xi_0 - by_xi_0) - shift_pull * by_xi_0
        slopes[XI_N] += s_pull * (share - 1 - xi_n * share * by_xi_n) - shift_pull * by_xi_n
