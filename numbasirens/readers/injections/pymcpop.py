"""pymcpop-gw's injections: NumPy files with a common prefix, and a density in detector masses and Gpc."""

import os
from pathlib import Path

from numbasirens.data.checks import logger
from numbasirens.data.paths import input_file
from numbasirens.errors import InputError
from numbasirens.readers.tables.arrays import ArrayTable, load_npy
from numbasirens.readers.tables.base import Table

_COLUMNS = ("m1d", "m2d", "dL", "log_p_draw")


def find_prefix(path: str) -> str | None:
    """The set's prefix, if `path` is that prefix, the folder that holds the set, or one of its files."""
    path = os.path.expanduser(path)
    for name in (*_COLUMNS, "Ngen"):
        if path.endswith(f"{name}.npy"):
            return path.removesuffix(f"{name}.npy")
    if os.path.isfile(path):
        return None
    return next(
        (prefix for prefix in (path, path + os.sep, path + "_") if os.path.isfile(prefix + "m1d.npy")), None
    )


def table(prefix: str) -> Table:
    """The set's columns, with its total and its time where those files are there."""
    columns = {name: load_npy(input_file(f"{prefix}{name}.npy")).reshape(-1) for name in _COLUMNS}
    if Path(f"{prefix}log_p_incl.npy").exists():
        raise InputError("is a compressed set (it has log_p_incl.npy); import the set that it was made from")
    if any(Path(f"{prefix}{name}.npy").exists() for name in ("chi1", "chieff", "spin1x")):
        logger.warning(f"{prefix}: the set has spins; log_p_draw is taken to leave their density out")
    paths = {name: Path(f"{prefix}{name}.npy") for name in ("Ngen", "Tobs")}
    meta = {name: load_npy(input_file(path)).squeeze()[()] for name, path in paths.items() if path.exists()}
    return ArrayTable("pymcpop-gw layout", columns, {"dL": "Gpc"}, meta)
