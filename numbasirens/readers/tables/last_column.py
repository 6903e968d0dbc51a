"""Spaces inside the last cell of a table whose cells are separated by spaces."""

import re
from collections.abc import Sequence

from numbasirens.readers.tables.cells import is_missing, is_number


class LastColumn:
    """Judges whether a row's surplus words belong to its last cell.

    They could as well come from a name earlier in the row, which would shift every number after it.
    So they are joined only if the row's alignment, or else the kinds of its cells, rule that out.

    Parameters
    ----------
    lines
        The first rows of the table.
    width
        The number of columns.
    """

    def __init__(self, lines: Sequence[str], width: int) -> None:
        self._width = width
        rows = [cells for line in lines if len(cells := line.split()) >= width]
        # The rows without surplus words show best what a column holds.
        rows = [cells for cells in rows if len(cells) == width] or rows
        self._kinds = [{is_number(row[i]) for row in rows if not is_missing(row[i])} for i in range(width)]
        self._starts = {self._start_of_last(line) for line in lines if len(line.split()) == width}

    def _start_of_last(self, line: str) -> int:
        return [word.start() for word in re.finditer(r"\S+", line)][self._width - 1]

    def joined(self, line: str) -> list[str] | None:
        """The line's cells with its last words as one, or None if that may be wrong."""
        cells = line.split(maxsplit=self._width - 1)
        if len(cells) < self._width or '"' in line or False not in self._kinds[-1]:
            return None
        words = [*cells[:-1], cells[-1].split()[0]]
        as_expected = all(
            is_missing(word) or is_number(word) in kinds
            for word, kinds in zip(words, self._kinds, strict=True)
        )
        aligned = self._starts == {self._start_of_last(line)}
        # A shift would move a number into a column of text.
        shift_would_show = (
            self._kinds[-2] == {True} and not is_missing(words[-1]) and all(len(x) < 2 for x in self._kinds)
        )
        return cells if (aligned and not is_number(words[-1])) or (shift_would_show and as_expected) else None
