"""Fixed-width formats whose header describes the columns: IPAC, and CDS with the journals' MRT.

astropy's readers interpret the header. The rows are streamed, which those readers cannot do.
"""

import fnmatch
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from numbasirens.data.checks import logger
from numbasirens.errors import InputError
from numbasirens.readers.tables.fixed_width import Field, FixedLayout
from numbasirens.readers.tables.text import first_lines

_BYTE_BY_BYTE = re.compile(r"\s*Byte-by-byte Description(?: of file)?:?(.*)", re.IGNORECASE)
_SECTION_END = re.compile(r"(-{6,}|={7,})\s*")


def ipac_layout(lines: Sequence[str]) -> FixedLayout | None:
    """The layout of an IPAC table that starts with these lines, or None if it is no such table."""
    content = [i for i, line in enumerate(lines) if line.strip() and not line.startswith(("\\", "#"))]
    first_row = next((i for i in content if not lines[i].startswith("|")), None)
    if first_row is None or first_row == content[0] or lines[first_row].count("|") > 1:
        return None
    header = [line.rstrip() for line in lines[:first_row] if line.startswith("|")]
    try:
        fields = _fields("Ipac", header)
    except InputError:
        return None  # bars around a header, but no IPAC types under it
    return FixedLayout(
        description="IPAC table",
        fields=fields,
        lines_before_rows=first_row,
        # A row's first character lies under a bar, so no cell can start there.
        is_remark=lambda line: not line.strip() or line[0] in "\\|#",
    )


def cds_layout(lines: Sequence[str]) -> FixedLayout | None:
    """The layout of a file that holds a byte-by-byte description and then its rows, or None."""
    start = next((i for i, line in enumerate(lines) if _BYTE_BY_BYTE.match(line)), None)
    if start is None:
        return None
    last_row = max(i for i, line in enumerate(lines) if not _is_cds_remark(line))
    if lines[last_row].startswith("(End)"):
        raise InputError("is a CDS ReadMe; keep it beside the data file that it describes, and give that")
    ends = [i for i in range(start, last_row) if _SECTION_END.fullmatch(lines[i])]
    if len(ends) < 3:
        raise InputError("has a byte-by-byte description, but no rows after it; is it truncated?")
    return FixedLayout(
        description="CDS or MRT table",
        fields=_fields("Cds", lines[start : ends[2] + 1]),
        lines_before_rows=ends[-1] + 1,
        is_remark=_is_cds_remark,
    )


def readme_layout(file: Path) -> FixedLayout | None:
    """The layout that a CDS `ReadMe` beside the file gives for it, or None."""
    readme = file.with_name("ReadMe")
    if not readme.is_file():
        return None
    lines, name = first_lines(readme), re.sub(r"\.(gz|bz2|xz)$", "", file.name)
    for start, line in enumerate(lines):
        described = _BYTE_BY_BYTE.match(line)
        if described and any(fnmatch.fnmatch(name, x) for x in re.split(r"[,\s]+", described[1])):
            ends = [i for i in range(start, len(lines)) if _SECTION_END.fullmatch(lines[i])]
            logger.info(f"{file}: its columns are described by {readme}")
            return FixedLayout(
                description="CDS table",
                fields=_fields("Cds", lines[start : ends[2] + 1] if len(ends) > 2 else lines[start:]),
                lines_before_rows=0,
                is_remark=_is_cds_remark,
            )
    return None


def _is_cds_remark(line: str) -> bool:
    return not line.strip() or bool(_SECTION_END.fullmatch(line))


def _fields(reader_name: str, header: Sequence[str]) -> list[Field]:
    from astropy.io import ascii

    reader = getattr(ascii, reader_name)()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of odd units, which matter only in a column that is used
        try:
            reader.read(list(header))
        except (ValueError, IndexError, AttributeError) as error:
            raise InputError(f"the description of its columns is damaged ({error})") from None
    if not reader.header.cols:
        raise InputError("the description of its columns is empty")
    # Each of astropy's fill values is (the cell, its replacement, the columns that it applies to).
    fills = reader.data.fill_values
    return [
        Field(
            name=column.name,
            start=column.start,
            end=column.end,
            unit=str(getattr(column, "unit", None) or ""),
            description=getattr(column, "description", ""),
            nulls=tuple(fill[0] for fill in fills if column.name in fill[2:]),
        )
        for column in reader.header.cols
    ]
