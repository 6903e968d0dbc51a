"""Further Gaussians of a galaxy's redshift likelihood: the columns z_2, z_err_2, z_weight_2, z_3, ..."""

import re

import numpy as np

from numbasirens.data.catalog import MAX_REDSHIFT_ERROR, MIN_REDSHIFT_ERROR, Catalog
from numbasirens.data.checks import float_column
from numbasirens.data.survey import MAX_REDSHIFT
from numbasirens.errors import InputError


def further_gaussians(catalog: Catalog, rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The centre, error and weight of each at these rows. Where the weight is 0 the others mean nothing."""
    matches = (re.fullmatch(r"z(?:_err|_weight)?_([2-9])", name) for name in catalog.column_names)
    gaussians, total = [], np.zeros(len(rows))
    for n in sorted({match[1] for match in matches if match}):
        names, listing = (f"z_{n}", f"z_err_{n}", f"z_weight_{n}"), f"z_{n}, z_err_{n} and z_weight_{n}"
        if not set(names) <= set(catalog.column_names):
            raise InputError(f"{catalog.source}: the columns {listing} go together")
        z, z_err, weight = (float_column(catalog.source, name, catalog.take(name, rows)) for name in names)
        weight = np.where(np.isnan(weight), 0.0, weight)
        total += weight
        possible = (z_err >= 0) & (z_err <= MAX_REDSHIFT_ERROR) & (z > -3 * z_err) & (z <= MAX_REDSHIFT)
        if (bad := (weight < 0) | (total > 1 + 1e-6) | ((weight > 0) & ~possible)).any():
            raise InputError(
                f"{catalog.source}: row {rows[bad][0]}: {listing} need a possible redshift and error, and "
                "weights that are not negative and sum to at most 1"
            )
        gaussians.append((z, np.maximum(z_err, MIN_REDSHIFT_ERROR), weight))
    return gaussians
