"""Missing values as astropy saves them in Parquet and HDF5: in a further column, `NAME.mask`."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from numbasirens.readers.tables.base import Batch, Table


class _MaskedTable(Table):
    """Hides the values under a mask, which are leftovers that may look like data."""

    def __init__(self, table: Table, masks: dict[str, str]) -> None:
        self._table, self._masks = table, masks
        self.names = [name for name in table.names if name not in masks.values()]
        self.description, self.length = table.description, table.length
        self.units, self.descriptions, self.meta = table.units, table.descriptions, table.meta

    def first_cells(self, name: str) -> list[str]:
        cells = self._table.first_cells(name)
        if name not in self._masks:
            return cells
        hidden = self._table.first_numbers(self._masks[name]) > 0
        return ["" if masked else cell for cell, masked in zip(cells, hidden, strict=False)]

    def batches(self, numbers: Sequence[str], texts: Sequence[str] = ()) -> Iterator[Batch]:
        masks = {name: self._masks[name] for name in (*numbers, *texts) if name in self._masks}
        for batch in self._table.batches([*numbers, *masks.values()], texts):
            for name, mask in masks.items():
                hidden = batch.numbers.pop(mask) > 0
                if name in batch.numbers:
                    batch.numbers[name] = np.where(hidden, np.nan, batch.numbers[name])
                if name in batch.texts:
                    batch.texts[name] = pc.if_else(hidden, None, batch.texts[name])
            yield batch
        self.passed_over = self._table.passed_over


def with_masks_applied(table: Table) -> Table:
    """The table with no value where a column `NAME.mask` is true."""
    names = set(table.names)
    masks = {name: f"{name}.mask" for name in names if f"{name}.mask" in names}
    return _MaskedTable(table, masks) if masks else table
