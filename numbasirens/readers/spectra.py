"""New spectroscopic redshifts for some of a catalog's galaxies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from numbasirens.data.paths import PathLike, blaming
from numbasirens.errors import InputError
from numbasirens.readers.containers import identified
from numbasirens.readers.tables import open_table

_COLUMNS = ("galaxy", "z", "z_err")
_MOST_ROWS = 10_000_000


def read_spectra(spectra: PathLike | Mapping[Any, Any], rows: int) -> dict[int, tuple[float, float]]:
    """Catalog row -> (z, z_err), from such a mapping or from a table with columns galaxy, z and z_err."""
    if isinstance(spectra, Mapping):
        with blaming("spectra"):
            try:
                entries = [(float(row), float(z), float(z_err)) for row, (z, z_err) in spectra.items()]
            except (TypeError, ValueError):
                raise InputError("expected a catalog row and a pair (z, z_err) in each entry") from None
            return _checked(entries, rows)
    with identified(spectra) as (file, kind), open_table(str(spectra), file, kind, _COLUMNS) as table:
        names = {name.strip().lower(): name for name in table.names}
        if absent := [name for name in _COLUMNS if name not in names]:
            raise InputError(f"no column {absent[0]}; new spectra need galaxy (the catalog row), z and z_err")
        columns = table.read([names[name] for name in _COLUMNS], _MOST_ROWS)
        return _checked(list(zip(*(columns[names[name]].tolist() for name in _COLUMNS), strict=True)), rows)


def _checked(entries: Sequence[tuple[float, ...]], rows: int) -> dict[int, tuple[float, float]]:
    spectra: dict[int, tuple[float, float]] = {}
    for number, (row, z, z_err) in enumerate(entries, 1):
        if not (row.is_integer() and 0 <= row < rows):
            raise InputError(f"entry {number}: galaxy {row:g} is no row of the catalog, which has {rows:,}")
        if not (0 < z < 20 and 0 <= z_err < math.inf):
            raise InputError(f"entry {number}: needs 0 < z < 20 and z_err >= 0, not {z:g} and {z_err:g}")
        if spectra.setdefault(int(row), (z, z_err)) != (z, z_err):
            raise InputError(f"entry {number}: galaxy {int(row)} has two different redshifts")
    return spectra
