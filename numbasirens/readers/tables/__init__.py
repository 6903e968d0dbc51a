"""One way to read columns from any table: text, VOTable, FITS, Parquet, Feather, HDF5, netCDF or NumPy."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from numbasirens.data.hdf5 import open_hdf5
from numbasirens.errors import InputError
from numbasirens.readers.tables.aligned import aligned_layout
from numbasirens.readers.tables.arrays import hdf5_table, npy_table
from numbasirens.readers.tables.arrow import FeatherTable, ParquetTable
from numbasirens.readers.tables.base import Table
from numbasirens.readers.tables.delimited import DelimitedTable
from numbasirens.readers.tables.described import cds_layout, ipac_layout, readme_layout
from numbasirens.readers.tables.fits import fits_table
from numbasirens.readers.tables.fixed_width import FixedWidthTable
from numbasirens.readers.tables.layout import find_layout
from numbasirens.readers.tables.masks import with_masks_applied
from numbasirens.readers.tables.netcdf import netcdf_table
from numbasirens.readers.tables.text import first_lines
from numbasirens.readers.tables.votable import votable


@contextmanager
def open_table(
    name: str,
    file: Path,
    kind: str,
    vocabulary: Collection[str],
    member: str | None = None,
    *,
    by_number: bool = False,
) -> Iterator[Table]:
    """The table in a file.

    Parameters
    ----------
    name
        What messages call the file.
    file, kind
        As `containers.identified` gives them.
    vocabulary
        The column names to be expected, which tell a header from a title.
    member
        Picks one of several tables in an HDF5, netCDF, FITS or VOTable file.
    by_number
        The user counts the columns of a text, and so counts the words of a row. A ReadMe or a remark
        is then not searched for a header, which might divide the row in another way.
    """
    with _stored_table(name, file, kind, vocabulary, member, by_number) as table:
        yield with_masks_applied(table)


@contextmanager
def _stored_table(
    name: str, file: Path, kind: str, vocabulary: Collection[str], member: str | None, by_number: bool
) -> Iterator[Table]:
    if kind == "hdf5":
        with open_hdf5(file, name) as opened:
            yield hdf5_table(opened, member)
    elif kind == "fits":
        with fits_table(name, file, member) as table:
            yield table
    elif kind == "netcdf":
        with netcdf_table(file, member) as table:
            yield table
    elif kind == "votable":
        yield votable(name, file, member)
    elif member is not None:
        raise InputError(f"holds a single table, so {member!r} picks nothing")
    elif kind == "parquet":
        yield ParquetTable(file)
    elif kind == "feather":
        yield FeatherTable(file)
    elif kind == "npy":
        yield npy_table(file)
    elif kind == "text":
        yield _text_table(file, vocabulary, by_number)
    else:
        raise InputError("is JSON, not a table; save it as CSV, ECSV, FITS, Parquet or HDF5")


def _text_table(file: Path, vocabulary: Collection[str], by_number: bool) -> Table:
    lines = first_lines(file)
    if described := cds_layout(lines) or (None if by_number else readme_layout(file)):
        return FixedWidthTable(file, described, lines)
    if ipac := ipac_layout(lines):
        table = FixedWidthTable(file, ipac, lines)
        # Bars may also just decorate a header, above rows that are divided by single spaces.
        stray = [row for row in table.rows_out_of_line if len(row.split()) != len(table.names)]
        if lines[ipac.lines_before_rows] not in stray:
            return table
    elif not by_number and (aligned := aligned_layout(lines, vocabulary)):
        table = FixedWidthTable(file, aligned, lines)
        if not table.rows_out_of_line:
            return table
    return DelimitedTable(file, find_layout(lines, vocabulary, search_remarks=not by_number))
