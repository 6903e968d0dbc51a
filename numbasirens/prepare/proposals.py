"""The tables from which an event's hosts are proposed, at a cost that does not grow with their number.

An *entry* is a host paired with one component of the event's mixture. It fits the event best at one value
of the *shift* ln(H0 / c) = depth - ln dL, and falls off around it like a Gaussian. Entries with about the
same best shift, width and weight form a *cell*, so a proposal weighs only the cells and then draws within
one. The missing branch has cells of its own: slices in depth, one set for each component.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from numbasirens.model.cosmology import SPEED_OF_LIGHT, Cosmology
from numbasirens.model.directions import sky_angles, unit_vectors
from numbasirens.model.host_weights import ExponentGrid, exponent_grid, grid_points
from numbasirens.prepare.coordinates import DISTANCE, deproject, project
from numbasirens.prepare.depths import (
    DEPTHS,
    FIRST_DEPTH,
    LAST_DEPTH,
    LOG_DISTANCES,
    LOG_STRETCH,
    LOG_VOLUME,
    depth_table,
    distance_prior_table,
)
from numbasirens.prepare.grid import CatalogGrid
from numbasirens.prepare.hosts import Hosts
from numbasirens.prepare.mixture import Mixture
from numbasirens.prepare.redshifts import redshift_moments

COMPONENT = np.dtype(
    [
        ("mean", "f8", (5,)),
        ("cholesky", "f8", (5, 5)),
        ("distance_response", "f8", (3,)),  # d(standard residual) / d ln dL, for ln dL and the two masses
        ("sky_response", "f8", (2,)),  # mean standard sky residual per unit of ln dL - its mean
        ("sky_scatter", "f8", (3,)),  # Cholesky factor of that residual's covariance: 00, 10, 11
        ("tilt", "f8"),  # how far dividing by the distance prior moves ln dL at a given sky position
        ("blur_variance", "f8"),  # see `Context.blur`
        ("log_peak", "f8"),  # includes the Jacobian of the standard mass residuals
        ("log_sky_jacobian", "f8"),
    ]
)
ENTRY = np.dtype(
    [("sky", "f8", (2,))]  # standard residuals
    + [(name, "f8") for name in ("z", "z_err", "depth", "depth_precision", "log_factor")]
    + [("candidate", "i8")]
)
CELL = np.dtype(
    [(name, "i8") for name in ("component", "first_entry", "end_entry")]  # no entries: the missing branch
    + [(name, "f8") for name in ("low_depth", "high_depth")]
)
BEST_SHIFT, PRECISION, TAIL_FACTOR, CELL_STRETCH = range(4)

_NEGLIGIBLE_TERM = np.log(1e-7)  # of the highest sky density: such a component is dropped for that host
_REACH = 6  # standard deviations covered by the missing branch's slices
_USUAL_CELLS, _MOST_SLICES = 1000, 2000


class Proposals(NamedTuple):
    """The tables of one event, or of all."""

    components: np.ndarray
    entries: np.ndarray
    cumulative: np.ndarray  # (entry,): probability up to and including each entry of its cell
    log_properties: np.ndarray  # (entry, property)
    cells: np.ndarray
    shape: np.ndarray  # (4, cell): rows BEST_SHIFT to CELL_STRETCH
    weight: np.ndarray  # (node, cell), at the nodes of `Context.exponents`


@dataclass(frozen=True)
class Context:
    """What the proposals of all events share."""

    grid: CatalogGrid
    blur: float  # standard deviation between the shift at which cells are weighed and the sampled one
    exponents: ExponentGrid
    log_scale: np.ndarray  # (node,)
    missing: np.ndarray  # (node, region, shell)

    @classmethod
    def build(cls, grid: CatalogGrid, blur: float) -> "Context":
        fine = grid.exponents
        ranges = list(zip(fine.start, fine.start + fine.step * (fine.size - 1), strict=True))
        steps = np.maximum(0.3 / grid.spread, 0.25 * np.sum(fine.size > 1) ** 1.5)
        exponents = exponent_grid(ranges, list(steps), fewest=2)
        points, slope = grid_points(exponents), grid.expected_exponents
        # Any luminosity function in the prior will do for a proposal; take the middle one.
        alpha = slope.start[0] + (slope.step[0] * (slope.size[0] - 1) - ranges[0][1] - ranges[0][0]) / 2
        schechter = (alpha, grid.survey.schechter_phi_star)
        missing = np.array([1 - grid.completeness(point, schechter) for point in points])
        log_scale = np.array([grid.log_catalog_scale(point, schechter) for point in points])
        beyond = np.broadcast_to([1.0, 0.0], (*missing.shape[:2], 2))
        return cls(grid, blur, exponents, log_scale, np.concatenate([missing, beyond], axis=2))


def event_proposals(
    context: Context,
    mixture: Mixture,
    prior: int,
    hosts: Hosts,
    candidate: np.ndarray,
    missing_shifts: tuple[float, float] | None,
) -> Proposals:
    """One event's tables; `prior` numbers its distance prior. Cells are in order of shift.

    `missing_shifts` is the range of shifts that the missing branch must cover, if the event has one.
    """
    log_prior = distance_prior_table()[prior]
    slope = np.interp(mixture.means[:, DISTANCE], LOG_DISTANCES, np.gradient(log_prior, LOG_DISTANCES))
    components = _components(mixture, slope)
    components["blur_variance"] = context.blur**2
    entries, cumulative, log_properties, *tables = _listed_cells(
        context, mixture, log_prior, slope, hosts, candidate
    )
    parts = [tables]
    if missing_shifts:
        parts += _missing_cells(context, mixture, log_prior, slope, missing_shifts)
    cells, shape, log_weight = (np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True))
    order = np.argsort(shape[BEST_SHIFT], kind="stable")
    log_weight = log_weight + np.log(shape[PRECISION]) / 2
    weight = np.exp(np.maximum(log_weight - log_weight.max(axis=1, keepdims=True, initial=-np.inf), -60))
    # The heavy tails undo the growth of volume, or the farthest cells would take all of them.
    shape[TAIL_FACTOR] = np.exp(-slope.mean() * (shape[BEST_SHIFT] - np.log(70 / SPEED_OF_LIGHT)))
    tables = [cells[order], shape[:, order], weight[:, order].astype(np.float32)]
    return Proposals(components, entries, cumulative, log_properties, *tables)


def join_proposals(events: list[Proposals]) -> Proposals:
    """All events' tables in one. Each event keeps its own numbering of candidates."""
    components = entries = 0
    for event in events:
        event.cells["component"] += components
        event.cells["first_entry"] += entries
        event.cells["end_entry"] += entries
        components, entries = components + len(event.components), entries + len(event.entries)
    joined = (
        np.concatenate(columns, axis=int(i >= 5)) for i, columns in enumerate(zip(*events, strict=True))
    )
    return Proposals(*map(np.ascontiguousarray, joined))


