"""A simulation's true hosts, from its `truth.csv`."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from numbasirens.errors import InputError

Truth = str | os.PathLike[str] | Mapping[str, int]

_MAX_BYTES = 64 * 2**20


def true_hosts(truth: Truth, events: Sequence[str]) -> dict[str, int]:
    """Each of `events` with its host's catalog row, or -1 where the host is not listed."""
    source, rows = ("truth", truth) if isinstance(truth, Mapping) else (truth, _read(Path(truth)))
    if absent := [event for event in events if event not in rows]:
        raise InputError(f"{source}: has no true host for event {absent[0]!r}")
    return {event: int(rows[event]) for event in events}


def truth_beside(
    attributes: Mapping[str, Any], events: Sequence[str], *, before: float
) -> dict[str, int] | None:
    """The true hosts, if the events and the catalog came from one folder that also holds them.

    A file changed after the time `before` is passed over: it may be a later simulation's, with the same
    event names and other hosts.
    """
    paths = [str(attributes.get(key, "")) for key in ("events_path", "catalog_path")]
    if all(paths) and Path(paths[0]).parent == Path(paths[1]).parent:
        truth = Path(paths[0]).with_name("truth.csv")
        with suppress(InputError, OSError):
            if truth.stat().st_mtime <= before:
                return true_hosts(truth, events)
    return None


def _read(path: Path) -> dict[str, int]:
    from numbasirens.data.text import decode_text

    text = decode_text(path, limit=_MAX_BYTES)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}") from None
        for position, (_, cells) in enumerate(lines):
            header = [cell.lower() for cell in cells]
            if "event" in header and "galaxy" in header:
                return _hosts(path, lines[position + 1 :], header.index("event"), header.index("galaxy"))
    raise InputError(f"{path}: found no header with the columns event and galaxy")


def _hosts(path: Path, lines: list[tuple[int, list[str]]], event: int, galaxy: int) -> dict[str, int]:
    hosts: dict[str, int] = {}
    for number, cells in lines:
        if not any(cells) or cells[0].startswith("#"):
            continue
        text = cells[galaxy].replace("−", "-") if len(cells) > max(event, galaxy) else ""
        if not (match := re.fullmatch(r"(-1|\+?\d{1,18})([.,]00?)?", text)):
            raise InputError(f"{path}: line {number}: galaxy must be a catalog row or -1, not {text!r}")
        if hosts.setdefault(cells[event], int(match[1])) != int(match[1]):
            raise InputError(f"{path}: line {number}: event {cells[event]!r} has two different hosts")
    return hosts
