"""Positions in degrees, and redshifts in the frame of the cosmic microwave background."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from numbasirens.data.checks import Floats
from numbasirens.errors import InputError
from numbasirens.model.cosmology import SPEED_OF_LIGHT
from numbasirens.model.directions import unit_vectors
from numbasirens.readers.tables.cells import is_missing

# The Sun's motion through the CMB (Planck 2018): km/s, toward this ICRS position in degrees.
SOLAR_SPEED = 369.82
SOLAR_APEX = (167.942, -6.944)

_SEXAGESIMAL = (
    r"^\s*(?P<sign>[-+−–]?)\s*(?P<whole>\d{1,3})(?P<mark>\s*[:hd°]\s*|\s+)(?P<minutes>\d{1,2}(?:\.\d*)?)"
    r"(?:(?:\s*[:m'′’]\s*|\s+)(?P<seconds>\d{1,2}(?:[.,]\d*)?))?\s*[sm\"″”']*\s*$"
)


def is_sexagesimal(cells: list[str]) -> bool:
    """Whether most of these cells are written like 13:09:47.7, 13h09m47.7s or -23 23 02."""
    given = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(bool(re.match(_SEXAGESIMAL, cell)) for cell in given) > len(given)


def parse_sexagesimal(name: str, cells: pa.Array, in_hours: bool) -> Floats:
    """The angles in degrees. With `in_hours`, the first part counts hours unless it is marked as degrees."""
    parts = pc.extract_regex(cells, _SEXAGESIMAL)
    unread = [cell for cell in cells.filter(parts.is_null()).to_pylist() if not is_missing(cell or "")]
    if unread:
        raise InputError(f"column {name}: {unread[0][:40]!r} is not sexagesimal like the rows before it")

    def number(part: str) -> Floats:
        text = pc.replace_substring(pc.struct_field(parts, part), ",", ".")
        return pc.binary_join_element_wise("0", text, "").cast(pa.float64()).to_numpy(zero_copy_only=False)

    def matches(part: str, pattern: str) -> np.ndarray:
        found = pc.match_substring_regex(pc.struct_field(parts, part), pattern)
        return found.fill_null(False).to_numpy(zero_copy_only=False)

    whole, minutes, seconds = number("whole"), number("minutes"), number("seconds")
    hours = matches("mark", "h") | (in_hours & ~matches("mark", "[d°]"))
    if (bad := (minutes > 60) | (seconds > 60) | (hours & (whole > 24))).any():
        kind = "hours (say --unit ra=deg if it is in degrees)" if in_hours else "degrees"
        raise InputError(f"column {name}: {cells[int(np.argmax(bad))].as_py()!r} is no angle in {kind}")
    # The sign is apart from the degrees, so that -00:30 keeps it.
    return (
        (whole + minutes / 60 + seconds / 3600) * np.where(hours, 15, 1) * (1 - 2 * matches("sign", "[-−–]"))
    )


def to_cmb_frame(z: Floats, ra: Floats, dec: Floats) -> Floats:
    """(1 + z_cmb) = (1 + z_helio) / [gamma (1 - beta cos(angle from the apex))]."""
    beta = SOLAR_SPEED / SPEED_OF_LIGHT
    cosine = unit_vectors(ra, dec) @ unit_vectors(*SOLAR_APEX)
    return (1 + z) * np.sqrt(1 - beta**2) / (1 - beta * cosine) - 1
