"""Finding a text table's delimiter, decimal mark, header and first row."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from numbasirens.errors import InputError
from numbasirens.readers.tables.cells import is_missing, is_number
from numbasirens.readers.tables.names import name_key

WHITESPACE = " "
_SAMPLE_ROWS = 200
_WORDS = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
# A row may start with a spreadsheet's #N/A or #DIV/0!, or a database's \N.
_REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|\\(?!N\b)|```")
TOTALS = re.compile(r'^"?(totals?|sum):?"?[ ,;|\t]', re.IGNORECASE | re.MULTILINE)
_RULE = re.compile(r"[-=+|:,;\s]*[-=]{3}[-=+|:,;\s]*")


@dataclass
class Layout:
    """How a text table is written. Without a header the columns are named 1, 2, 3..."""

    delimiter: str
    decimal: str
    names: list[str]
    has_header: bool
    lines_before_rows: int
    first_rows: list[list[str]]
    units: dict[str, str] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)


def is_comment(line: str) -> bool:
    """Whether the line is a remark, a rule, a row of totals or empty."""
    text = line.strip(' \t\r,;|"\x1a\ufeff')
    return not text or bool(_REMARK.match(text) or _RULE.fullmatch(text) or TOTALS.match(text))


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if '"' not in line:
        return line.split() if delimiter == WHITESPACE else line.split(delimiter)
    if delimiter == WHITESPACE:
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORDS.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def find_layout(lines: list[str], vocabulary: Collection[str]) -> Layout:
    """The layout of the table that starts with these lines."""
    numbered = [index for index, line in enumerate(lines) if not is_comment(line)][:_SAMPLE_ROWS]
    delimiter = _delimiter([lines[index] for index in numbered])
    rows = {index: split_line(lines[index], delimiter) for index in numbered}
    rows = {index: cells for index, cells in rows.items() if _is_row(cells)}
    if not rows:
        raise InputError("holds no table: found no line with two or more numbers")
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    first = next(index for index, cells in rows.items() if len(cells) == width)
    decimal = _decimal_mark([cell for cells in rows.values() for cell in cells])
    sample = [cells for cells in rows.values() if len(cells) >= width]

    header = _header(lines[:first], delimiter, width, vocabulary)
    if header is None:
        return Layout(delimiter, decimal, [str(i + 1) for i in range(width)], False, min(rows), sample)
    start, names = header[0] + 1, header[1]
    layout = Layout(delimiter, decimal, names, True, start, sample)
    for line in lines[start:first]:
        units = _heading(line, delimiter, width) or []
        if _is_unit_row(units):
            layout.units = {name: unit.strip("[]() ") for name, unit in zip(names, units, strict=False)}
        elif not (line.startswith("|") and delimiter == WHITESPACE):  # IPAC's rows of types and nulls
            break
        layout.lines_before_rows += 1
    if lines[0].startswith("# %ECSV"):
        _add_ecsv_header(layout, lines)
    return layout


def _is_row(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= 2


def _numeric_share(lines: list[str], delimiter: str) -> float:
    """The share of cells that are numbers, or 0 if the delimiter does not cut these lines into a table."""
    rows = [cells for line in lines if _is_row(cells := split_line(line, delimiter))]
    if not rows or 4 * len(rows) < len(lines) - 20:
        return 0.0
    return sum(is_number(cell) for cells in rows for cell in cells) / sum(map(len, rows))


def _delimiter(lines: list[str]) -> str:
    lines = lines[-40:]
    for delimiter in "\t;|":
        if _numeric_share(lines, delimiter):
            # Tabs that only align the columns vary in number, or come mixed with spaces.
            rows = [cells for line in lines if _is_row(cells := split_line(line.rstrip(" "), delimiter))]
            uneven = len({len(cells) for cells in rows}) > 1
            even_words = len({len(line.split()) for line in lines if _is_row(line.split())}) == 1
            return WHITESPACE if delimiter == "\t" and uneven and even_words else delimiter
    # "1,5 2,5 3,5" is cut by spaces, and "NGC 1,5,2" by commas.
    commas, spaces = _numeric_share(lines, ","), _numeric_share(lines, WHITESPACE)
    return (
        "," if commas >= spaces or (commas and any(re.search(r",\S*,|, ", x) for x in lines)) else WHITESPACE
    )


def _decimal_mark(cells: list[str]) -> str:
    points = sum("." in cell and is_number(cell, ".") for cell in cells)
    commas = sum("," in cell and is_number(cell, ",") for cell in cells)
    return "," if commas > points else "."


def _heading(line: str, delimiter: str, width: int) -> list[str] | None:
    """The line as one heading for each column, if it can be that."""
    text = line.strip(" \r").lstrip("#%").lstrip(" ")
    # A unit in brackets belongs to the name before it.
    words = re.sub(r"\s+(?=[\[(])", "", text)
    for cells in (
        split_line(text, delimiter),
        split_line(words, WHITESPACE),
        text.split("|")[1:-1],
        re.findall(r"[^\s,;|]+", words),
    ):
        cells = [cell.strip() for cell in cells]
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if len(cells) == width or (delimiter != WHITESPACE and len(cells) > width and delimiter in text):
            return cells
    return None


def _header(
    lines: list[str], delimiter: str, width: int, vocabulary: Collection[str]
) -> tuple[int, list[str]] | None:
    candidates = []
    for index, line in enumerate(lines):
        cells = _heading(line, delimiter, width)
        if cells is None or _RULE.fullmatch(line) or _is_row(cells):
            continue
        filled = sum(not is_missing(cell) for cell in cells)
        known = sum(name_key(cell) in vocabulary for cell in cells)
        if known >= 2 or (filled > width / 2 and not is_comment(line)):
            candidates.append(((known, filled, index), cells))
    if candidates:
        (_, _, index), cells = max(candidates)
        return index, [cell or f"column {number}" for number, cell in enumerate(cells, 1)]
    for index, line in enumerate(lines):
        cells = split_line(line.lstrip("#% "), delimiter)
        if not is_comment(line) and sum(name_key(cell) in vocabulary for cell in cells) >= 3:
            raise InputError(f"line {index + 1} names {len(cells)} columns, but the rows have {width} cells")
    return None


def _is_unit_row(cells: list[str]) -> bool:
    units = {
        "deg",
        "degree",
        "degrees",
        "rad",
        "radian",
        "radians",
        "mpc",
        "gpc",
        "mag",
        "km/s",
        "msun",
        "h:m:s",
    }
    return not _is_row(cells) and any(cell.strip('[]()" ').lower() in units for cell in cells)


def _add_ecsv_header(layout: Layout, lines: list[str]) -> None:
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    remarks = [line[2:] for line in lines[1 : layout.lines_before_rows] if line.startswith("# ")]
    try:
        header = get_header_from_yaml(remarks)
        layout.units = {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
        layout.meta = dict(header.get("meta", {}))
    except (YamlParseError, KeyError, TypeError, ValueError):
        raise InputError("its ECSV header is damaged") from None
