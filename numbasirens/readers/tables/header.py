"""Finding the names of a delimited table's columns in the lines above its rows."""

import re
from collections.abc import Collection, Sequence

from numbasirens.readers.tables.cells import is_missing, is_number
from numbasirens.readers.tables.lines import RULE, WHITESPACE, is_comment, is_row, is_unit_row, split_line
from numbasirens.readers.tables.names import name_key

# The index of the header's (last) line, and the names.
Header = tuple[int, list[str]]

_LEAD_IN = re.compile(r"^(columns?|cols|fields|format)\s*[:=]\s*", re.IGNORECASE)
_LISTED = re.compile(
    r"[#%]\s*(?:col(?:umn)?\.?\s*)?\(?(?P<number>\d+)(?:\s*[:.)=-])?\s+(?P<name>[^\W\d]\S*)"
    r"(?:.*[\[(](?P<unit>deg|degrees|rad|radians|hours|km/s)[\])])?",
    re.IGNORECASE,
)


def headings(line: str, delimiter: str, width: int) -> list[str] | None:
    """The line as one heading for each of `width` columns, if it can be that."""
    text = _LEAD_IN.sub("", line.strip(" \r").lstrip("#%").lstrip(" "))
    # A unit in brackets belongs to the name before it.
    words = re.sub(r"\s+(?=[\[(])", "", text)
    readings = [split_line(text, delimiter), split_line(words, WHITESPACE)]
    if delimiter == WHITESPACE and "|" in text:
        readings = []  # the bars would count as words
    for cells in (*readings, text.split("|")[1:-1], re.findall(r"[^\s,;|]+", words)):
        cells = [cell.strip() for cell in cells]
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if len(cells) == width or (delimiter != WHITESPACE and len(cells) > width and delimiter in text):
            return cells
    return None


def plain_header(
    lines: Sequence[str], delimiter: str, width: int, vocabulary: Collection[str]
) -> Header | None:
    """The line that names the columns: one with names from `vocabulary`, or one that is no remark."""
    candidates = []
    for index, line in enumerate(lines):
        cells = headings(line, delimiter, width)
        if cells is None or RULE.fullmatch(line) or is_row(cells):
            continue
        filled = sum(not is_missing(cell) for cell in cells)
        known = sum(name_key(cell) in vocabulary for cell in cells)
        if known >= 2 or (filled > width / 2 and not is_comment(line)):
            candidates.append(((known, not is_unit_row(cells), filled, index), cells))
    if not candidates:
        return None
    (*_, index), cells = max(candidates)
    return index, _filled_in(cells)


def header_in_remarks(lines: Sequence[str], delimiter: str, width: int) -> Header | None:
    """A header of unfamiliar names behind comment marks, in one line or with a line for each column."""
    listed = {index: found for index, line in enumerate(lines) if (found := _LISTED.match(line))}
    numbers = [int(found["number"]) for found in listed.values()]
    if len(numbers) >= 3 and numbers[0] == 1 and numbers == sorted(set(numbers)) and numbers[-1] <= width:
        names = [""] * width  # SExtractor lists only the first column of a vector
        for number, found in zip(numbers, listed.values(), strict=True):
            names[number - 1] = found["name"].rstrip(":,") + (f" [{found['unit']}]" if found["unit"] else "")
        return max(listed), _filled_in(names)

    for index in reversed(range(len(lines))):
        cells = headings(lines[index], delimiter, width)
        if not cells or len(cells) != width or RULE.fullmatch(lines[index].lstrip("#%")):
            continue
        names = [cell for cell in cells if cell]
        if is_unit_row(cells) or any(map(is_number, names)) or len(set(names)) < max(len(names), width - 2):
            continue
        # A sentence may have as many words as the table has columns, but not its delimiters or such names.
        technical = any(re.search(r"[_\d]|.[A-Z]", name) or len(name) == 1 for name in names)
        if technical if delimiter == WHITESPACE else delimiter in lines[index]:
            return index, _filled_in(cells)
    return None


def _filled_in(names: Sequence[str]) -> list[str]:
    return [name or f"column {number}" for number, name in enumerate(names, 1)]
