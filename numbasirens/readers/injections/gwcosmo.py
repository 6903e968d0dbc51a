"""gwcosmo's injection files: a linear density in detector-frame masses and Mpc."""

import h5py

from numbasirens.readers.tables.arrays import node_table
from numbasirens.readers.tables.base import Table


def recognises(file: h5py.File) -> bool:
    """Whether this HDF5 file has gwcosmo's layout."""
    return all(name in file for name in ("m1d", "m2d", "dl", "pini"))


def table(file: h5py.File) -> Table:
    """Its columns, which have usual names. `ntotal` and `Tobs` are among the table's attributes."""
    return node_table("gwcosmo layout", file)
