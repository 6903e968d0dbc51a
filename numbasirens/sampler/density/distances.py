"""The selection sum's factor that depends on distance alone.

C(dL) = psi / (1 + z)^3 V_R p_gal(z) dz / d ln dL, so that an injection's term is A(m1) B(m2) C(dL) times
its weight.
"""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.model.priors import GAMMA, HUBBLE, KAPPA, XI_0, XI_N, Z_PEAK
from numbasirens.model.rate import log_rate, log_rate_gradient
from numbasirens.prepare.depths import LOG1P_Z, LOG1P_Z_SLOPE, LOG_VOLUME, at_depth, locate_uniform
from numbasirens.prepare.selection import Sight
from numbasirens.runtime.compiling import inlined, inner
from numbasirens.runtime.elementary import clamp, exp, log
from numbasirens.sampler.density.population import Population
from numbasirens.sampler.density.propagation import LEAST_GROWTH, slopes_at_fixed_distance, solve_depth
from numbasirens.sampler.density.target import LOG_LIGHT_SPEED


class Distances(NamedTuple):
    """Work arrays: the first two along a `Sight`, the rest along the injections' distances."""

    listed: np.ndarray  # the catalog's share of W per unit volume
    density: np.ndarray  # V_R p_gal / j
    depth: np.ndarray
    log1p_z: np.ndarray
    growth: np.ndarray  # d ln dL_GW / d depth
    overdensity: np.ndarray
    log_factor: np.ndarray
    factor_adjoint: np.ndarray  # a total's derivatives in log_factor
    log1p_z_adjoint: np.ndarray  # and in log1p_z, through the masses


def allocate_distances(sight: Sight, count: int) -> Distances:
    """Room for `count` distances."""
    along_sight = {name: np.zeros(len(sight.first_zone)) for name in ("listed", "density")}
    return Distances(**{name: np.zeros(count) for name in Distances._fields} | along_sight)


@inlined
def _on_sight(sight: Sight, depth: float) -> tuple[int, float]:
    cell, fraction = locate_uniform(depth, sight.first_depth, sight.step, len(sight.first_zone))
    return cell, clamp(fraction, 0.0, 1.0)


@inner
def update_distances(
    depths: np.ndarray, sight: Sight, log_distance: np.ndarray, population: Population, work: Distances
) -> bool:
    """ln C and ln(1 + z) at each `log_distance`, which must rise. False where the model has no meaning."""
    values, galaxies, count = population.values, population.galaxies, len(log_distance)
    shift = math.log(values[HUBBLE]) - LOG_LIGHT_SPEED
    for k in range(count):
        work.depth[k], work.growth[k] = log_distance[k] + shift, 1.0
    if values[XI_0] != 1:
        log_xi = 0.0  # of the previous distance, as a first guess
        for k in range(count):
            seen = work.depth[k]
            work.depth[k], work.growth[k] = solve_depth(
                depths, seen, seen - log_xi, values[XI_0], values[XI_N]
            )
            if work.growth[k] < LEAST_GROWTH:
                return False
            log_xi = seen - work.depth[k]

    low, high = np.int64(_on_sight(sight, work.depth[0])[0]), _on_sight(sight, work.depth[count - 1])[0] + 2
    listed, density = work.listed[low:high], work.density[low:high]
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
    covered = galaxies.scales[0]["covered_volume"]
    for i in range(len(listed)):
        density[i] = covered * listed[i]
    first_zone, zone_share = sight.first_zone[low:high], sight.zone_share[low:high]
    for i in range(len(listed)):
        for step in range(zone_share.shape[1]):
            density[i] += zone_share[i, step] * galaxies.missing_area[np.uint64(first_zone[i] + step)]

    for k in range(count):
        cell, fraction = _on_sight(sight, work.depth[k])
        work.overdensity[k] = (1 - fraction) * work.density[cell] + fraction * work.density[
            np.uint64(cell + 1)
        ]
        work.log1p_z[k] = at_depth(depths, LOG1P_Z, work.depth[k])[0]
        work.log_factor[k] = at_depth(depths, LOG_VOLUME, work.depth[k])[0]
    gamma, kappa, log_peak = values[GAMMA], values[KAPPA], math.log1p(values[Z_PEAK])
    for k in range(count):
        rate = log_rate(work.log1p_z[k], gamma, kappa, log_peak) - 3 * work.log1p_z[k]
        work.log_factor[k] += rate + log(work.overdensity[k] / work.growth[k])
    return True


@inner
def add_distance_slopes(
    depths: np.ndarray, sight: Sight, count: int, population: Population, work: Distances
) -> None:
    """The chain rule through `update_distances`.

    From the adjoints of ln C and ln(1 + z) at each distance, it adds to the hyperparameters' slopes and to
    the adjoints of the galaxy terms.
    """
    values, slopes, galaxies = population.values, population.slopes, population.galaxies
    gamma, kappa, log_peak = values[GAMMA], values[KAPPA], math.log1p(values[Z_PEAK])
    stencil, covered = galaxies.stencil, galaxies.scales[0]["covered_volume"]
    first_exponent = len(values) - len(galaxies.shifted)
    for k in range(count):
        adjoint, depth = work.factor_adjoint[k], work.depth[k]
        if adjoint == 0:
            continue
        by_gamma, by_kappa, by_peak = log_rate_gradient(work.log1p_z[k], gamma, kappa, log_peak)
        slopes[GAMMA] += adjoint * by_gamma
        slopes[KAPPA] += adjoint * by_kappa
        slopes[Z_PEAK] += adjoint * by_peak / (1 + values[Z_PEAK])

        cell, fraction = _on_sight(sight, depth)
        density_adjoint = adjoint / work.overdensity[k]
        for side in range(2):
            i, amount = cell + side, density_adjoint * (fraction if side else 1 - fraction)
            for step in range(sight.zone_share.shape[1]):
                galaxies.missing_area_adjoint[sight.first_zone[i] + step] += (
                    amount * sight.zone_share[i, step]
                )
            galaxies.scales_adjoint[0]["covered_volume"] += amount * work.listed[i]
            for axis in range(len(galaxies.shifted)):
                for corner in range(len(stencil.node)):
                    change = stencil.weight[1 + axis, corner] * sight.log_overdensity[stencil.node[corner], i]
                    slopes[first_exponent + axis] += amount * covered * work.listed[i] * change

        log1p_z_adjoint = work.log1p_z_adjoint[k] + adjoint * (gamma - by_peak - 3)
        depth_adjoint = log1p_z_adjoint * at_depth(depths, LOG1P_Z_SLOPE, depth)[0]
        depth_adjoint += adjoint * at_depth(depths, LOG_VOLUME, depth)[1]
        depth_adjoint += density_adjoint * (work.density[cell + 1] - work.density[cell]) / sight.step
        by_shift, by_xi_0, by_xi_n = slopes_at_fixed_distance(
            depths, depth, values[XI_0], values[XI_N], depth_adjoint, adjoint
        )
        slopes[HUBBLE] += by_shift / values[HUBBLE]
        slopes[XI_0] += by_xi_0
        slopes[XI_N] += by_xi_n
