"""New spectroscopic redshifts for some of a catalog's galaxies."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from numbasirens.data import limits
from numbasirens.data.checks import logger
from numbasirens.data.paths import PathLike, blaming
from numbasirens.errors import InputError
from numbasirens.readers import redshift_columns
from numbasirens.readers.columns import Columns, vocabulary
from numbasirens.readers.containers import identified
from numbasirens.readers.quality import QualityFlags
from numbasirens.readers.redshift_columns import as_redshifts, redshift_scale
from numbasirens.readers.tables import open_table
from numbasirens.readers.tables.base import Table
from numbasirens.readers.tables.names import name_key

_ALIASES = {
    "galaxy": "galaxy",
    "z": "z_spec spec_z z redshift z_cmb",
    "z_err": "z_spec_err spec_z_err z_err z_error redshift_err redshift_error sigma_z z_cmb_err",
}
_MOST_ROWS = 10_000_000


def read_spectra(spectra: PathLike | Mapping[Any, Any], rows: int) -> dict[int, tuple[float, float]]:
    """New redshifts in the CMB frame.

    Parameters
    ----------
    spectra
        A table with the columns galaxy, z and z_err, or a mapping like the result.
    rows
        The length of the catalog.

    Returns
    -------
    dict
        Catalog row, counted from 0 -> (z, z_err).
    """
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
        columns = _columns(str(spectra), table)
        quality = QualityFlags(table)
        parts = []
        for batch in table.batches([*(columns[role] for role in _ALIASES), *quality.numbers], quality.texts):
            galaxy, z, z_err = (batch.numbers[columns[role]] for role in _ALIASES)
            z = as_redshifts(z, redshift_scale(columns, "z"))
            parts.append([galaxy, z, as_redshifts(z_err, redshift_scale(columns, "z_err"), errors=True)])
            quality.count(batch, np.isfinite(z))
            limits.check_limit("table", sum(len(part[0]) for part in parts), _MOST_ROWS, "rows")
        if not parts:
            raise InputError("the table has no rows")
        galaxy, z, z_err = np.hstack(parts)
        quality.warn(str(spectra))
        # A target list is often filled in only where a spectrum was taken.
        if unobserved := int(np.isnan(z).sum()):
            logger.info(f"{spectra}: {unobserved:,} of {len(z):,} rows have no redshift, and change nothing")
        listed = enumerate(zip(galaxy.tolist(), z.tolist(), z_err.tolist(), strict=True), 1)
        return _checked(((number, entry) for number, entry in listed if not math.isnan(entry[1])), rows)


def _columns(source: str, table: Table) -> Columns:
    """The table's galaxy, z and z_err. No flag names them, so each doubt asks for unmistakable names."""
    columns = Columns(table, _ALIASES)
    for role in _ALIASES:
        if not columns.has(role):
            raise InputError(
                f"no column {role}; new spectra need galaxy (the catalog row), z (CMB frame) and z_err"
            )
        best, *others = columns.candidates(role)
        if twins := [name for name in others if name_key(name) == name_key(best)]:
            raise InputError(f"{best} and {twins[0]} could each be {role}; keep only one")
    redshift_columns.pass_over_other_z(columns)
    if "z_cmb" in columns.candidates("z") and "z_cmb" not in redshift_columns.rival_redshifts(columns):
        columns.assume("z", "z_cmb")  # the same measurement, in the frame that is needed
    redshift = columns["z"]
    if redshift_columns.frame_of(table, redshift) == "heliocentric":
        raise InputError(f"{redshift} is heliocentric; give z_cmb, in the catalog's frame")

    # Beside the old z and z_err, half of a new pair would be mixed with half of the old one.
    error, remark = redshift_columns.choose_error(columns)
    if error is None:
        raise InputError(f"{remark}; they are no pair, so give z_spec with z_spec_err")
    is_new, usual_error = "spec" in redshift.lower(), error if "spec" in error.lower() else columns["z_err"]
    if is_new != ("spec" in usual_error.lower()) and "z" in map(name_key, table.names):
        raise InputError(f"{usual_error} and {redshift} are no pair; give z_spec with z_spec_err")
    columns.assume("z_err", error)
    if not is_new and (rivals := redshift_columns.rival_redshifts(columns)):
        logger.warning(
            f"{source}: {redshift} is taken as the new redshift, but {' or '.join(rivals)} could be too; "
            "name the new ones z_spec and z_spec_err"
        )
    return columns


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
