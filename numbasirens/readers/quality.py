"""Rows that a survey's own columns mark as no galaxy, or as having a doubtful redshift."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from numbasirens.data.checks import logger
from numbasirens.readers.tables.base import Batch, Table
from numbasirens.readers.tables.names import name_key

# As in the tables of SDSS, DESI, NED and SIMBAD.
_CLASS_COLUMNS = ("class", "specclass", "spectype", "type", "objtype", "objecttype", "otype")
_NO_GALAXY = ("star", "*", "qso", "quasar", "gpair", "gtrpl", "ggroup", "gclstr", "clg", "grg")
_WARNING_COLUMNS = ("zwarn", "zwarning")


class QualityFlags:
    """Counts the marked rows of `table`. They are kept, since which marks disqualify is the user's choice.

    `numbers` and `texts` are the columns to read for it.
    """

    def __init__(self, table: Table) -> None:
        self.numbers = [x for x in table.names if name_key(x) in _WARNING_COLUMNS and _is_numeric(table, x)]
        self.texts = [x for x in table.names if name_key(x) in _CLASS_COLUMNS and _is_text(table, x)]
        self._counts: Counter[str] = Counter()

    def count(self, batch: Batch, used: NDArray[np.bool_]) -> None:
        """Count the marked rows among those of the batch that are `used`."""
        for name in self.numbers:
            self._counts[f"have a nonzero {name}"] += int(np.sum(used & (batch.numbers[name] > 0)))
        for name in self.texts:
            marked = is_one_of(batch.texts[name], _NO_GALAXY)
            self._counts[f"are stars, quasars or groups by their {name}"] += int(np.sum(used & marked))

    def warn(self, source: str) -> None:
        """Tell the user what was counted."""
        if found := [f"{count:,} {mark}" for mark, count in self._counts.items() if count]:
            logger.warning(
                f"{source}: of the rows that are used, {' and '.join(found)}; remove any that are bad"
            )


def is_one_of(cells: pa.Array, words: Iterable[str]) -> NDArray[np.bool_]:
    """Which cells hold one of these lower-case words, in any case and with any padding."""
    spellings = cells.unique()  # few, so that only they need trimming
    bare = pc.ascii_lower(pc.ascii_trim_whitespace(spellings))
    meant = spellings.filter(pc.is_in(bare, pa.array(words)))
    return pc.is_in(cells, meant).to_numpy(zero_copy_only=False) if len(meant) else np.zeros(len(cells), bool)


def _is_numeric(table: Table, name: str) -> bool:
    return bool(np.isfinite(table.first_numbers(name)).any())


def _is_text(table: Table, name: str) -> bool:
    values = table.first_numbers(name)
    return len(values) > 0 and bool(np.isnan(values).all())