def _components(mixture: Mixture, prior_slope: np.ndarray) -> np.ndarray:
    records, cholesky = np.zeros(len(mixture.weights), COMPONENT), mixture.choleskys
    coupling, variance = cholesky[:, DISTANCE, :DISTANCE], np.sum(cholesky[:, DISTANCE] ** 2, axis=1)
    response = coupling / variance[:, None]
    scatter = np.linalg.cholesky(np.eye(2) - response[:, :, None] * coupling[:, None, :])
    log_scales = np.log(np.diagonal(cholesky, axis1=1, axis2=2))
    records["mean"], records["cholesky"] = mixture.means, cholesky
    records["distance_response"] = np.linalg.inv(cholesky)[:, DISTANCE:, DISTANCE]
    records["sky_response"], records["sky_scatter"] = response, scatter[:, [0, 1, 1], [0, 0, 1]]
    records["tilt"] = -prior_slope * cholesky[:, DISTANCE, DISTANCE] ** 2
    records["log_peak"] = mixture.log_peaks(5) + log_scales[:, 3:].sum(axis=1)
    records["log_sky_jacobian"] = log_scales[:, :2].sum(axis=1) + np.log(scatter[:, 0, 0] * scatter[:, 1, 1])
    return records


def _over_prior(
    mean: np.ndarray, variance: np.ndarray, log_prior: np.ndarray, slope: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian in ln dL over a locally exponential prior is another Gaussian: its mean and ln integral."""
    return mean - slope * variance, slope**2 * variance / 2 - np.interp(mean, LOG_DISTANCES, log_prior)


def _listed_cells(
    context: Context,
    mixture: Mixture,
    log_prior: np.ndarray,
    slope: np.ndarray,
    hosts: Hosts,
    candidate: np.ndarray,
) -> tuple[np.ndarray, ...]:
    omega_m, points = context.grid.survey.omega_m, grid_points(context.exponents)
    plane = project(mixture.frame, unit_vectors(hosts.ra, hosts.dec))
    terms = mixture.log_terms(plane)
    kept = (terms > mixture.log_peaks(2).max() + _NEGLIGIBLE_TERM) | (
        terms > terms.max(axis=0) + np.log(1e-3)
    )
    component, host = np.nonzero(kept)
    sky, cholesky = mixture.whiten(plane)[component, host], mixture.choleskys[:, DISTANCE][component]
    normalisation, depth, depth_variance = redshift_moments(Cosmology(omega_m), hosts.z, hosts.z_err)[:, host]
    mean = mixture.means[component, DISTANCE] + np.sum(cholesky[:, :2] * sky, axis=1)
    mean, log_mass = _over_prior(mean, cholesky[:, DISTANCE] ** 2, log_prior, slope[component])
    log_mass += terms[component, host] + np.log(hosts.share[host])
    best, variance = depth - mean, cholesky[:, DISTANCE] ** 2 + depth_variance + context.blur**2
    log_properties = hosts.log_properties[host]

    order, starts = _group(component, best, variance, log_properties[:, context.exponents.size > 1])
    cell = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    host, best, variance, log_mass, log_properties = (
        x[order] for x in (host, best, variance, log_mass, log_properties)
    )

    def log_sums(logs: np.ndarray) -> np.ndarray:
        highest = np.maximum.reduceat(logs, starts)
        return highest + np.log(np.add.reduceat(np.exp(logs - highest[cell]), starts))

    typical = log_mass + log_properties @ points.mean(axis=0)
    chance = np.exp(typical - log_sums(typical)[cell]) + 1e-9  # the floor survives the running sum's rounding
    chance /= np.add.reduceat(chance, starts)[cell]
    running = np.cumsum(chance)
    cumulative = running - (running - chance)[starts][cell]

    entries = np.zeros(len(order), ENTRY)
    entries["sky"], entries["z"], entries["z_err"] = sky[order], hosts.z[host], hosts.z_err[host]
    entries["depth"], entries["depth_precision"] = depth[order], 1 / depth_variance[order]
    scale = normalisation[order] * hosts.z_err[host] * np.sqrt(2 * np.pi)
    entries["log_factor"], entries["candidate"] = np.log(hosts.share[host] / scale), candidate[host]

    cells = np.zeros(len(starts), CELL)
    cells["component"], cells["first_entry"] = component[order][starts], starts
    cells["end_entry"] = np.append(starts[1:], len(order))[: len(starts)]
    centre = np.add.reduceat(chance * best, starts)
    spread = np.add.reduceat(chance * (variance + (best - centre[cell]) ** 2), starts)
    stretch = np.interp(
        np.add.reduceat(chance * depth[order], starts), DEPTHS, depth_table(omega_m)[:, LOG_STRETCH]
    )
    log_weight = np.array([log_sums(log_mass + log_properties @ point) for point in points])
    shape = np.array([centre, 1 / spread, np.ones(len(starts)), stretch])
    return entries, cumulative, log_properties, cells, shape, log_weight + context.log_scale[:, None]


def _group(
    component: np.ndarray, best: np.ndarray, variance: np.ndarray, log_properties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An order of the entries, and where each cell starts in it. Cells widen if there are too many."""
    width_class = np.round(np.log(variance) / 0.7)
    for coarseness in (0.5, 0.75, 1.1, 1.6):
        shift_bin = np.floor(best / (coarseness * np.exp(0.35 * width_class)))
        classes = np.floor(log_properties / (coarseness * np.sqrt(max(log_properties.shape[1], 1))))
        keys = np.array([*classes.T, shift_bin, width_class, component], dtype=np.int64)
        keys -= keys.min(axis=1, keepdims=True, initial=0)
        key = np.ravel_multi_index(tuple(keys), keys.max(axis=1, initial=0) + 1)
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        if len(starts) <= _USUAL_CELLS:
            break
    return order, starts


def _missing_cells(
    context: Context, mixture: Mixture, log_prior: np.ndarray, slope: np.ndarray, shifts: tuple[float, float]
) -> list[list[np.ndarray]]:
    survey = context.grid.survey
    cosmology, depths = Cosmology(survey.omega_m), depth_table(survey.omega_m)
    plane = mixture.draw(500, np.random.default_rng(0), DISTANCE)
    regions = survey.region_of(*sky_angles(deproject(mixture.frame, plane)))
    # The floor keeps every slice within reach when the exponents or the luminosity function move on.
    missing = context.missing[:, regions[regions >= 0]].sum(axis=1) / len(regions) + 0.01
    variances = np.sum(mixture.choleskys[:, DISTANCE] ** 2, axis=1)
    means, log_masses = _over_prior(mixture.means[:, DISTANCE], variances, log_prior, slope)
    parts = []
    for component, (mean, variance) in enumerate(zip(means, variances, strict=True)):
        width = np.sqrt(variance)
        low, high = mixture.means[component, DISTANCE] + np.array([-_REACH, _REACH]) * width + shifts
        low, high = max(low, FIRST_DEPTH, float(cosmology.depth(survey.z_min))), min(high, LAST_DEPTH)
        if low >= high:
            continue
        edges = np.linspace(low, high, 2 + min(int((high - low) / min(width / 2, 0.15)), _MOST_SLICES))
        middle, thickness = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        cells = np.zeros(len(middle), CELL)
        cells["component"], cells["low_depth"], cells["high_depth"] = component, edges[:-1], edges[1:]
        stretch, log_volume = (
            np.interp(middle, DEPTHS, depths[:, column]) for column in (LOG_STRETCH, LOG_VOLUME)
        )
        precision = np.full(len(middle), 1 / (variance + thickness**2 / 12 + context.blur**2))
        at_edges = missing[:, context.grid.shell_of(cosmology.redshift_at_depth(edges))]
        log_weight = np.log((at_edges[:, 1:] + at_edges[:, :-1]) / 2 * thickness * mixture.weights[component])
        shape = np.array([middle - mean, precision, np.ones(len(middle)), stretch])
        parts.append([cells, shape, log_weight + log_volume + log_masses[component]])
    return parts
