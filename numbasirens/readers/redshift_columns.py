"""Which of a table's columns is the redshift, which is its error, and what their values mean.

Names alone mislead: in a survey's table `z` may be a magnitude and `err_z` its error, and a table may
list several redshifts beside one error. So the first rows' values are consulted as well.
"""

import re
from typing import NamedTuple

import numpy as np

from numbasirens.data.checks import Floats
from numbasirens.readers.columns import AS_REDSHIFT, Columns
from numbasirens.readers.tables.base import Table
from numbasirens.readers.tables.names import name_key

# Redshifts that differ by less are one measurement in two frames: 900 km/s covers the Sun's and local flows.
_SAME_REDSHIFT = 0.003
_BRIGHTEST_MAGNITUDE = 5.0
_OTHER_BANDS = "ugriy"
_ERROR_WORDS = "uncertainty|error|err|sigma|unc|std"
_ERROR_NAME = re.compile(rf"(?:{_ERROR_WORDS}|e)(.+)|(.+?)(?:{_ERROR_WORDS})(.*)")
_REDSHIFT_NAME = re.compile(
    r"(c?z|redshift)(cmb|hel|helio|spec|sp|phot|photo|ph|best|final|obs|new)?(mean|median)?"
    r"|(spec|phot|photo|best|new)z|v(cmb|hel|helio)|hrv"
)
_Z_BAND_NAME = re.compile(r"(.*mag|dered|m)z|zmag.*")
_VELOCITY_NAME = re.compile(r"cz|v|h?rv")
# 9, 9.9, 9.99 ... 999999.99
_NINES = np.array([10.0**digits - 10.0**-decimals for digits in range(1, 7) for decimals in range(6)])


class ErrorChoice(NamedTuple):
    """The column of a redshift's errors, or None; and why one was passed over or is in doubt."""

    column: str | None
    remark: str = ""


def without_stand_ins(values: Floats, smallest: float) -> Floats:
    """`values` with NaN for each run of nines from `smallest` up, such as 9.999, which marks no value."""
    large = np.flatnonzero(values >= smallest)
    if not len(large):
        return values
    nines = np.zeros(len(large), dtype=bool)
    for stand_in in _NINES[smallest <= _NINES]:
        nines |= np.abs(values[large] - stand_in) < 1e-7 * stand_in  # as a float32 stores it
    values = values.copy()
    values[large[nines]] = np.nan
    return values


def redshift_scale(columns: Columns, role: str) -> float:
    """The factor that makes redshifts of the column in `role`, by its unit, or else by its name."""
    return columns.scale(role, AS_REDSHIFT, _usual_scale(columns[role]))


def as_redshifts(values: Floats, scale: float, errors: bool = False) -> Floats:
    """Stored redshifts or their `errors`, times `scale`, with NaN for the stand-ins for no value."""
    # 9999 km/s is an ordinary velocity, though not an ordinary error.
    smallest = 9 if scale == 1 else 999 if errors else 99_999
    return without_stand_ins(values, smallest) * scale


def frame_of(table: Table, column: str) -> str:
    """`heliocentric` or `cmb` if the column's name or description says which; else empty."""
    if re.search("hel|bary|^hrv$", column.lower()):
        return "heliocentric"
    if "cmb" in column.lower():
        return "cmb"
    description = table.descriptions.get(column, "").lower()
    solar, cosmic = (bool(re.search(x, description)) for x in ("heliocentric|barycent", r"\bcmb\b|microwave"))
    return "" if solar == cosmic else "heliocentric" if solar else "cmb"


def is_photometric(column: str) -> bool:
    """Whether the name is that of a photometric redshift, or of its error."""
    return bool(re.search("phot|zph", name_key(column)))


def pass_over_other_z(columns: Columns) -> None:
    """If the column `z` is a magnitude or a coordinate and another can be the redshift, take that one."""
    if "z" in columns.chosen or not columns.has("z"):
        return
    if columns.unit("z") in AS_REDSHIFT or _holds_redshifts(columns.table, columns["z"]):
        return
    if others := [name for name in columns.candidates("z") if _holds_redshifts(columns.table, name)]:
        columns.assume("z", others[0])


def rival_redshifts(columns: Columns) -> list[str]:
    """The further columns that could be the redshift, and that tell something else in the first rows."""
    if "z" in columns.chosen:
        return []
    table, taken = columns.table, columns["z"]
    named = [name for name in table.names if _REDSHIFT_NAME.fullmatch(name_key(name)) and name != taken]
    listed = _sample(table, taken, redshift_scale(columns, "z"))
    rivals = []
    for name in named:
        if name not in columns.chosen.values() and _holds_redshifts(table, name):
            other = _sample(table, name)
            fuller = np.isfinite(other).sum() > 1.1 * np.isfinite(listed).sum() + 1
            rivals += [name] if fuller or not _agree(listed, other) else []
    return rivals


