"""Particles: possible states of an event, made from points in the unit cube by an invertible map.

A particle is a cell, an entry (-1 on the missing branch), a depth, a sky position and two detector-frame
masses. Its redshift and source masses do not depend on the hyperparameters, so weighing it again is cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.prepare.depths import (
    DEPTH_NODES,
    DEPTH_STEP,
    FIRST_DEPTH,
    LOG_STRETCH,
    LOG_VOLUME,
    REDSHIFT,
    at_depth,
    locate_uniform,
)
from numbasirens.prepare.problem import Sources
from numbasirens.runtime.compiling import inlined, inner, kernel
from numbasirens.runtime.elementary import exp, log, softplus
from numbasirens.sampler.density.galaxy_terms import LISTED, UNLISTED_COUNTERPART, missing_slot
from numbasirens.sampler.density.guide import Guide
from numbasirens.sampler.density.lattice import CELL, CHIRP, DEPTH, RATIO, SKY_1, SKY_2, Points, from_deviate
from numbasirens.sampler.density.mass_factors import Places, allocate_places
from numbasirens.sampler.density.sky import region_at

_COORDINATES = ("depth", "sky_1", "sky_2", "logit_ratio", "log_chirp")  # the sky in standard residuals
SOURCE = np.dtype([("cell", "i8"), ("entry", "i8")] + [(name, "f8") for name in _COORDINATES])
STORED_SOURCE = np.dtype([("cell", "i4"), ("entry", "i4")] + [(name, "f4") for name in _COORDINATES])


class Cloud(NamedTuple):
    """Particles, those of one event together, and what their weights need."""

    source: np.ndarray
    slot: np.ndarray
    prior: np.ndarray  # the event's distance prior
    log_masses: np.ndarray  # (2, particle), source frame
    log_properties: np.ndarray  # (property, particle)
    places: Places
    slopes: np.ndarray  # (3, particle): scratch space of the gradient
    depth: np.ndarray
    log_stretch: np.ndarray
    log_constant: np.ndarray  # the factors that no hyperparameter changes, over the proposal's density
    best_distance: np.ndarray  # the mixture's component is a Gaussian in ln dL, with this mean
    precision: np.ndarray  # and this precision
    log_distance: np.ndarray  # the rest are filled by `weigh`
    distance_slope: np.ndarray
    weight: np.ndarray


def allocate_cloud(sources: Sources, count: int) -> Cloud:
    """Room for `count` particles."""
    labels, properties = np.zeros((2, count), np.uint32), np.zeros((len(sources.exponents.size), count))
    tables = np.zeros((2, count)), properties, allocate_places(count), np.zeros((3, count))
    return Cloud(np.zeros(count, SOURCE), *labels, *tables, *np.zeros((8, count)))  # type: ignore[call-arg]


@inlined
def copy_source(source: np.void, into: np.void) -> None:
    """Copy a `SOURCE` or a `STORED_SOURCE` into either."""
    into["cell"], into["entry"], into["depth"] = source["cell"], source["entry"], source["depth"]
    into["sky_1"], into["sky_2"] = source["sky_1"], source["sky_2"]
    into["logit_ratio"], into["log_chirp"] = source["logit_ratio"], source["log_chirp"]


@inlined
def _mean_at(component: np.void, axis: int, sky_1: float, sky_2: float) -> float:
    """The mean of a coordinate, given the sky."""
    return (
        component["mean"][axis]
        + component["cholesky"][axis, 0] * sky_1
        + component["cholesky"][axis, 1] * sky_2
    )


@inlined
def _depth_proposal(component: np.void, entry: np.void, shift: float) -> tuple[float, float]:
    """The mean and width of the product of the galaxy's density in depth and the event's."""
    mean = _mean_at(component, 2, entry["sky"][0], entry["sky"][1]) + component["tilt"] + shift
    precision = 1 / (component["cholesky"][2, 2] ** 2 + component["blur_variance"])
    variance = 1 / (precision + entry["depth_precision"])
    return (mean * precision + entry["depth"] * entry["depth_precision"]) * variance, math.sqrt(variance)


@inlined
def _mass_proposal(component: np.void, source: np.void, shift: float) -> tuple[float, float, float]:
    """The standard residual of ln dL, and the means of logit q and ln Mc given it and the sky."""
    sky_1, sky_2, cholesky = source["sky_1"], source["sky_2"], component["cholesky"]
    residual = (source["depth"] - shift - _mean_at(component, 2, sky_1, sky_2)) * component[
        "distance_response"
    ][0]
    ratio = _mean_at(component, 3, sky_1, sky_2) + cholesky[3, 2] * residual
    return residual, ratio, _mean_at(component, 4, sky_1, sky_2) + cholesky[4, 2] * residual


@inlined
def entry_interval(cumulative: np.ndarray, cell: np.void, entry: int) -> tuple[float, float]:
    """Where an entry's part of the unit interval starts, and its length."""
    start = cumulative[entry - 1] if entry > cell["first_entry"] else 0.0
    return start, cumulative[entry] - start


