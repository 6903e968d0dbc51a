"""One way to read columns from any table: text, FITS, Parquet, Feather, HDF5, netCDF or NumPy."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from numbasirens.data.hdf5 import open_hdf5
from numbasirens.errors import InputError
from numbasirens.readers.tables.arrays import hdf5_table, npy_table
from numbasirens.readers.tables.arrow import FeatherTable, ParquetTable
from numbasirens.readers.tables.base import Table
from numbasirens.readers.tables.delimited import DelimitedTable
from numbasirens.readers.tables.fits import fits_table
from numbasirens.readers.tables.netcdf import netcdf_table


@contextmanager
def open_table(
    name: str, file: Path, kind: str, vocabulary: Collection[str], member: str | None = None
) -> Iterator[Table]:
    """The table in a file of this kind, which messages call `name`.

    `vocabulary` holds the column names to be expected, which tell a header from a title.
    `member` picks one of several tables in an HDF5 or FITS file.
    """
    if kind == "hdf5":
        with open_hdf5(file, name) as opened:
            yield hdf5_table(opened, member)
    elif kind == "fits":
        with fits_table(file, member) as table:
            yield table
    elif kind == "netcdf":
        with netcdf_table(file, member) as table:
            yield table
    elif member is not None:
        raise InputError(f"holds a single table, so {member!r} picks nothing")
    elif kind == "parquet":
        yield ParquetTable(file)
    elif kind == "feather":
        yield FeatherTable(file)
    elif kind == "npy":
        yield npy_table(file)
    elif kind == "text":
        yield DelimitedTable(file, vocabulary)
    else:
        raise InputError("is JSON, not a table; save it as CSV, ECSV, FITS, Parquet or HDF5")
