"""The particles' importance weights at given hyperparameters, and their gradient."""

import math

import numpy as np

from numbasirens.model.mass.tables import MassGrid
from numbasirens.model.priors import GAMMA, HUBBLE, KAPPA, XI_0, XI_N, Z_PEAK
from numbasirens.model.propagation import log_ratio
from numbasirens.model.rate import log_rate, log_rate_gradient
from numbasirens.prepare.depths import at_distance
from numbasirens.runtime.compiling import inner, kernel
from numbasirens.runtime.elementary import dot, exp
from numbasirens.sampler.density.cloud import Cloud
from numbasirens.sampler.density.mass_factors import add_mass_factors, deposit_mass_pulls
from numbasirens.sampler.density.population import Population
from numbasirens.sampler.density.target import LOG_LIGHT_SPEED


@inner
def log_weights(
    distance_priors: np.ndarray, grid: MassGrid, population: Population, cloud: Cloud, count: int
) -> None:
    """Fill `cloud.weight` with ln(density / proposal) for the first `count` particles."""
    values, weight, log_slot = population.values, cloud.weight, population.galaxies.log_slot
    gamma, kappa, log_peak = values[GAMMA], values[KAPPA], math.log1p(values[Z_PEAK])
    shift, xi_0, xi_n = math.log(values[HUBBLE]) - LOG_LIGHT_SPEED, values[XI_0], values[XI_N]
    for p in range(count):
        cloud.log_distance[p] = cloud.depth[p] - shift
    if xi_0 != 1:
        for p in range(count):
            cloud.log_distance[p] += log_ratio(cloud.log_stretch[p], xi_0, xi_n)[0]
    for p in range(count):
        misfit = cloud.precision[p] * (cloud.log_distance[p] - cloud.best_distance[p]) ** 2 / 2
        weight[p] = cloud.log_constant[p] - misfit + log_rate(cloud.log_stretch[p], gamma, kappa, log_peak)
    axes = cloud.log_properties.shape[0]
    for axis in range(axes):
        exponent, logs = values[len(values) - axes + axis], cloud.log_properties[axis]
        for p in range(count):
            weight[p] += exponent * logs[p]
    for p in range(count):
        log_prior, cloud.distance_slope[p] = at_distance(
            distance_priors, cloud.prior[p], cloud.log_distance[p]
        )
        weight[p] += log_slot[cloud.slot[p]] - log_prior
    add_mass_factors(population.masses, grid, cloud.log_masses, cloud.places, weight[:count])


@kernel
def weigh(
    distance_priors: np.ndarray, grid: MassGrid, population: Population, cloud: Cloud, log_means: np.ndarray
) -> float:
    """Normalise the weights within each event. Fill `log_means` with ln of its mean weight, and sum those."""
    count, total = len(cloud.weight) // len(log_means), 0.0
    log_weights(distance_priors, grid, population, cloud, len(cloud.weight))
    for event in range(len(log_means)):
        weight, highest = cloud.weight[event * count : (event + 1) * count], -1e300
        for k in range(count):
            highest = weight[k] if weight[k] > highest else highest
        for k in range(count):
            weight[k] -= highest
        log_means[event] = highest
    for p in range(len(cloud.weight)):
        cloud.weight[p] = exp(cloud.weight[p])
    for event in range(len(log_means)):
        weight, summed = cloud.weight[event * count : (event + 1) * count], 0.0
        for k in range(count):
            summed += weight[k]
        scale = 1 / summed if summed > 0 else 0.0
        for k in range(count):
            weight[k] *= scale
        log_means[event] += math.log(summed / count)
        total += log_means[event]
    return total


@inner
def add_event_slopes(population: Population, cloud: Cloud, with_propagation: bool) -> None:
    """Add the derivatives of `weigh`'s sum, after it."""
    values, slopes, weight, each = population.values, population.slopes, cloud.weight, cloud.slopes
    gamma, kappa, log_peak = values[GAMMA], values[KAPPA], math.log1p(values[Z_PEAK])
    for p in range(len(weight)):
        each[0, p], each[1, p], each[2, p] = log_rate_gradient(cloud.log_stretch[p], gamma, kappa, log_peak)
    slopes[GAMMA] += dot(weight, each[0])
    slopes[KAPPA] += dot(weight, each[1])
    slopes[Z_PEAK] += dot(weight, each[2]) / (1 + values[Z_PEAK])
    for p in range(len(weight)):
        misfit_slope = cloud.precision[p] * (cloud.log_distance[p] - cloud.best_distance[p])
        each[0, p] = -misfit_slope - cloud.distance_slope[p]
    slopes[HUBBLE] -= dot(weight, each[0]) / values[HUBBLE]
    if with_propagation:
        xi_0, xi_n = values[XI_0], values[XI_N]
        for p in range(len(weight)):
            _, _, by_xi_0, by_xi_n = log_ratio(cloud.log_stretch[p], xi_0, xi_n)
            each[1, p], each[2, p] = each[0, p] * by_xi_0, each[0, p] * by_xi_n
        slopes[XI_0] += dot(weight, each[1])
        slopes[XI_N] += dot(weight, each[2])
    axes = cloud.log_properties.shape[0]
    for axis in range(axes):
        slopes[len(values) - axes + axis] += dot(weight, cloud.log_properties[axis])
    for p in range(len(weight)):
        population.galaxies.slot_pull[cloud.slot[p]] += weight[p]
    deposit_mass_pulls(population.masses, cloud.places, weight)