@inner
def place_particles(
    sources: Sources, event: np.void, guide: Guide, points: Points, cloud: Cloud, first: int, end: int
) -> None:
    """Complete particles `first` to `end` of one event, whose cell and entry are chosen.

    `cloud.weight` brings the probability of that choice. `finish_particles` must follow.
    """
    proposals = sources.proposals
    for p in range(np.uint64(first), np.uint64(end)):
        source = cloud.source[p]
        c, e = np.uint64(source["cell"]), source["entry"]
        cell, shift = proposals.cells[c], guide.shift[c]
        component = proposals.components[np.uint64(cell["component"])]
        cholesky = component["cholesky"]
        total = component["log_peak"] + points.log_jacobian[RATIO, p] + points.log_jacobian[CHIRP, p]
        if e >= 0:
            entry = proposals.entries[e]
            mean, width = _depth_proposal(component, entry, shift)
            depth, sky_1, sky_2 = mean + width * points.deviate[DEPTH, p], entry["sky"][0], entry["sky"][1]
            residual = (at_depth(sources.depths, REDSHIFT, depth)[0] - entry["z"]) / entry["z_err"]
            total += entry["log_factor"] - residual * residual / 2 + points.log_jacobian[DEPTH, p]
            cloud.slot[p] = UNLISTED_COUNTERPART if event["unlisted_host"] else LISTED
        else:
            width = cell["high_depth"] - cell["low_depth"]
            depth = cell["low_depth"] + width * points.uniform[DEPTH, p]
            offset, scatter = depth - shift - component["mean"][2], component["sky_scatter"]
            sky_1 = component["sky_response"][0] * offset + scatter[0] * points.deviate[SKY_1, p]
            sky_2 = component["sky_response"][1] * offset + scatter[1] * points.deviate[SKY_1, p]
            sky_2 += scatter[2] * points.deviate[SKY_2, p]
            total += (
                component["log_sky_jacobian"] + points.log_jacobian[SKY_1, p] + points.log_jacobian[SKY_2, p]
            )
            x, y = _mean_at(component, 0, sky_1, sky_2), _mean_at(component, 1, sky_1, sky_2)
            shell = sources.shell[
                locate_uniform(depth + DEPTH_STEP / 2, FIRST_DEPTH, DEPTH_STEP, DEPTH_NODES)[0]
            ]
            cloud.slot[p] = missing_slot(
                region_at(sources.regions, event["frame"], x, y), shell, sources.shell_count
            )
        for axis in range(cloud.log_properties.shape[0]):
            cloud.log_properties[axis, p] = proposals.log_properties[e, axis] if e >= 0 else 0.0

        source["depth"], source["sky_1"], source["sky_2"] = depth, sky_1, sky_2
        residual, ratio, chirp = _mass_proposal(component, source, shift)
        by_ratio, by_chirp = points.deviate[RATIO, p], points.deviate[CHIRP, p]
        source["logit_ratio"] = cloud.log_masses[0, p] = ratio + cholesky[3, 3] * by_ratio
        source["log_chirp"] = cloud.log_masses[1, p] = (
            chirp + cholesky[4, 3] * by_ratio + cholesky[4, 4] * by_chirp
        )

        response = component["distance_response"]
        precision = response[0] ** 2 + response[1] ** 2 + response[2] ** 2
        step = (residual * response[0] + by_ratio * response[1] + by_chirp * response[2]) / precision
        squares = sky_1**2 + sky_2**2 + residual**2 + by_ratio**2 + by_chirp**2 - step * step * precision
        cloud.depth[p], cloud.best_distance[p], cloud.precision[p] = depth, depth - shift - step, precision
        cloud.log_stretch[p], cloud.prior[p] = (
            at_depth(sources.depths, LOG_STRETCH, depth)[0],
            event["distance_prior"],
        )
        cloud.log_constant[p] = total - squares / 2 + at_depth(sources.depths, LOG_VOLUME, depth)[0]
        cloud.weight[p] /= width


