"""Parquet tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from numbasirens.data.checks import Floats
from numbasirens.errors import InputError
from numbasirens.readers.tables.base import BATCH_ROWS, Batch, Table, numbers_from_text


class ParquetTable(Table):
    """A Parquet file, with the units that astropy records in it."""

    description = "Parquet table"

    def __init__(self, file: Path) -> None:
        self._path = file
        with self._open() as opened:
            self.names = opened.schema_arrow.names
            self.length = opened.metadata.num_rows
            remarks = (opened.schema_arrow.metadata or {}).get(b"table_meta_yaml")
        self.units, self.meta = {}, {}
        if remarks:
            from astropy.table.meta import get_header_from_yaml

            header = get_header_from_yaml(remarks.decode().split("\n"))
            self.units = {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
            self.meta = dict(header.get("meta", {}))

    @contextmanager
    def _open(self) -> Iterator[pyarrow.parquet.ParquetFile]:
        try:
            with pyarrow.parquet.ParquetFile(self._path) as opened:
                yield opened
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"is truncated, damaged or holds no plain columns ({error})") from None

    def first_cells(self, name: str) -> list[str]:
        with self._open() as opened:
            for batch in opened.iter_batches(200, columns=[name]):
                return [cell or "" for cell in batch[name].cast(pa.string()).to_pylist()]
        return []

    def batches(self, numbers: Sequence[str], texts: Sequence[str] = ()) -> Iterator[Batch]:
        with self._open() as opened:
            for batch in opened.iter_batches(BATCH_ROWS, columns=list(dict.fromkeys([*numbers, *texts]))):
                yield Batch(
                    {name: _numbers(name, batch[name]) for name in numbers},
                    {name: batch[name].cast(pa.string()) for name in texts},
                )


def _numbers(name: str, values: pa.Array) -> Floats:
    if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
        return numbers_from_text(name, values)
    return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
