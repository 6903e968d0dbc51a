"""The factors of p_gal that depend on the host exponents and the luminosity function.

Every source belongs to a *slot*: the catalog, whose factor is f_R V_R / W, or one region and shell of the
missing branch, whose factor is 1 - P_comp.
"""

import math
from typing import NamedTuple

import numpy as np

from numbasirens.model.host_weights import Stencil, allocate_stencil, contract, fill_stencil
from numbasirens.model.priors import PHI_STAR, SCHECHTER_ALPHA
from numbasirens.prepare.problem import Completeness
from numbasirens.runtime.compiling import inlined, inner
from numbasirens.runtime.elementary import exp

NO_SOURCES, LISTED, UNLISTED_COUNTERPART, FIRST_MISSING = range(4)


class GalaxyTerms(NamedTuple):
    """The factors at one point, and the derivatives ("pulls") of a total in them."""

    stencil: Stencil
    expected_stencil: Stencil
    shifted: np.ndarray  # the exponents, with the Schechter slope added to the first
    completeness: np.ndarray  # (region, shell)
    log_slot: np.ndarray
    sight: np.ndarray  # the sum over regions of area (1 - P_comp) in each shell; last, f_R V_R
    slot_pull: np.ndarray
    sight_pull: np.ndarray


def allocate_galaxy_terms(tables: Completeness) -> GalaxyTerms:
    """Work arrays, with the entries that never change filled in."""
    regions, shells = tables.volume.shape
    log_slot, sight = np.full(FIRST_MISSING + regions * (shells + 2), -np.inf), np.zeros(shells + 3)
    log_slot[UNLISTED_COUNTERPART] = 0.0
    if not tables.complete:
        log_slot[FIRST_MISSING + shells :: shells + 2], sight[shells] = 0.0, tables.areas.sum()
    stencils = allocate_stencil(tables.exponents), allocate_stencil(tables.expected_exponents)
    shifted, completeness = np.zeros(len(tables.exponents.size)), np.ones((regions, shells))
    return GalaxyTerms(*stencils, shifted, completeness, log_slot, sight, np.zeros(len(log_slot)), 0 * sight)


@inlined
def missing_slot(region: int, shell: int, shells: int) -> int:
    """The slot of a missing host. Two shells follow the real ones: beyond z_max, and below z_min."""
    return NO_SOURCES if region < 0 else FIRST_MISSING + region * (shells + 2) + shell


@inner
def update_galaxy_terms(tables: Completeness, values: np.ndarray, terms: GalaxyTerms) -> None:
    """Evaluate the factors at `values`, which end with the exponents."""
    exponents = values[len(values) - len(terms.shifted) :]
    for axis in range(len(exponents)):
        terms.shifted[axis] = exponents[axis] + (values[SCHECHTER_ALPHA] if axis == 0 else 0.0)
    fill_stencil(tables.exponents, exponents, terms.stencil)
    fill_stencil(tables.expected_exponents, terms.shifted, terms.expected_stencil)
    log_expected = math.log(values[PHI_STAR]) + contract(terms.expected_stencil, 0, tables.log_expected)
    regions, shells = tables.volume.shape
    covered = 1e-300
    for shell in range(shells):
        terms.sight[shell] = 0.0
        for region in range(regions):
            share = 1.0
            if not tables.complete:
                share = exp(contract(terms.stencil, 0, tables.log_density[region, shell]) - log_expected)
                share = terms.completeness[region, shell] = 1.0 if share > 1 else share
                terms.log_slot[missing_slot(region, shell, shells)] = math.log(1 - share)
            covered += share * tables.volume[region, shell]
            terms.sight[shell] += (1 - share) * tables.areas[region]
    terms.sight[shells + 2] = covered
    terms.log_slot[LISTED] = math.log(covered) - contract(terms.stencil, 0, tables.log_total)


@inner
def add_galaxy_slopes(
    tables: Completeness, values: np.ndarray, terms: GalaxyTerms, slopes: np.ndarray
) -> None:
    """Turn the pulls into `slopes` in the parameters."""
    axes, (regions, shells) = len(terms.shifted), tables.volume.shape
    first = len(values) - axes
    covered_pull = terms.sight_pull[shells + 2] + terms.slot_pull[LISTED] / terms.sight[shells + 2]
    expected_pull = 0.0
    for region in range(regions):
        for shell in range(shells):
            share = terms.completeness[region, shell]
            if 0 < share < 1:
                pull = (
                    covered_pull * tables.volume[region, shell]
                    - terms.sight_pull[shell] * tables.areas[region]
                )
                pull = share * (pull - terms.slot_pull[missing_slot(region, shell, shells)] / (1 - share))
                expected_pull -= pull
                for axis in range(axes):
                    slopes[first + axis] += pull * contract(
                        terms.stencil, 1 + axis, tables.log_density[region, shell]
                    )
    for axis in range(axes):
        slopes[first + axis] += expected_pull * contract(
            terms.expected_stencil, 1 + axis, tables.log_expected
        )
        slopes[first + axis] -= terms.slot_pull[LISTED] * contract(terms.stencil, 1 + axis, tables.log_total)
    slopes[SCHECHTER_ALPHA] += expected_pull * contract(terms.expected_stencil, 1, tables.log_expected)
    slopes[PHI_STAR] += expected_pull / values[PHI_STAR]