@inner
def finish_particles(cloud: Cloud, count: int) -> None:
    """The part of `place_particles` that vectorises: source masses, and the proposal's logarithm."""
    first, second = cloud.log_masses[0], cloud.log_masses[1]
    for p in range(count):
        log_ratio = -softplus(-first[p])
        first[p] = second[p] + 0.2 * log(1 + exp(log_ratio)) - 0.6 * log_ratio - cloud.log_stretch[p]
        second[p] = first[p] + log_ratio
    for p in range(count):
        cloud.log_constant[p] -= log(cloud.weight[p]) + 3 * cloud.log_stretch[p]


@kernel
def generate(sources: Sources, guide: Guide, points: Points, cloud: Cloud) -> None:
    """Make every event's particles from `points`, whose CELL axis must rise in equal steps, modulo 1."""
    proposals, count = sources.proposals, len(cloud.weight) // len(sources.events)
    for index in range(len(sources.events)):
        event, first = sources.events[index], index * count
        lowest = min(int(points.uniform[CELL, first] * count), count - 1)
        c, reached = event["first_cell"], guide.chance[event["first_cell"]]
        for k in range(count):  # in order of the point, so that one walk along the cells serves all
            p = first + (k - lowest if k >= lowest else k - lowest + count)
            while reached < points.uniform[CELL, p] and c < event["end_cell"] - 1:
                c += 1
                reached += guide.chance[np.uint64(c)]
            cell, chance, entry = proposals.cells[c], guide.chance[c], -1
            if cell["end_entry"] > cell["first_entry"]:
                entry, size = cell["first_entry"], cell["end_entry"] - cell["first_entry"]
                while size > 1:
                    half = size // 2
                    entry += half * (
                        proposals.cumulative[np.uint64(entry + half - 1)] < points.uniform[SKY_1, p]
                    )
                    size -= half
                chance *= entry_interval(proposals.cumulative, cell, entry)[1]
            cloud.source[p]["cell"], cloud.source[p]["entry"], cloud.weight[p] = c, entry, chance
        place_particles(sources, event, guide, points, cloud, first, first + count)
    finish_particles(cloud, len(cloud.weight))


@kernel
def find_origins(sources: Sources, guide: Guide, state: np.ndarray, origins: np.ndarray) -> None:
    """Turn `origins`, which arrive uniform, into a uniform draw from the points that map to `state`."""
    proposals = sources.proposals
    for index in range(len(state)):
        source, origin = state[index], origins[index]
        cell, shift = proposals.cells[source["cell"]], guide.shift[source["cell"]]
        component = proposals.components[cell["component"]]
        before = 0.0
        for c in range(sources.events[index]["first_cell"], source["cell"]):
            before += guide.chance[np.uint64(c)]
        origin[CELL] = before + origin[CELL] * guide.chance[source["cell"]]
        if source["entry"] >= 0:
            start, length = entry_interval(proposals.cumulative, cell, source["entry"])
            mean, width = _depth_proposal(component, proposals.entries[source["entry"]], shift)
            origin[DEPTH], origin[SKY_1] = (
                from_deviate((source["depth"] - mean) / width),
                start + origin[SKY_1] * length,
            )
        else:
            origin[DEPTH] = (source["depth"] - cell["low_depth"]) / (cell["high_depth"] - cell["low_depth"])
            offset, scatter = source["depth"] - shift - component["mean"][2], component["sky_scatter"]
            first = (source["sky_1"] - component["sky_response"][0] * offset) / scatter[0]
            second = (source["sky_2"] - component["sky_response"][1] * offset - scatter[1] * first) / scatter[
                2
            ]
            origin[SKY_1], origin[SKY_2] = from_deviate(first), from_deviate(second)
        _, ratio, chirp = _mass_proposal(component, source, shift)
        cholesky = component["cholesky"]
        by_ratio = (source["logit_ratio"] - ratio) / cholesky[3, 3]
        origin[RATIO] = from_deviate(by_ratio)
        origin[CHIRP] = from_deviate(
            (source["log_chirp"] - chirp - cholesky[4, 3] * by_ratio) / cholesky[4, 4]
        )
        for axis in range(len(origin)):  # rounding must not carry a point over the seam at 0 and 1
            origin[axis] = min(max(origin[axis], 0.0), 1 - 2e-16)
