"""Fixed-width tables that show their columns only by a rule under the header, or by lining up."""

import re
from collections.abc import Collection, Sequence

from numbasirens.readers.tables.base import SAMPLE_ROWS
from numbasirens.readers.tables.cells import is_missing, is_number
from numbasirens.readers.tables.fixed_width import Field, FixedLayout
from numbasirens.readers.tables.layout import find_delimiter
from numbasirens.readers.tables.lines import WHITESPACE, is_comment, is_row, is_unit_row
from numbasirens.readers.tables.names import name_key

_BROKEN_RULE = re.compile(r"#?\s*[-=]+( +[-=]+){2,}\s*")
_Span = tuple[int, int]


def aligned_layout(lines: Sequence[str], vocabulary: Collection[str]) -> FixedLayout | None:
    """The layout of the table that starts with these lines, or None if splitting at spaces serves better.

    `vocabulary` holds the column names to be expected, which tell a header from a title.
    """
    candidates = [i for i, line in enumerate(lines[:1000]) if not is_comment(line) and is_row(line.split())]
    if not candidates:
        return None
    above = [re.sub("^#", " ", line) for line in lines[: candidates[0]]]
    rows = [line for line in lines[len(above) :] if not is_comment(line)]
    sample = rows[:SAMPLE_ROWS]
    if find_delimiter(sample) != WHITESPACE or any(x in row for row in sample for x in ("\t", ' "', " # ")):
        return None
    if any(row.startswith('"') for row in sample):
        return None
    found = _under_rule(above, vocabulary) or _lined_up(above, rows, vocabulary)
    if found is None:
        return None
    header, spans = found
    names = _cut(above[header], spans)
    start, units = header + 1, [""] * len(spans)
    while start < len(above) and (is_comment(lines[start]) or is_unit_row(_cut(above[start], spans))):
        if is_unit_row(cells := _cut(above[start], spans)):
            units = [cell.strip("[]()") for cell in cells]
        start += 1
    fields = [
        Field(name=name or f"column {number}", start=span[0], end=span[1], unit=unit)
        for number, (name, span, unit) in enumerate(zip(names, spans, units, strict=True), 1)
    ]
    return FixedLayout(
        description="fixed-width table",
        fields=fields,
        lines_before_rows=start,
        is_remark=lambda line: is_comment(line) or line == lines[header],
    )


def _cut(line: str, spans: Sequence[_Span]) -> list[str]:
    return [line[start:end].strip() for start, end in spans]


def _known(names: Sequence[str], vocabulary: Collection[str]) -> int:
    return sum(name_key(name) in vocabulary for name in names)


def _under_rule(above: Sequence[str], vocabulary: Collection[str]) -> tuple[int, list[_Span]] | None:
    """The header's line and the columns, from a rule with one stroke for each column."""
    rule = max((i for i, line in enumerate(above) if _BROKEN_RULE.fullmatch(line)), default=0)
    if not rule:
        return None
    spans = [stroke.span() for stroke in re.finditer(r"[-=]+", above[rule])]
    headings = [
        index
        for index in range(max(rule - 3, 0), rule)
        if not is_comment(above[index])
        and not is_unit_row(cells := _cut(above[index], spans))
        and "".join(cells).replace(" ", "") == above[index].replace(" ", "")  # nothing lies in between
    ]
    if not headings:
        return None
    return max(headings, key=lambda i: (_known(_cut(above[i], spans), vocabulary), i)), spans


def _lined_up(
    above: Sequence[str], rows: Sequence[str], vocabulary: Collection[str]
) -> tuple[int, list[_Span]] | None:
    """The header's line and the columns, from the positions that are blank in the header and every row."""
    header = max(range(len(above)), key=lambda i: (_known(above[i].split(), vocabulary), i), default=None)
    if header is None or _known(above[header].split(), vocabulary) < 3:
        return None
    heading = above[header]
    if {len(row.split()) for row in rows} == {len(heading.split())}:
        return None
    used = [" "] * max(map(len, (heading, *rows)))
    for start, end in {word.span() for line in (heading, *rows) for word in re.finditer(r"\S+", line)}:
        used[start:end] = "x" * (end - start)

    def is_text(span: _Span) -> bool:
        cells = (row[slice(*span)] for row in rows[:SAMPLE_ROWS])
        return any(not (is_number(cell) or is_missing(cell)) for cell in cells)

    # A run without a heading is half of a name such as "NGC 4993", or the index that pandas prints.
    spans: list[_Span] = []
    unfinished = None
    for run in re.finditer("x+", "".join(used)):
        span = (run.start() if unfinished is None else unfinished, run.end())
        unfinished = None
        if heading[slice(*span)].strip():
            spans.append(span)
        elif spans and is_text(spans[-1]) and span[0] == spans[-1][1] + 1:
            spans[-1] = (spans[-1][0], span[1])
        elif is_text(span):
            unfinished = span[0]
        elif not spans:
            spans.append(span)
        else:
            return None
    names = _cut(heading, spans)
    blank = [not any(row[slice(*span)].strip() for row in rows) for span in spans]
    # Several known names over one run mean that the header is not lined up with the rows.
    merged = any(name_key(x) not in vocabulary and _known(x.split(), vocabulary) > 1 for x in names)
    if unfinished is not None or merged or _known(names, vocabulary) < 3 or sum(blank) > len(spans) / 2:
        return None
    # Later rows may hold longer numbers, which grow to the left.
    starts = [0, *(end + 1 for _, end in spans[:-1])]
    return header, [(start, end) for start, (_, end) in zip(starts, spans, strict=True)]
