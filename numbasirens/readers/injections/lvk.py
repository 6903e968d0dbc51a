"""The LVK's sensitivity injections: O3, O4, and the mixtures that add O1 and O2."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import h5py
import numpy as np
import pyarrow.compute
from numpy.typing import NDArray

from numbasirens.data import hdf5, limits
from numbasirens.data.checks import Floats, logger
from numbasirens.errors import InputError
from numbasirens.readers.injections import spins
from numbasirens.readers.injections.campaign import Campaign, Thresholds, from_source_frame
from numbasirens.readers.tables.arrays import node_table
from numbasirens.readers.tables.base import Batch, Table

DEFAULT_FAR = 1.0
DEFAULT_SNR = 10.0
_SEMIANALYTIC_SNR = "semianalytic_observed_phase_maximized_snr_net"
_SNRS = ("observed_phase_maximized_snr_net", "observed_snr_net", "optimal_snr_net", "snr_net")
_CARTESIAN = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
_POLAR = [f"spin{body}_{part}" for body in "12" for part in ("magnitude", "polar_angle", "azimuthal_angle")]
_JOINT = "lnpdraw_mass1_source_mass2_source_redshift_"
_FACTORS = ["mass1_source", "mass2_source_GIVEN_mass1_source", "z", *_POLAR]


class _Density(NamedTuple):
    """The columns whose product (or sum of logarithms) is the draw density, and its spin coordinates."""

    columns: list[str]
    logarithmic: bool
    polar: bool


def _node(file: h5py.File) -> h5py.Group | h5py.Dataset | None:
    for name in ("injections", "events"):
        columns = hdf5.table_columns(file.get(name))
        if "mass1_source" in columns and any(x == "sampling_pdf" or x.startswith("lnpdraw") for x in columns):
            return file[name]
    return None


def recognises(file: h5py.File) -> bool:
    """Whether this HDF5 file has one of the LVK's layouts."""
    return _node(file) is not None


def read(file: h5py.File, source: str, thresholds: Thresholds, max_spin: float) -> Campaign:
    """The found injections, with their weights and the events' spin prior folded into the draw density."""
    table = node_table("LVK injections", _node(file))
    limits.check_limit("injections", table.length or 0, limits.MAX_INJECTIONS, "rows")
    density, selection = _density(table.names), _Selection(table, thresholds)
    redshift = _first(table, "redshift", "z")
    if redshift is None:
        raise InputError("has no column redshift or z")
    distance = _first(table, "luminosity_distance", "distance")
    weight = _first(table, "weights", "mixture_weight")
    polar_columns = [name for name in _POLAR if "azimuthal" not in name]
    spin_columns = next((x for x in (polar_columns, _CARTESIAN) if set(x) <= set(table.names)), None)
    if spin_columns is None:
        raise InputError("lacks the six spin components, which its draw density is expected to include")
    optional = [name for name in (distance, weight) if name]
    wanted = ["mass1_source", "mass2_source", redshift, *density.columns, *spin_columns, *optional]
    values = selection.found_rows(wanted)
    selection.warn_if_unused(source)

    with np.errstate(divide="ignore", invalid="ignore"):
        terms = [values[name] if density.logarithmic else np.log(values[name]) for name in density.columns]
        log_weight = np.log(values[weight]) if weight else np.zeros_like(terms[0])
    for body in "12":
        log_weight = log_weight + _log_spin_prior(source, values, body, density.polar, max_spin)
    keep = log_weight != -np.inf
    campaign = from_source_frame(
        mass_1=values["mass1_source"][keep],
        mass_2=values["mass2_source"][keep],
        z=values[redshift][keep],
        log_pdraw=(np.sum(terms, axis=0) - log_weight)[keep],
        distance=values[distance][keep] if distance else None,
        total=table.meta.get("total_generated"),
    )
    campaign.notes[:0] = [
        f"LVK {'O4' if density.logarithmic else 'O3'} layout, {table.length:,} rows",
        selection.describe(),
        *([f"weighted by {weight}"] if weight else []),
        f"spins reweighted to isotropic and uniform up to {max_spin:g}, "
        f"which leaves out {np.count_nonzero(~keep):,}",
    ]
    return campaign


def _first(table: Table, *names: str) -> str | None:
    return next((name for name in names if name in table.names), None)


def _density(names: Sequence[str]) -> _Density:
    for columns, logarithmic, polar in (
        (["sampling_pdf"], False, False),
        ([_JOINT + "_".join(_CARTESIAN)], True, False),
        ([_JOINT + "_".join(_POLAR)], True, True),
        ([f"lnpdraw_{factor}" for factor in _FACTORS], True, True),
        ([f"lnpdraw_{'redshift' if factor == 'z' else factor}" for factor in _FACTORS], True, True),
    ):
        if set(columns) <= set(names):
            return _Density(columns, logarithmic, polar)
    listed = ", ".join(name for name in names if name.startswith("lnpdraw"))
    raise InputError(f"its draw density is not in masses, redshift and six spin coordinates; it has {listed}")


