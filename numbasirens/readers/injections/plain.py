"""Tables of injections without spins. The layouts of other dark-siren codes are cases of this."""

import numpy as np
from numpy.typing import NDArray

from numbasirens.data import limits
from numbasirens.data.checks import Floats, logger
from numbasirens.errors import InputError
from numbasirens.readers.columns import BINARY, DISTANCE_IN_MPC, MASS_IN_SUNS, Columns
from numbasirens.readers.injections.campaign import Campaign, Thresholds, from_source_frame
from numbasirens.readers.tables.names import name_key

ALIASES = {
    **BINARY,
    "log_pdraw": "log_pdraw ln_pdraw log_p_draw_nospin log_sampling_pdf log_prior",
    "pdraw": "pdraw pini sampling_pdf prior",
    "weight": "weight weights mixture_weight",
    "snr": "snr snr_net network_snr observed_snr",
    "far": "far",
    "ifar": "ifar",
    "sky_area": "sky_area area_90 sky_area_90",
    "found": "found detected",
    "total_generated": "total_generated ntotal ngen n_draw",
}
_DETECTOR = ("mass_1", "mass_2", "luminosity_distance")
_SOURCE = ("mass_1_source", "mass_2_source", "redshift")
_LOWEST_THRESHOLD = 4.0  # no search finds signals of a lower SNR


def read(source: str, columns: Columns, thresholds: Thresholds, density_frame: str | None) -> Campaign:
    """The found injections. Their draw density is in the variables and units of one frame's columns."""
    frame = density_frame or _only_frame(columns)
    masses = _SOURCE if frame == "source" or not columns.has(*_DETECTOR[:2]) else _DETECTOR[:2]
    if masses == _SOURCE and not columns.has(*_SOURCE[:2]):
        masses = (*_DETECTOR[:2], "redshift")  # plain names, and the user says that they are source masses
    density = (columns.first_of(("log_pdraw",), ("pdraw",)) or ("log_pdraw",))[0]
    roles = [*masses, density, *(role for role in ("weight", "total_generated") if columns.has(role))]
    if frame == "detector" or columns.has("luminosity_distance"):
        roles.append("luminosity_distance")
    cuts = [role for role in ("snr", "far", "ifar", "sky_area", "found") if columns.has(role)]
    values = columns.read([*roles, *cuts], limits.MAX_INJECTIONS)
    length = len(values[density])
    total = _total(columns, values)
    found, notes = _found(source, values, thresholds)
    values = {role: column[found] for role, column in values.items()}

    with np.errstate(divide="ignore", invalid="ignore"):
        log_pdraw = values["log_pdraw"] if density == "log_pdraw" else np.log(values["pdraw"])
        log_pdraw = log_pdraw - np.log(values.get("weight", 1.0))
    mass_1, mass_2 = (values[role] * columns.scale(role, MASS_IN_SUNS) for role in masses[:2])
    distance = values.get("luminosity_distance")
    in_mpc = 1.0 if distance is None else columns.scale("luminosity_distance", DISTANCE_IN_MPC)
    if frame == "source":
        known = None if distance is None else distance * in_mpc
        campaign = from_source_frame(mass_1, mass_2, values["redshift"], log_pdraw, known, total)
    else:
        stretch = 1 + values.get("redshift", 0.0)
        distance = values["luminosity_distance"] * in_mpc
        campaign = Campaign(mass_1 * stretch, mass_2 * stretch, distance, log_pdraw - np.log(in_mpc), total)
        unit = (columns.unit("luminosity_distance") or "Mpc").capitalize()
        campaign.notes.append(f"density in detector-frame masses and {unit}")
    campaign.notes[:0] = [f"{columns.table.description}, {length:,} rows", columns.summary(roles), *notes]
    campaign.max_sky_area = thresholds.max_sky_area
    return campaign


def _only_frame(columns: Columns) -> str:
    detector, source = columns.has(*_DETECTOR), columns.has(*_SOURCE)
    if detector != source and not (source and columns.has("luminosity_distance")):
        return "detector" if detector else "source"
    if source or columns.has(*_DETECTOR[:2], "redshift"):
        raise InputError(
            "the columns do not tell which variables the draw density is in; pass --density-frame detector "
            "(detector masses and distance) or source (source masses and redshift)"
        )
    raise columns.missing(next(role for role in _DETECTOR if not columns.has(role)))


def _total(columns: Columns, values: dict[str, Floats]) -> float | None:
    if "total_generated" in values:
        totals = np.unique(values["total_generated"][np.isfinite(values["total_generated"])])
        if len(totals) != 1:
            raise InputError(
                f"column {columns['total_generated']} must hold one number, the same in every row"
            )
        return float(totals[0])
    usual = {name_key(name) for name in ALIASES["total_generated"].split()}
    return next((value for key, value in columns.table.meta.items() if name_key(str(key)) in usual), None)


def _found(
    source: str, values: dict[str, Floats], thresholds: Thresholds
) -> tuple[NDArray[np.bool_], list[str]]:
    found = np.ones(len(next(iter(values.values()))), dtype=bool)
    if "ifar" in values and "far" not in values:
        with np.errstate(divide="ignore"):
            values["far"] = 1 / values["ifar"]
    rules = []
    if "found" in values:
        found &= values["found"] > 0
        rules.append("its found column")
    for role, flag, limit, rule in (
        ("snr", "--snr", thresholds.snr, "SNR > {:g}"),
        ("far", "--far", thresholds.far, "FAR < {:g} per year"),
        ("sky_area", "--max-sky-area", thresholds.max_sky_area, "a sky area within {:g} deg2"),
    ):
        if limit is None:
            continue
        if role not in values:
            raise InputError(f"has no {role} column, so {flag} cannot be applied")
        column = values[role]
        found &= column > limit if role == "snr" else (column >= 0) & (column <= limit)
        rules.append(rule.format(limit))
        if role == "snr" and len(column) > 1000 and np.nanmin(column) > 1.05 * limit:
            logger.warning(
                f"{source}: it was cut at an SNR of {np.nanmin(column):.3g} already, above your {limit:g}"
            )
    if "weight" in values:
        found &= values["weight"] != 0
    if "found" not in values and thresholds.snr is None and thresholds.far is None:
        _check_all_found(values)
        lowest = f" (lowest SNR {np.nanmin(values['snr']):.3g})" if "snr" in values else ""
        return found, [f"no threshold, so every row counts as found{lowest}", *rules]
    return found, [f"found by {' and '.join(rules)}"]


def _check_all_found(values: dict[str, Floats]) -> None:
    if "snr" in values and not (values["snr"] >= _LOWEST_THRESHOLD).all():
        raise InputError("it holds missed injections too; pass the events' threshold with --snr")
    if "snr" not in values and "far" in values and not (values["far"] < 100).all():
        raise InputError("it holds missed injections too; pass the events' threshold with --far")
