"""CHIMERA's injection files: a density in detector-frame masses and Gpc, whichever masses are stored."""

import h5py

from numbasirens.readers.tables.arrays import node_table
from numbasirens.readers.tables.base import Table


def recognises(file: h5py.File) -> bool:
    """Whether this HDF5 file has CHIMERA's layout."""
    return "log_p_draw_nospin" in file and "dL" in file


def table(file: h5py.File) -> Table:
    """Its columns. The file does not hold the number of injections generated."""
    found = node_table("CHIMERA layout", file)
    found.units.setdefault("dL", "Gpc")
    # Some files also hold a density that includes the spins.
    found.names = [name for name in found.names if "draw" not in name or name == "log_p_draw_nospin"]
    return found
