"""The (z, epsilon) grid: completeness in each sky region and shell, and the catalog's line of sight.

With V_R the integral of j over the region R, the host density is V_R p_gal = scale w_g Normal j / Z_g in the
catalog and (1 - P_comp) j outside it, where scale = f_R V_R / W. V_R cancels against the selection factor.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from numbasirens.data import Catalog, Survey
from numbasirens.data.shells import shell_edges
from numbasirens.data.survey import missing_outside
from numbasirens.errors import InputError
from numbasirens.model.cosmology import HUBBLE_DISTANCE_100, Cosmology
from numbasirens.model.host_weights import ExponentGrid, exponent_grid, read_table
from numbasirens.prepare.depths import DEPTH_STEP, DEPTHS, LOG_VOLUME, depth_table
from numbasirens.prepare.expected import log_expected_weight
from numbasirens.prepare.hosts import HostModel, Hosts, stream_hosts
from numbasirens.prepare.tally import Tally

LOG_NOTHING = -800.0  # exp gives exactly 0
_USUAL_NODES, _MOST_NODES = 1500, 5000
_WIDEST_STEP = 0.5


@dataclass(frozen=True)
class CatalogGrid:
    """Tables whose first axis is a node of `exponents`. Methods take one exponent per property."""

    survey: Survey
    exponents: ExponentGrid
    spread: np.ndarray  # standard deviation of each property's logarithm
    shell_edges: np.ndarray
    volume: np.ndarray  # (region, shell): the integral of j
    log_density: np.ndarray  # (node, region, shell): the catalog's weighted density, h^3 Mpc^-3
    log_total: np.ndarray  # (node,): ln W
    by_depth: np.ndarray  # (node, depth): the share of W at each node of the depth lattice
    expected_exponents: ExponentGrid
    log_expected: np.ndarray  # see `log_expected_weight`

    def completeness(self, epsilon: ArrayLike, schechter: tuple[float, float] | None = None) -> np.ndarray:
        """P_comp[region, shell], for the catalog's Schechter (alpha, phi*) unless others are given."""
        if self.survey.complete:
            return np.ones_like(self.volume)
        return np.exp(np.minimum(self.log_density_ratio(epsilon, schechter), 0))

    def log_density_ratio(
        self, epsilon: ArrayLike, schechter: tuple[float, float] | None = None
    ) -> np.ndarray:
        """ln of the catalog's weighted density over the expected one: P_comp before its cap."""
        alpha, phi_star = schechter or (self.survey.schechter_alpha, self.survey.schechter_phi_star)
        exponents = np.atleast_1d(epsilon)
        shifted = np.concatenate([exponents[:1] + alpha, exponents[1:]])
        expected = np.log(phi_star) + read_table(self.expected_exponents, self.log_expected, shifted)
        return read_table(self.exponents, self.log_density, exponents) - expected

    def log_catalog_scale(self, epsilon: ArrayLike, schechter: tuple[float, float] | None = None) -> float:
        """ln(f_R V_R / W)."""
        covered = max(np.sum(self.volume * self.completeness(epsilon, schechter)), 1e-300)
        return float(np.log(covered) - read_table(self.exponents, self.log_total, np.atleast_1d(epsilon)))

    def line_of_sight(self, z: ArrayLike, epsilon: ArrayLike) -> np.ndarray:
        """V_R p_gal(z | epsilon), summed over galaxies, branches and sky."""
        cosmology, completeness = Cosmology(self.survey.omega_m), self.completeness(epsilon)
        listed = np.exp(read_table(self.exponents, self.log_overdensity(), np.atleast_1d(epsilon)))
        listed = np.sum(self.volume * completeness) * np.interp(cosmology.depth(z), DEPTHS, listed)
        below, beyond = np.multiply(missing_outside(self.survey), self.survey.region_areas.sum())
        missing = np.array([*self.survey.region_areas @ (1 - completeness), beyond, below])
        return (listed + missing[self.shell_of(z)]) * cosmology.volume_element(z)

    def shell_of(self, z: ArrayLike) -> np.ndarray:
        """Each redshift's shell. After the real ones come one for z > z_max and one for z < z_min."""
        return (np.searchsorted(self.shell_edges, z, "right") - 1) % (len(self.shell_edges) + 1)

    def zone_position(self, z: ArrayLike) -> np.ndarray:
        """Each redshift's place among the *zones*: z < z_min (zone 0), the shells, and z > z_max.

        The whole part is the zone, and the rest says how far through it the redshift lies.
        """
        edges = self.shell_edges
        nodes = np.concatenate([[2 * edges[0] - edges[1]], edges, [2 * edges[-1] - edges[-2]]])
        position = np.interp(np.asarray(z, float), nodes, np.arange(len(nodes)))
        return np.clip(position, 0.5 if edges[0] > 0 else 1.5, len(edges) + 0.5)

    def log_overdensity(self, nodes: slice = slice(None), stride: int = 1) -> np.ndarray:
        """ln of the catalog's share of W per unit of the integral of j, on part of the depth lattice.

        With a `stride`, the result is smoothed over that many nodes and given at every stride-th.
        """
        share, volume = self.by_depth, np.exp(depth_table(self.survey.omega_m)[:, LOG_VOLUME]) * DEPTH_STEP
        if stride > 1:
            lattice = np.arange(len(DEPTHS))
            tents = np.maximum(1 - np.abs(lattice[:, None] - lattice[nodes][::stride]) / stride, 0)
            share, volume, nodes = share @ tents.astype(share.dtype), volume @ tents, slice(None)
        return np.log(np.maximum(share[:, nodes] / volume[nodes], 1e-40)).astype(np.float32, order="C")


