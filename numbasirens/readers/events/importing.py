"""`import_events`: from files of posterior samples to the native file."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from numbasirens.data import Event, Events, hdf5, limits
from numbasirens.data.checks import logger
from numbasirens.data.contents import Contents
from numbasirens.data.event_files import store_event
from numbasirens.data.events import DISTANCE_PRIORS
from numbasirens.data.paths import PathLike, input_file
from numbasirens.errors import InputError
from numbasirens.readers import options, updating
from numbasirens.readers.columns import Columns, vocabulary
from numbasirens.readers.containers import identified
from numbasirens.readers.events import bilby, gwtc1, lalinference, pesummary, pycbc
from numbasirens.readers.events.conversion import to_event
from numbasirens.readers.events.posterior import ALIASES, MASS_PRIORS, DistancePrior, Posterior
from numbasirens.readers.events.sky_area import sky_area
from numbasirens.readers.tables import open_table
from numbasirens.readers.tables.arrays import hdf5_table

_HDF5_FORMATS = (pesummary, gwtc1, bilby, pycbc)


def import_events(
    files: PathLike | Sequence[PathLike],
    *,
    output: PathLike | None = None,
    name: str | None = None,
    label: str | Sequence[str] | None = None,
    table: str | None = None,
    distance_prior: str | None = None,
    mass_prior: str | None = None,
    mass_frame: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    max_sky_area: float | None = None,
    counterpart: bool = False,
    append: bool = False,
    overwrite: bool = False,
) -> Events:
    """Read one event from each file, and write them to `output` if it is given.

    The formats are PESummary, GWTC-1, bilby, LALInference, PyCBC and plain tables. The keywords are the
    flags of `numbasirens import events`; `label` may list several, of which each file's first is used.
    Injections in an existing `output` are always kept. Returns the events that were read.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    labels = [label] if isinstance(label, str) else list(label or ())
    distance_prior = options.one_of("--distance-prior", distance_prior, DISTANCE_PRIORS)
    mass_prior = options.one_of("--mass-prior", mass_prior, MASS_PRIORS)
    mass_frame = options.one_of("--mass-frame", mass_frame, ("detector", "source"))
    options.positive("--max-sky-area", max_sky_area)
    sources = _by_event_name(paths, name)
    if output is not None:
        updating.check_not_input(output, paths)
        _replaced_members(output, list(sources), append, overwrite)

    kept: list[tuple[Event, dict[str, str | float]]] = []
    for event_name, source in sources.items():
        with _open_posterior(source, labels, table) as posterior:
            _override(source, posterior, distance_prior, mass_prior, mass_frame)
            by_role = Columns(posterior.table, ALIASES, columns, units)
            event, account = to_event(event_name, source, posterior, by_role, counterpart)
        area = sky_area(event)
        logger.info(f"{event.name} from {source}: {account}; 90% sky area {area:,.1f} deg2")
        if max_sky_area is not None and area > max_sky_area:
            logger.info(f"{event.name}: left out, as its sky area is above {max_sky_area:g} deg2")
            continue
        cut = {} if max_sky_area is None else {"max_sky_area": max_sky_area}
        kept.append((event, {"imported_from": Path(source).name, "import_notes": account, **cut}))
    if not kept:
        raise InputError(f"no event has a 90% sky area within {max_sky_area:g} deg2, so nothing was written")

    events = Events([event for event, _ in kept], source=str(output or "events"))
    if output is not None:
        with updating.locked(output):
            existing, drop = _replaced_members(output, events.names, append, overwrite)
            with updating.rewriting(output, existing, drop) as file:
                for event, attributes in kept:
                    store_event(file, event).attrs.update(attributes)
    return events


def name_from_path(path: PathLike) -> str:
    """The GW name within the file's name, or else that name without its endings."""
    stem = Path(path).name
    if found := re.search(r"(?<![A-Za-z\d])GW\d{6}(_\d{6})?(?![A-Za-z\d])", stem):
        return found[0]
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", stem, flags=re.IGNORECASE)).stem


def _by_event_name(paths: Sequence[PathLike], name: str | None) -> dict[str, str]:
    if not paths:
        raise InputError("no file of posterior samples was given")
    if name is not None and len(paths) > 1:
        raise InputError("--name names one event; import the files one at a time with --append")
    limits.check_limit("import events", len(paths), limits.MAX_EVENTS, "files")
    sources: dict[str, str] = {}
    for path in paths:
        input_file(path)
        key = name_from_path(path) if name is None else name.strip()
        if key in sources:
            raise InputError(
                f"{sources[key]} and {path} are both named {key}; leave one out, "
                "or, if they are different events, add one with --name and --append"
            )
        sources[key] = str(path)
    return sources


def _replaced_members(
    output: PathLike, names: Sequence[str], append: bool, overwrite: bool
) -> tuple[Contents | None, list[str]]:
    existing = updating.contents_of(output, overwrite)
    if existing is None or not existing.event_cuts:
        return existing, []
    if not append and not overwrite:
        raise InputError(
            f"{output}: holds events already; pass --append to add to them, or --overwrite to replace them"
        )
    if not append:
        return existing, ["events"]
    repeated = [name for name in names if name in existing.event_cuts]
    if repeated and not overwrite:
        raise InputError(f"{output}: holds {repeated[0]} already; add --overwrite to replace that event")
    return existing, [f"events/{name}" for name in repeated]


@contextmanager
def _open_posterior(source: str, labels: list[str], member: str | None) -> Iterator[Posterior]:
    with identified(source) as (file, kind):
        if kind == "json":
            yield bilby.read_json(file, source)
        elif kind == "hdf5":
            with hdf5.open_hdf5(file, source) as opened:
                if hdf5.attribute(opened, "format") in (hdf5.EVENTS_FORMAT, hdf5.CATALOG_FORMAT):
                    raise InputError("is a native file already, and needs no import")
                reader = next((x for x in _HDF5_FORMATS if member is None and x.recognises(opened)), None)
                yield reader.read(opened, source, labels) if reader else Posterior(hdf5_table(opened, member))
        else:
            with open_table(source, file, kind, vocabulary(ALIASES), member) as table:
                if {"DISTMU", "DISTSIGMA"} <= set(table.names):
                    raise InputError(
                        "is a sky map, which has no masses; `numbasirens rank` takes it as it is"
                    )
                yield lalinference.read(table) if lalinference.recognises(table) else Posterior(table)


def _override(
    source: str,
    posterior: Posterior,
    distance_prior: str | None,
    mass_prior: str | None,
    mass_frame: str | None,
) -> None:
    """Apply the user's flags. One flag covers many files, so say where it contradicts a file."""
    told = posterior.distance_prior.name if posterior.distance_prior else None
    for flag, given, found in (
        ("--distance-prior", distance_prior, told),
        ("--mass-prior", mass_prior, posterior.mass_prior),
    ):
        if given and found and given != found:
            logger.warning(f"{source}: {flag} {given} overrides {found}, which the file tells")
    if distance_prior and distance_prior != told:
        posterior.distance_prior, posterior.why_distance = DistancePrior(distance_prior), "as you said"
    if mass_prior:
        posterior.mass_prior, posterior.why_mass = mass_prior, "as you said"
    if mass_frame:
        posterior.mass_frame = mass_frame