def choose_error(columns: Columns) -> ErrorChoice:
    """The column that holds the errors of the one in the role `z`.

    One that is named after it comes first. One with a usual name is taken unless that name ties it to
    another quantity, as `err_z` is tied to a magnitude `z`, or `z_phot_err` to `z_phot`.
    """
    if "z_err" in columns.chosen:
        return ErrorChoice(columns["z_err"])
    table, redshift = columns.table, columns["z"]
    own = re.sub("(mean|median)$", "", name_key(redshift))
    free = [name for name in table.names if name not in columns.chosen.values()]
    namesakes = [name for name in free if _subject(name) in (own, name_key(redshift))]
    usual = columns.candidates("z_err")
    if columns.has("z_err"):
        usual = [columns["z_err"], *usual]  # which refuses two columns of one name
    of_others = [name for name in free if _subject(name) in _redshift_keys(table)]
    remark = ""
    for name in [*(x for x in usual if x in namesakes), *namesakes, *usual, *of_others]:
        objection = _objection(columns, name, name in namesakes)
        if not objection:
            in_doubt = _may_be_of_z_band(table, name) or (
                name not in namesakes and any(map(is_photometric, rival_redshifts(columns)))
            )
            return ErrorChoice(name, f"{name} is taken as the error of {redshift}" if in_doubt else "")
        remark = remark or f"{name} is not the error of {redshift}, since {objection}"
    return ErrorChoice(None, remark)


def _redshift_keys(table: Table) -> set[str]:
    return {key for key in map(name_key, table.names) if _REDSHIFT_NAME.fullmatch(key)}


def _may_be_of_z_band(table: Table, error: str) -> bool:
    """Whether the table has z-band magnitudes, and errors of other bands that are named like this one."""
    keys = set(map(name_key, table.names))
    siblings = sum(name_key(error).replace("z", band) in keys for band in _OTHER_BANDS)
    has_band = any(map(_Z_BAND_NAME.fullmatch, keys))
    return _subject(error) == "z" and siblings >= (1 if has_band else 3)


def _objection(columns: Columns, error: str, is_namesake: bool) -> str:
    """Why the column `error` cannot be the redshift's error; empty if it can."""
    table, redshift, subject = columns.table, columns["z"], _subject(error)
    if table.unit(error) in ("mag", "mmag"):
        return "it is in magnitudes"
    if is_namesake:
        return ""
    keys = {name_key(name): name for name in table.names}
    if _may_be_of_z_band(table, error) and "z" not in keys:
        return "it is one of the errors of magnitudes"
    for one, other in (("spec", "phot"), ("phot", "spec")):
        if one in redshift.lower() and other in error.lower():
            return "one is photometric and the other spectroscopic"
    if owner := keys.get(subject):
        listed = _sample(table, redshift, redshift_scale(columns, "z"))
        same_kind = is_photometric(owner) == is_photometric(redshift)
        if not (same_kind and _holds_redshifts(table, owner) and _agree(listed, _sample(table, owner))):
            return f"it goes with the column {owner}"
    return ""


def _subject(name: str) -> str:
    """What an error's name says that it is the error of: `zphot` for `e_zphot` or `z_err_phot`."""
    found = _ERROR_NAME.fullmatch(name_key(name))
    return "".join(filter(None, found.groups())) if found else ""


def _usual_scale(name: str) -> float:
    is_velocity = _VELOCITY_NAME.match(name_key(name)) or _VELOCITY_NAME.match(_subject(name))
    return AS_REDSHIFT["km/s" if is_velocity else "redshift"]


def _sample(table: Table, name: str, scale: float | None = None) -> Floats:
    """The first rows as redshifts, with NaN where there is none."""
    scale = scale or AS_REDSHIFT.get(table.unit(name), _usual_scale(name))
    z = as_redshifts(table.first_numbers(name), scale)
    return np.where(z > 0, z, np.nan)


def _holds_redshifts(table: Table, name: str) -> bool:
    """False for a column named z that is a magnitude, a velocity without its unit, or one of x, y and z."""
    if name_key(name) != "z":
        return True
    z, keys = _sample(table, name), set(map(name_key, table.names))
    if table.unit(name) not in ("", *AS_REDSHIFT):
        return False
    if {"x", "y"} <= keys and 4 * np.sum(table.first_numbers(name) < 0) > len(z):
        return False
    return bool(np.isnan(z).all() or np.nanmedian(z) < _BRIGHTEST_MAGNITUDE)


def _agree(one: Floats, other: Floats) -> bool:
    """Whether most rows that have both redshifts have nearly the same."""
    if len(one) != len(other):
        return False
    differences = np.abs(one - other)[np.isfinite(one + other)]
    return not len(differences) or bool(np.median(differences) < _SAME_REDSHIFT)
