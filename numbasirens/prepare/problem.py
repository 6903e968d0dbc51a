"""Everything that the sampler reads, built from the events, the injections and the catalog."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from numbasirens.data import Catalog, Events, Injections
from numbasirens.errors import InputError
from numbasirens.model.cosmology import SPEED_OF_LIGHT, Cosmology
from numbasirens.model.distance_priors import DISTANCE_PRIORS
from numbasirens.model.host_weights import ExponentGrid
from numbasirens.model.mass import MassModel
from numbasirens.model.priors import Priors
from numbasirens.model.propagation import distance_ratio
from numbasirens.model.transform import Transform, build_transform
from numbasirens.prepare.candidates import Candidates, Cuts, Search, Window, list_candidates
from numbasirens.prepare.coordinates import DISTANCE
from numbasirens.prepare.counterparts import Counterpart, counterpart_host
from numbasirens.prepare.depths import REDSHIFT, depth_table, distance_prior_table
from numbasirens.prepare.grid import CatalogGrid, build_grid
from numbasirens.prepare.hosts import HostModel, Hosts, join_hosts
from numbasirens.prepare.mixture import Mixture
from numbasirens.prepare.proposals import Context, Proposals, event_proposals, join_proposals
from numbasirens.prepare.selection import COARSE_STRIDE, Rounded, Sight, arrange_injections, line_of_sight

EVENT = np.dtype(
    [
        (name, "i8")
        for name in ("first_cell", "end_cell", "first_candidate", "distance_prior", "unlisted_host")
    ]
    + [("frame", "f8", (3, 3))]
)
# Standard deviations between a parameter and its anchor, the value at which hosts are proposed.
HUBBLE_ANCHOR = 0.06  # in ln H0
_EXPONENT_ANCHOR = 0.6  # times the spread of the property's logarithm


class Sources(NamedTuple):
    """The events' side of the likelihood."""

    events: np.ndarray
    proposals: Proposals
    exponents: ExponentGrid  # of the proposals' weights
    anchor_width: np.ndarray  # per parameter; 0 where proposals do not depend on it, or it is fixed
    depths: np.ndarray
    shell: np.ndarray  # at each depth
    distance_priors: np.ndarray
    regions: np.ndarray  # the NESTED map, or one value for the whole sky
    region_count: int
    shell_count: int


class Completeness(NamedTuple):
    """`CatalogGrid` for the kernels."""

    complete: bool
    areas: np.ndarray
    volume: np.ndarray
    exponents: ExponentGrid
    log_density: np.ndarray  # (region, shell, node)
    log_total: np.ndarray
    expected_exponents: ExponentGrid
    log_expected: np.ndarray


class Selection(NamedTuple):
    """The injections' side of the likelihood."""

    found: Rounded
    sight: Sight
    coarse_sight: Sight
    total_generated: float


@dataclass(frozen=True)
class Problem:
    """One analysis, ready to sample."""

    event_names: list[str]
    mass_model: MassModel
    priors: Priors
    mixtures: list[Mixture]
    candidates: list[Candidates]
    grid: CatalogGrid
    transform: Transform
    sources: Sources
    completeness: Completeness
    selection: Selection

    @property
    def candidate_count(self) -> int:
        return sum(len(each.row) for each in self.candidates)


