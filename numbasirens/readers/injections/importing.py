"""`import_injections`: from an injection set to the native file."""

from collections.abc import Mapping
from pathlib import Path

from numbasirens.data import Injections, hdf5
from numbasirens.data.checks import finite_number, logger
from numbasirens.data.contents import Contents
from numbasirens.data.event_files import store_injections
from numbasirens.data.paths import PathLike, blaming
from numbasirens.errors import InputError
from numbasirens.readers import options, updating
from numbasirens.readers.columns import Columns, vocabulary
from numbasirens.readers.containers import identified
from numbasirens.readers.injections import chimera, gwcosmo, lvk, plain, pymcpop
from numbasirens.readers.injections.campaign import Campaign, Thresholds
from numbasirens.readers.injections.spins import DEFAULT_MAX_SPIN
from numbasirens.readers.tables import open_table
from numbasirens.readers.tables.arrays import hdf5_table, node_table
from numbasirens.readers.tables.base import Table


def import_injections(
    file: PathLike,
    *,
    output: PathLike | None = None,
    far: float | None = None,
    snr: float | None = None,
    require_snr: bool = False,
    max_sky_area: float | None = None,
    max_spin: float = DEFAULT_MAX_SPIN,
    total_generated: float | None = None,
    density_frame: str | None = None,
    table: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> Injections:
    """Read the found injections of a set, and write them to `output` if it is given.

    The layouts are the LVK's for O3, O4 and their mixtures, gwcosmo's, CHIMERA's, pymcpop-gw's and plain
    tables. The keywords are the flags of `numbasirens import injections`. Events in an existing `output`
    are always kept.
    """
    numbers = {"far": far, "snr": snr, "max-sky-area": max_sky_area, "max-spin": max_spin}
    for flag, value in (numbers | {"total-generated": total_generated}).items():
        options.positive(f"--{flag}", value)
    if max_spin > 1:
        raise InputError(f"--max-spin: a spin cannot exceed 1, but it is {max_spin:g}")
    density_frame = options.one_of("--density-frame", density_frame, ("detector", "source"))
    if output is not None:
        updating.check_not_input(output, [file])
        _existing(output, overwrite)
    source, thresholds = str(file), Thresholds(far, snr, require_snr, max_sky_area)

    def from_table(found: Table, frame: str | None = None) -> Campaign:
        by_role = Columns(found, plain.ALIASES, columns, units)
        return plain.read(source, by_role, thresholds, density_frame or frame)

    if prefix := pymcpop.find_prefix(source):
        with blaming(prefix):
            campaign = from_table(pymcpop.table(prefix), "detector")
    else:
        with identified(file) as (path, kind):
            if kind != "hdf5":
                with open_table(source, path, kind, vocabulary(plain.ALIASES), table) as found:
                    campaign = from_table(found)
            else:
                with hdf5.open_hdf5(path, source) as opened:
                    peer = next((layout for layout in (gwcosmo, chimera) if layout.recognises(opened)), None)
                    if lvk.recognises(opened):
                        if columns or units or density_frame:
                            raise InputError(
                                "has an LVK layout, so --column, --unit and --density-frame do not apply"
                            )
                        campaign = lvk.read(opened, source, thresholds, max_spin)
                    elif peer is not None:
                        campaign = from_table(peer.table(opened), "detector")
                    elif hdf5.attribute(opened, "format") == hdf5.EVENTS_FORMAT and "injections" in opened:
                        campaign = from_table(node_table("native file", opened["injections"]))
                    else:
                        campaign = from_table(hdf5_table(opened, table))

    injections = _checked(source, campaign, total_generated)
    account = "; ".join(campaign.notes)
    logger.info(
        f"{source}: {account}; {len(injections):,} found of {injections.total_generated:,.0f} generated"
    )
    if output is not None:
        with (
            updating.locked(output),
            updating.rewriting(output, _existing(output, overwrite), ["injections"]) as new,
        ):
            attributes = store_injections(new, injections).attrs
            attributes.update(imported_from=Path(source).name, import_notes=account)
            if campaign.max_sky_area is not None:
                attributes["max_sky_area"] = campaign.max_sky_area
    return injections


def _existing(output: PathLike, overwrite: bool) -> Contents | None:
    existing = updating.contents_of(output, overwrite)
    if existing is not None and existing.has_injections and not overwrite:
        raise InputError(
            f"{output}: holds injections already; pass --overwrite to replace them (events are kept)"
        )
    return existing


def _checked(source: str, campaign: Campaign, given_total: float | None) -> Injections:
    total = campaign.total_generated if given_total is None else given_total
    if total is None:
        raise InputError(
            f"{source}: does not say how many injections were generated, found or not; "
            "pass --total-generated N"
        )
    if campaign.total_generated is not None:
        recorded = finite_number(source, "total_generated", campaign.total_generated)
        if given_total not in (None, recorded):
            logger.warning(f"{source}: --total-generated {given_total:g} overrides the file's {recorded:g}")
    if not len(campaign.mass_1):
        raise InputError(f"{source}: no injection is found ({'; '.join(campaign.notes)})")
    return Injections(
        campaign.mass_1,
        campaign.mass_2,
        campaign.luminosity_distance,
        campaign.log_pdraw,
        total,
        source=source,
    )
