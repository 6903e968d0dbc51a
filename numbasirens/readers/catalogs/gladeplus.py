"""GLADE+ (Dalya et al. 2022): 40 columns separated by spaces, with no header."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from numbasirens.data.checks import Floats
from numbasirens.readers.catalogs.layout import (
    PECULIAR_VELOCITY,
    PHOTOMETRIC_ERROR,
    SPECTROSCOPIC_ERROR,
    Layout,
)
from numbasirens.readers.tables.base import Batch, Table

_WIDTH = 40
COLUMN_NAMES = {
    1: "number",
    2: "PGC",
    3: "GWGC",
    4: "HyperLEDA",
    5: "2MASS",
    8: "type",
    9: "ra",
    10: "dec",
    11: "B",
    19: "K",
    21: "W1",
    26: "B_J",
    28: "z_helio",
    29: "z_cmb",
    31: "velocity_error",
    32: "z_err",
    35: "origin",
    36: "stellar_mass",
}
_NO_REDSHIFT, _PHOTOMETRIC, _FROM_DISTANCE = 0, 1, 2


class GladePlus(Layout):
    """Uses the CMB-frame redshift, and adds the error of its peculiar-velocity correction."""

    band = "K"
    peculiar_velocity = PECULIAR_VELOCITY
    numbers = ("velocity_error", "origin")
    texts = ("number", "GWGC", "HyperLEDA", "2MASS", "type")
    properties = {"stellar_mass": ("stellar_mass", 1e10)}
    has_names = True

    @staticmethod
    def recognises(table: Table) -> bool:
        """Whether the table has no header, 40 columns, and G or Q in the eighth."""
        numbered = [str(number + 1) for number in range(_WIDTH)]
        return table.names == numbered and {x.strip().upper() for x in table.first_cells("8")} <= {"G", "Q"}

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        table.description = "GLADE+"
        table.names = [COLUMN_NAMES.get(number, str(number)) for number in range(1, _WIDTH + 1)]

    def rejections(self, batch: Batch) -> Iterator[tuple[str, NDArray[np.bool_]]]:
        yield "quasars", pc.is_in(batch.texts["type"], pa.array(["Q", "q"])).to_numpy(zero_copy_only=False)
        yield "with no redshift", batch.numbers["origin"] == _NO_REDSHIFT
        yield (
            "with a redshift made from a distance, which assumes an H0",
            batch.numbers["origin"] == _FROM_DISTANCE,
        )

    def missing_errors(self, batch: Batch, z: Floats) -> Floats:
        return np.where(
            batch.numbers["origin"] == _PHOTOMETRIC, PHOTOMETRIC_ERROR * (1 + z), SPECTROSCOPIC_ERROR
        )

    def velocity_errors(self, batch: Batch) -> Floats:
        return batch.numbers["velocity_error"]

    def names(self, batch: Batch, rows: pa.Array) -> pa.Array:
        texts = batch.texts
        best = pc.coalesce(
            texts["GWGC"],
            texts["HyperLEDA"],
            pc.binary_join_element_wise("2MASX J", texts["2MASS"], ""),
            pc.binary_join_element_wise("GLADE+ ", texts["number"], ""),
        )
        return best.filter(rows)