def _log_spin_prior(
    source: str, values: dict[str, Floats], body: str, polar: bool, max_spin: float
) -> Floats:
    if f"spin{body}_magnitude" in values:
        magnitude, angle = values[f"spin{body}_magnitude"], values[f"spin{body}_polar_angle"]
    else:
        x, y, z = (values[f"spin{body}{axis}"] for axis in "xyz")
        magnitude, angle = np.sqrt(x**2 + y**2 + z**2), np.arctan2(np.hypot(x, y), z)
    if len(angle) and not np.any(np.abs(np.sin(angle)) > 1e-6):
        raise InputError(
            "its spins are aligned or zero, but the draw density is expected to be in six components"
        )
    limit = spins.spin_limit(values[f"mass{body}_source"], max_spin)
    if len(magnitude) > 1000 and np.nanmax(magnitude / limit) < 0.9:
        logger.warning(
            f"{source}: spin{body} was drawn only up to {np.nanmax(magnitude):.2f}; lower --max-spin to that"
        )
    return spins.log_spin_prior(magnitude, angle if polar else None, limit)


class _Selection:
    """Searches find injections by FAR. The rows for O1 and O2 went through none, and are found by SNR."""

    def __init__(self, table: Table, thresholds: Thresholds) -> None:
        self._table, self._thresholds = table, thresholds
        self._far = thresholds.far or DEFAULT_FAR
        self._snr = thresholds.snr or DEFAULT_SNR
        self._inverse_fars = [name for name in table.names if re.search(r"^ifar(_|$)|_ifar$", name)]
        fars = [name for name in table.names if re.search(r"^far(_|$)|_far$", name)]
        self._fars = [name for name in fars if name.replace("far", "ifar") not in self._inverse_fars]
        self._searched = bool(self._fars or self._inverse_fars)
        self._snrs = [name for name in (_first(table, _SEMIANALYTIC_SNR), _first(table, *_SNRS)) if name]
        self._found_by_snr = 0
        if thresholds.max_sky_area is not None:
            raise InputError("the LVK's injections carry no sky area, so --max-sky-area cannot be applied")
        if thresholds.far and not self._searched:
            raise InputError("has no false-alarm rates, so --far cannot be applied; use --snr")
        if (thresholds.require_snr or not self._searched) and not _first(table, *_SNRS, _SEMIANALYTIC_SNR):
            raise InputError("has no network SNR by which to tell found from missed injections")
        if thresholds.require_snr and self._searched and not _first(table, *_SNRS):
            raise InputError(
                "has no network SNR for the searched injections, so --require-snr cannot be applied"
            )

    def found_rows(self, wanted: list[str]) -> dict[str, Floats]:
        numbers = list(dict.fromkeys([*wanted, *self._inverse_fars, *self._fars, *self._snrs]))
        parts: dict[str, list[Floats]] = {name: [np.empty(0)] for name in wanted}
        for batch in self._table.batches(numbers, ["name"] if "name" in self._table.names else []):
            found = self._found(batch)
            for name, columns in parts.items():
                columns.append(batch.numbers[name][found])
        return {name: np.concatenate(columns) for name, columns in parts.items()}

    def _found(self, batch: Batch) -> NDArray[np.bool_]:
        values = batch.numbers
        nothing = np.zeros(len(values["mass1_source"]), dtype=bool)
        loud = values[self._snrs[-1]] > self._snr if self._snrs else nothing
        if not self._searched:
            return loud
        by_search = np.logical_or.reduce(
            [values[name] > 1 / self._far for name in self._inverse_fars]
            + [(values[name] >= 0) & (values[name] < self._far) for name in self._fars]
        )
        if self._thresholds.require_snr:
            by_search &= loud
        by_snr = values[_SEMIANALYTIC_SNR] > self._snr if _SEMIANALYTIC_SNR in values else nothing
        if "name" in batch.texts and _SEMIANALYTIC_SNR not in values:
            runs = pyarrow.compute.match_substring_regex(batch.texts["name"], "^o[12]$", ignore_case=True)
            early = runs.fill_null(False).to_numpy(zero_copy_only=False)
            if early.any() and not self._snrs:
                raise InputError("has rows for O1 and O2, but no optimal_snr_net by which to find them")
            by_search, by_snr = by_search & ~early, early & loud
        self._found_by_snr += int(by_snr.sum())
        return by_search | by_snr

    def warn_if_unused(self, source: str) -> None:
        if (
            self._thresholds.snr
            and self._searched
            and not (self._found_by_snr or self._thresholds.require_snr)
        ):
            logger.warning(
                f"{source}: --snr finds only the rows for O1 and O2, and found none; "
                "add --require-snr to cut every row on it"
            )

    def describe(self) -> str:
        if not self._searched:
            return f"found by {self._snrs[-1]} > {self._snr:g}"
        text = f"found by FAR < {self._far:g} per year in any search"
        if self._thresholds.require_snr:
            text += f" and {self._snrs[-1]} > {self._snr:g}"
        return text + (f", or by SNR > {self._snr:g} in O1 and O2" if self._found_by_snr else "")
