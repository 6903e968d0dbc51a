"""New spectroscopic redshifts for some of a catalog's galaxies."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from numbasirens.data.checks import logger
from numbasirens.data.paths import PathLike, blaming
from numbasirens.errors import InputError
from numbasirens.readers.columns import AS_REDSHIFT, Columns, vocabulary
from numbasirens.readers.containers import identified
from numbasirens.readers.tables import open_table
from numbasirens.readers.tables.names import name_key

_ALIASES = {
    "galaxy": "galaxy",
    "z": "z_spec spec_z z redshift z_cmb",
    "z_err": "z_spec_err spec_z_err z_err z_error redshift_err redshift_error sigma_z z_cmb_err",
}
_MOST_ROWS = 10_000_000


def read_spectra(spectra: PathLike | Mapping[Any, Any], rows: int) -> dict[int, tuple[float, float]]:
    """Catalog row -> (z, z_err), from such a mapping or from a table with columns galaxy, z and z_err."""
    if isinstance(spectra, Mapping):
        with blaming("spectra"):
            try:
                entries = [(float(row), float(z), float(z_err)) for row, (z, z_err) in spectra.items()]
            except (TypeError, ValueError):
                raise InputError("expected a catalog row and a pair (z, z_err) in each entry") from None
            return _checked(enumerate(entries, 1), rows)
    with (
        identified(spectra) as (file, kind),
        open_table(str(spectra), file, kind, vocabulary(_ALIASES)) as table,
    ):
        columns = Columns(table, _ALIASES)
        for role in _ALIASES:
            if not columns.has(role):
                raise InputError(f"no column {role}; new spectra need galaxy (the catalog row), z and z_err")
        # Beside the old z and z_err, half of a new pair would be mixed with half of the old one.
        halves = sum("spec" in columns[role].lower() for role in ("z", "z_err"))
        if halves == 1 and "z" in map(name_key, table.names):
            raise InputError(
                f"{columns['z_err']} and {columns['z']} are no pair; give z_spec with z_spec_err"
            )
        galaxy, z, z_err = columns.read(_ALIASES, _MOST_ROWS).values()
        z, z_err = z * columns.scale("z", AS_REDSHIFT), z_err * columns.scale("z_err", AS_REDSHIFT)
        # A target list is often filled in only where a spectrum was taken.
        if unobserved := int(np.isnan(z).sum()):
            logger.info(f"{spectra}: {unobserved:,} of {len(z):,} rows have no redshift, and change nothing")
        listed = enumerate(zip(galaxy.tolist(), z.tolist(), z_err.tolist(), strict=True), 1)
        return _checked(((number, entry) for number, entry in listed if not math.isnan(entry[1])), rows)


def _checked(
    entries: Iterable[tuple[int, tuple[float, float, float]]], rows: int
) -> dict[int, tuple[float, float]]:
    spectra: dict[int, tuple[float, float]] = {}
    for number, (row, z, z_err) in entries:
        if not (row.is_integer() and 0 <= row < rows):
            raise InputError(f"entry {number}: galaxy {row:g} is no row of the catalog, which has {rows:,}")
        if not (0 < z < 20 and 0 <= z_err < math.inf):
            raise InputError(f"entry {number}: needs 0 < z < 20 and z_err >= 0, not {z:g} and {z_err:g}")
        if spectra.setdefault(int(row), (z, z_err)) != (z, z_err):
            raise InputError(f"entry {number}: galaxy {int(row)} has two different redshifts")
    return spectra
