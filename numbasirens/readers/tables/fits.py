"""FITS tables."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from numbasirens.data.checks import logger
from numbasirens.errors import InputError, unknown_name
from numbasirens.readers.tables.arrays import ArrayTable


class _Column:
    """Converts only the rows that are asked for."""

    def __init__(self, hdu: Any, name: str) -> None:
        self._hdu, self._name = hdu, name

    def __len__(self) -> int:
        return int(self._hdu.header["NAXIS2"])

    def __getitem__(self, rows: slice) -> Any:
        values = np.array(self._hdu.data[rows][self._name])
        null = self._hdu.columns[self._name].null
        return np.ma.masked_equal(values, null) if null is not None and values.dtype.kind in "iu" else values


@contextmanager
def table_hdu(file: Path, member: str | None = None, source: str = "") -> Iterator[Any]:
    """The first table of a FITS file, or the one with this name or number.

    With `source`, the file's name for the user, they are warned of further tables with the same columns.
    """
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        try:
            hdus = fits.open(file, lazy_load_hdus=False)
        except (OSError, ValueError) as error:
            raise InputError(f"is truncated or damaged ({error})") from None
    with hdus:
        tables = {str(i): x for i, x in enumerate(hdus) if isinstance(x, fits.BinTableHDU | fits.TableHDU)}
        if not tables:
            raise InputError("holds no FITS table; is it truncated?")
        first = next(iter(tables.values())).columns.names
        alike = [number for number, hdu in tables.items() if hdu.columns.names == first]
        if source and member is None and len(alike) > 1:
            logger.warning(
                f"{source}: extensions {', '.join(alike)} have the same columns, and only the first is read; "
                "stack them, or pick one with --table"
            )
        tables |= {hdu.name: hdu for hdu in reversed(list(tables.values())) if hdu.name}
        hdu = next(iter(tables.values())) if member is None else tables.get(member.upper())
        if hdu is None:
            raise InputError(unknown_name("table", str(member), tables))
        if hdu.fileinfo()["datLoc"] + hdu.size > file.stat().st_size:
            raise InputError("is truncated: it ends before its table does")
        yield hdu


@contextmanager
def fits_table(source: str, file: Path, member: str | None) -> Iterator[ArrayTable]:
    """The same, as a table. `source` is what warnings call the file."""
    with table_hdu(file, member, source) as hdu:
        units = {column.name: str(column.unit) for column in hdu.columns if column.unit}
        columns = {name: _Column(hdu, name) for name in hdu.columns.names}
        yield ArrayTable("FITS table", columns, units, dict(hdu.header))