def build_problem(
    events: Events,
    mixtures: Sequence[Mixture],
    injections: Injections,
    catalog: Catalog,
    *,
    mass_model: MassModel,
    priors: Priors,
    cuts: Cuts,
    host_model: HostModel,
    counterparts: Mapping[str, Counterpart],
) -> Problem:
    """Read the catalog once, and lay out the tables."""
    survey, properties = catalog.survey, len(priors.exponents)
    cosmology, shifts = Cosmology(survey.omega_m), _shift_range(priors, math.inf)
    event_shifts = [_shift_range(priors, _farthest_redshift(each, shifts, cosmology)) for each in mixtures]
    dark = [index for index, name in enumerate(events.names) if name not in counterparts]
    search = Search({i: Window(mixtures[i], cuts, event_shifts[i], cosmology) for i in dark}, properties)
    known_rows = [each.galaxy for each in counterparts.values() if each.galaxy is not None]
    known_parts: list[Hosts] = []

    def visit(hosts: Hosts) -> None:
        search.add(hosts)
        known_parts.append(hosts.select(np.isin(hosts.row, known_rows)))

    epsilon_range, *property_ranges = map(priors.range_of, priors.exponents)
    alpha_range = priors.range_of("schechter_alpha")
    grid = build_grid(
        catalog,
        epsilon_range,
        model=host_model,
        property_ranges=property_ranges,
        alpha_range=alpha_range,
        visit=visit,
    )
    anchor_width = _anchor_widths(priors, grid)
    context = Context.build(
        grid, blur=HUBBLE_ANCHOR * any(name in priors.free for name in ("H0", "Xi0", "Xi_n"))
    )
    known = join_hosts(known_parts, properties)

    records, candidates, tables = np.zeros(len(events), EVENT), [], []
    for index, (event, mixture, record) in enumerate(zip(events, mixtures, records, strict=True)):
        counterpart = counterparts.get(event.name)
        if counterpart:
            listed, fixed_sky = known.select(known.row == counterpart.galaxy), event.fixed_sky
            hosts, left_out = (
                counterpart_host(event.name, counterpart, listed, mixture, fixed_sky, catalog),
                0.0,
            )
            record["unlisted_host"] = counterpart.galaxy is None
        else:
            hosts, left_out = search.found(index), search.windows[index].p_left_out
        listing, place = list_candidates(hosts, left_out)
        record["frame"], record["distance_prior"] = mixture.frame, DISTANCE_PRIORS.index(event.distance_prior)
        missing_shifts = None if survey.complete or counterpart else event_shifts[index]
        tables.append(
            event_proposals(context, mixture, record["distance_prior"], hosts, place, missing_shifts)
        )
        candidates.append(
            listing._replace(luminosity=np.full(1, np.nan)) if record["unlisted_host"] else listing
        )
        if not len(tables[-1].cells):
            raise InputError(
                f"{events.source}: event {event.name} has no possible host in {catalog.source} for any "
                "H0 in the prior; drop the event, widen the prior, or mark the catalog as incomplete"
            )
    records["end_cell"] = np.cumsum([len(each.cells) for each in tables])
    records["first_cell"][1:] = records["end_cell"][:-1]
    records["first_candidate"][1:] = np.cumsum([len(each.row) for each in candidates])[:-1]

    sources = _sources(records, join_proposals(tables), context, anchor_width)
    found = arrange_injections(injections)
    sights = (line_of_sight(grid, found, shifts, stride) for stride in (1, COARSE_STRIDE))
    selection = Selection(found, next(sights), next(sights), float(injections.total_generated))
    arrays = build_transform(priors), sources, _completeness(grid), selection
    return Problem(list(events.names), mass_model, priors, list(mixtures), candidates, grid, *arrays)


def _shift_range(priors: Priors, highest_z: float) -> tuple[float, float]:
    """The range of depth - ln dL = ln(H0 / c) - ln Xi over the priors, for redshifts up to `highest_z`."""
    ratios = [1.0, *distance_ratio(highest_z, priors.range_of("Xi0"), priors.range_of("Xi_n")[1])]
    low, high = priors.range_of("H0")
    return math.log(low / SPEED_OF_LIGHT / max(ratios)), math.log(high / SPEED_OF_LIGHT / min(ratios))


def _farthest_redshift(mixture: Mixture, shifts: tuple[float, float], cosmology: Cosmology) -> float:
    reach = mixture.means[:, DISTANCE] + 6 * np.linalg.norm(mixture.choleskys[:, DISTANCE], axis=1)
    return float(cosmology.redshift_at_depth(reach.max() + shifts[1]))


def _anchor_widths(priors: Priors, grid: CatalogGrid) -> np.ndarray:
    widths = {"H0": HUBBLE_ANCHOR, "Xi0": 0.15, "Xi_n": 0.4}
    widths |= dict(zip(priors.exponents, _EXPONENT_ANCHOR / grid.spread, strict=True))
    return np.array([widths.get(name, 0.0) * (name in priors.free) for name in priors.layout])


def _sources(
    records: np.ndarray, proposals: Proposals, context: Context, anchor_width: np.ndarray
) -> Sources:
    grid, regions = context.grid, context.grid.survey.sky_regions
    if regions is None or np.ptp(regions) == 0:
        regions = grid.survey.region_of([0.0], [0.0])
    depths = depth_table(grid.survey.omega_m)
    tables = depths, grid.shell_of(depths[:, REDSHIFT]), distance_prior_table(), np.array(regions, np.int32)
    return Sources(records, proposals, context.exponents, anchor_width, *tables, *grid.volume.shape)


def _completeness(grid: CatalogGrid) -> Completeness:
    tables = np.ascontiguousarray(np.moveaxis(grid.log_density, 0, 2)), grid.log_total
    geometry = bool(grid.survey.complete), grid.survey.region_areas, grid.volume
    return Completeness(*geometry, grid.exponents, *tables, grid.expected_exponents, grid.log_expected)
