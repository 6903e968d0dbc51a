"""Choosing the proposals' settings from the draws of all chains."""

import math

import numpy as np

from numbasirens.model.priors import HUBBLE
from numbasirens.model.transform import Transform, constrain
from numbasirens.prepare.problem import Problem
from numbasirens.prepare.selection import Found, merge_injections, with_weights
from numbasirens.sampler.integrator import Integrator
from numbasirens.sampler.population import allocate_population, update_population
from numbasirens.sampler.selection_force import allocate_merged, merged_terms
from numbasirens.sampler.state import Schedule, Tuning

_CLOUD_SIZES = (17, 31, 61, 127)  # primes, for good lattices
_PARTICLES_IN_ALL = 600  # fewer would save little beside the selection sum
_REFERENCE_DRAWS = 12
_JUMP_BINS = 96
_PATH_LENGTH = 2.0


def cloud_size(events: int) -> int:
    """Particles per event."""
    return max(size for size in _CLOUD_SIZES if size * events <= _PARTICLES_IN_ALL or size == _CLOUD_SIZES[0])


def tune(problem: Problem, position: np.ndarray, gradient: np.ndarray | None, particles: int) -> Tuning:
    """Settings from `position` and `gradient`, both (chain, draw, coordinate), or from the starts alone."""
    free, flat = problem.priors.free, position.reshape(position.shape[0] * position.shape[1], -1)
    integrate = Integrator(problem, particles)
    picks = np.unique(np.linspace(0, len(flat) - 1, _REFERENCE_DRAWS).astype(int))
    merged = _merge(integrate, [_values(problem.transform, flat[pick]) for pick in picks])
    metric, spread = 0.3 * np.eye(len(free)), np.ones(len(free))
    cumulative, shear = np.linspace(0, 1, _JUMP_BINS + 1), np.zeros(len(free))
    if gradient is not None and free:
        metric, spread = _metric(position, gradient), flat.std(axis=0) + 1e-4
        if "H0" in free:
            cumulative, shear = _jump_proposal(integrate, flat)
    moves = int(bool(free))
    schedule = Schedule(source=1, hamiltonian=moves, walk=moves, jump=int("H0" in free))
    return Tuning(schedule, particles, metric, _PATH_LENGTH, 0.0, False, merged, spread, cumulative, shear)


def _values(transform: Transform, position: np.ndarray) -> np.ndarray:
    values = np.empty(len(transform.fixed))
    constrain(transform, np.ascontiguousarray(position), values)
    return values


def _merge(integrate: Integrator, references: list[np.ndarray]) -> Found:
    """Merged injections, weighted so that each has its members' share of the sum at the `references`."""
    target, importance, stretch = integrate.target, np.zeros(1), np.zeros(1)
    for values in references:
        integrate(values)
        importance = importance + integrate.injection_shares()
        stretch = stretch + integrate.work.selection.distances.log_stretch / len(references)
    merged, wanted = merge_injections(target.selection.found, importance, stretch)
    population, work = allocate_population(target, for_force=True), allocate_merged(target, merged)
    ceiling = merged.log_weight + 1  # a group in the tails must not grow to rule the sum elsewhere
    for _ in range(2):
        shares = np.full(len(wanted), 1e-30)
        for values in references:
            population.values[:] = values
            merged_terms(target, merged, update_population(target, population), population, work)
            shares += work.term / len(references)
        merged = with_weights(merged, np.minimum(merged.log_weight + np.log(wanted / shares), ceiling))
    return merged


def _metric(position: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """A root of the geometric mean of the draws' covariance and the inverse of the gradients'.

    The two agree for a Gaussian. Clouds and modes make the draws' wider than what leapfrog steps meet.
    """
    size = position.shape[-1]
    position = (position - position.mean(axis=1, keepdims=True)).reshape(-1, size)
    gradient = np.nan_to_num(gradient.reshape(-1, size), posinf=0, neginf=0)
    gradient = np.clip(gradient, *np.quantile(gradient, [0.01, 0.99], axis=0))
    scale = np.sqrt((position.std(axis=0) + 1e-3) / (gradient.std(axis=0) + 1e-3))
    shrink = size / (size + len(position) / 4)

    def covariance(draws: np.ndarray) -> np.ndarray:
        matrix = np.atleast_2d(np.cov(draws.T))
        return (1 - shrink) * matrix + np.diag(shrink * np.diag(matrix) + 1e-3)

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T

    draws, pulls = covariance(position / scale), covariance(gradient * scale)
    root = power(draws, 0.5)
    return scale[:, None] * power(root @ power(root @ pulls @ root, -0.5) @ root, 0.5)


def _jump_proposal(integrate: Integrator, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shear, and the likelihood along it through the draws' centre, flattened so as to miss no mode."""
    transform, prior = integrate.target.transform, integrate.problem.priors.each["H0"]
    log_hubble = np.log([_values(transform, each)[HUBBLE] for each in position])
    offset = log_hubble - log_hubble.mean()
    shear = offset @ (position - position.mean(axis=0)) / (offset @ offset + 1e-12)
    # Most slopes are noise. Shrink each by its error, taking one draw in ten as independent.
    noise = position.var(axis=0) / (offset @ offset / 10 + 1e-12)
    shear *= np.maximum(1 - noise / (shear**2 + 1e-300), 0)

    edges = np.linspace(math.log(prior.low), math.log(prior.high), _JUMP_BINS + 1)
    log_density, values = np.full(_JUMP_BINS, -1e300), np.empty(len(transform.fixed))
    for index, middle in enumerate((edges[1:] + edges[:-1]) / 2):
        point, hubble = position.mean(axis=0) + shear * (middle - log_hubble.mean()), math.exp(middle)
        point[0] = math.log((hubble - prior.low) / (prior.high - hubble))
        log_prior = constrain(transform, point, values) - math.log(
            (hubble - prior.low) * (prior.high - hubble)
        )
        if math.isfinite(log_prior):
            log_density[index] = max(log_prior + middle + sum(integrate(values)[:2]), -1e300)
    scanned = np.exp(0.7 * (log_density - log_density.max()))
    scanned = np.convolve(scanned, [1, 2, 1], "same")
    visited = np.histogram(log_hubble, edges)[0]
    chance = 0.65 * scanned / scanned.sum() + 0.25 * visited / visited.sum() + 0.1 / _JUMP_BINS
    return np.append(0, np.cumsum(chance) / chance.sum()), shear
