"""Target lists with units, for TOPCAT, Aladin and schedulers."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import votable
from astropy.table import Table

from numbasirens.data.paths import output_file
from numbasirens.errors import InputError
from numbasirens.results.hosts import EventHosts, errors_or_nan
from numbasirens.runtime.files import replacing

# Column -> (unit, IVOA content descriptor, description). Aladin finds the positions by their descriptors.
# A number comes first, since ECSV takes a line that starts with # for a comment.
_COLUMNS = {
    "rank": (None, "meta.number", "Rank within the event, from 1"),
    "event": (None, "meta.id.parent", "Gravitational-wave event"),
    "galaxy": (None, "meta.record", "Zero-based row in the catalog file"),
    "name": (None, "meta.id;meta.main", "Name in the catalog"),
    "ra": ("deg", "pos.eq.ra;meta.main", "Right ascension (ICRS)"),
    "dec": ("deg", "pos.eq.dec;meta.main", "Declination (ICRS)"),
    "z": (None, "src.redshift", "Measured redshift"),
    "z_err": (None, "stat.error;src.redshift", "Its standard deviation"),
    "luminosity": (None, "phys.luminosity;arith.ratio", "Luminosity in units of L*"),
    "p_cond": (None, "stat.probability", "Probability of being the host, if the host is in the catalog"),
    "p_abs": (None, "stat.probability;meta.main", "Probability of being the host"),
    "p_cumulative": (None, "stat.probability", "Sum of p_abs down to this rank"),
    "p_abs_error": (None, "stat.error;stat.probability", "Monte Carlo error of p_abs; NaN if unknown"),
}
_FORMATS = {".ecsv": "ecsv", ".vot": "votable", ".xml": "votable", ".votable": "votable"}
_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]")  # XML cannot hold these, or they end a line


def target_table(hosts: Sequence[EventHosts], top: int | None) -> Table:
    """The best `top` listed candidates of each event, or all. `p_rest` is the probability of the others."""
    check_top(top)
    parts = [_columns(entry, top) for entry in hosts]
    meta = {
        "p_miss": {entry.event: entry.p_miss for entry in hosts},
        "p_rest": {
            entry.event: float(entry.p_abs[top or len(entry) :].sum()) + entry.p_rest for entry in hosts
        },
        "p_in_error": {entry.event: entry.p_in_error for entry in hosts if entry.p_in_error is not None},
    }
    table = Table(meta={name: values for name, values in meta.items() if values})
    for name, (unit, descriptor, description) in _COLUMNS.items():
        values = np.concatenate([part[name] for part in parts])
        table[name] = Table.Column(values, unit=unit, description=description, meta={"ucd": descriptor})
    return table


def write_targets(path: Path, table: Table, *, overwrite: bool) -> None:
    """Write `table` as ECSV or as a VOTable, by the ending of `path`."""
    with replacing(check_destination(path, overwrite=overwrite)) as temporary:
        if _FORMATS[path.suffix.lower()] == "ecsv":
            with open(temporary, "w", encoding="utf-8", newline="") as file:
                table.write(file, format="ascii.ecsv")
        else:
            _as_votable(table).to_xml(str(temporary))


def check_top(top: int | None) -> None:
    """Refuse a list with no targets."""
    if top is not None and top < 1:
        raise InputError(f"the number of targets per event must be at least 1, not {top}")


def check_destination(path: Path, *, overwrite: bool) -> Path:
    """`path`, once it is known that a target list may be written there."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a target list's name must end in one of {', '.join(_FORMATS)}")
    return output_file(path, overwrite)


def _as_votable(table: Table) -> Any:
    document = votable.from_table(table)
    document.resources[0].coordinate_systems.append(votable.tree.CooSys(ID="icrs", system="ICRS"))
    inner = document.get_first_table()
    inner.name = "targets"
    for column in ("ra", "dec"):
        inner.get_field_by_id(column).ref = "icrs"
    for name, values in table.meta.items():
        for index, (event, value) in enumerate(values.items()):
            info = votable.tree.Info(ID=f"{name}_{index}", name=name, value=repr(value))
            info.content = _CONTROL.sub(" ", event)
            inner.infos.append(info)
    return document


def _columns(entry: EventHosts, top: int | None) -> dict[str, Any]:
    names = [_CONTROL.sub(" ", name) for name in entry.name[:top]]
    own = {
        "event": np.array([_CONTROL.sub(" ", entry.event)] * len(names), str),
        "rank": np.arange(1, len(names) + 1),
        "name": np.array(names, str),
        "p_cumulative": np.cumsum(entry.p_abs[:top]),
        "p_abs_error": errors_or_nan(entry)[:top],
    }
    return own | {name: getattr(entry, name)[:top] for name in _COLUMNS if name not in own}
