"""VOTables, which astropy reads whole."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from numbasirens.data import limits
from numbasirens.data.text import detect_encoding
from numbasirens.errors import InputError
from numbasirens.readers.tables.arrays import ArrayTable, pick_table
from numbasirens.readers.tables.base import warn_of_overflow

# astropy would fetch whatever address such an element names.
_ROWS_ELSEWHERE = re.compile(rb"<(\w+:)?STREAM\b[^>]*\bhref|<(\w+:)?(FITS|PARQUET)\b|<!(ENTITY|ATTLIST)")


def votable(name: str, file: Path, member: str | None) -> ArrayTable:
    """The table in a VOTable.

    Parameters
    ----------
    name
        What warnings call the file.
    file
        The uncompressed file.
    member
        Picks one of several tables, by its name or by its number from 1.
    """
    document = _parse(file)
    for info in document.iter_info():
        status = f"{info.name}={info.value}".upper()
        if status == "QUERY_STATUS=ERROR":
            raise InputError(f"records a query that failed: {(info.content or '').strip()[:200]}")
        if status == "QUERY_STATUS=OVERFLOW":
            warn_of_overflow(name)
    tables = [table for table in document.iter_tables() if len(table.array)]
    if not tables:
        raise InputError("is a VOTable with no rows")
    labels = [(table.name or "").strip("/") for table in tables]
    numbers = [str(number + 1) for number in range(len(tables))]
    if member in numbers or "" in labels or len(set(labels)) < len(labels):
        labels = numbers
    chosen = tables[labels.index(pick_table(labels, member))]

    stored = chosen.to_table(use_names_over_ids=True)
    columns = {key: stored[key].data for key in stored.colnames}
    units = {key: str(stored[key].unit or "") for key in columns}
    meta = {parameter.name: parameter.value for parameter in (*document.params, *chosen.params)}
    table = ArrayTable("VOTable", columns, units, meta)
    table.descriptions = {
        key: f"{field.description or ''} {field.ucd or ''}"
        for key, field in zip(columns, chosen.fields, strict=True)
    }
    return table


def _parse(file: Path) -> Any:
    from astropy.io.votable import parse

    limits.check_limit("a VOTable", file.stat().st_size, limits.MAX_JSON_BYTES, "bytes")
    content = file.read_bytes()
    if (encoding := detect_encoding(content)) != "utf-8":
        # An editor that saves in another encoding leaves the declaration as it was.
        content = re.sub(r"^\s*<\?xml[^>]*>", "", content.decode(encoding, "replace")).encode()
    if _ROWS_ELSEWHERE.search(content):
        raise InputError("is a VOTable that refers to data outside it; save it as TABLEDATA or BINARY2")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # archives bend the standard in many harmless ways
        try:
            return parse(io.BytesIO(content.lstrip()), verify="ignore")
        except (ValueError, TypeError, IndexError, KeyError, StopIteration) as error:
            raise InputError(f"is a truncated or damaged VOTable ({error})") from None