def build_grid(
    catalog: Catalog,
    epsilon_range: tuple[float, float],
    *,
    model: HostModel | None = None,
    property_ranges: Sequence[tuple[float, float]] = (),
    alpha_range: tuple[float, float] | None = None,
    visit: Callable[[Hosts], None] | None = None,
) -> CatalogGrid:
    """Read the catalog once. `visit` sees each chunk too, which spares a second reading."""
    survey, model, ranges = catalog.survey, model or HostModel(), [epsilon_range, *property_ranges]
    chunks = stream_hosts(catalog, model)
    first = next(chunks, None)
    if first is None and survey.complete:
        raise InputError(f"{catalog.source}: marked complete, but no galaxy lies within its limits")
    spread = np.maximum(first.log_properties.std(axis=0), 0.1) if first else np.ones(len(ranges))
    steps = _steps(ranges, spread)
    exponents, edges = exponent_grid(ranges, steps), shell_edges(survey)
    powers = np.add(epsilon_range, alpha_range or survey.schechter_alpha)
    expected_exponents = exponent_grid([tuple(powers), *property_ranges], steps)
    log_expected = log_expected_weight(survey, model, expected_exponents)

    tally = Tally(exponents, len(survey.region_areas), edges, depth_table(survey.omega_m))
    for hosts in chain([first] if first else [], chunks):
        tally.add(hosts)
        if visit:
            visit(hosts)

    volume = np.outer(survey.region_areas, np.diff(Cosmology(survey.omega_m).volume(edges)))
    by_shell = np.moveaxis(tally.by_shell, 2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_density = np.where(
            by_shell > 0, np.log(by_shell / (volume * HUBBLE_DISTANCE_100**3)), LOG_NOTHING
        )
    total = by_shell.sum(axis=(1, 2)) if first else np.ones(len(by_shell))
    tally.by_depth /= total
    tables = np.ascontiguousarray(log_density), np.log(total), tally.by_depth.T.astype(np.float32, order="C")
    return CatalogGrid(survey, exponents, spread, edges, volume, *tables, expected_exponents, log_expected)


def _steps(ranges: list[tuple[float, float]], spread: np.ndarray) -> list[float]:
    """Cubic interpolation errs by about (step * spread)^4 / 15 in the logarithm."""
    steps = np.clip(0.2 / spread, 0.05, 0.25)
    while np.prod(exponent_grid(ranges, list(steps)).size) > _USUAL_NODES and steps.min() < _WIDEST_STEP:
        steps = np.minimum(steps * 1.1, _WIDEST_STEP)
    if np.prod(exponent_grid(ranges, list(steps)).size) > _MOST_NODES:
        raise InputError("the host exponents span too large a grid; fix one of them or narrow their ranges")
    return list(steps)
