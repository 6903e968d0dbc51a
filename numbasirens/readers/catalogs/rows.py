"""From a table's columns to positions, CMB-frame redshifts with errors, brightness, names and properties."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from numbasirens.data import limits
from numbasirens.data.catalog import GALAXY_UNITS, MAX_REDSHIFT_ERROR, check_degrees, check_redshift_errors
from numbasirens.data.checks import Floats
from numbasirens.errors import InputError
from numbasirens.model.cosmology import SPEED_OF_LIGHT
from numbasirens.readers.catalogs.coordinates import is_sexagesimal, parse_sexagesimal, to_cmb_frame
from numbasirens.readers.catalogs.layout import Layout
from numbasirens.readers.columns import ANGLE_IN_DEGREES, AS_REDSHIFT, Columns
from numbasirens.readers.tables.base import Batch
from numbasirens.readers.tables.names import name_key

_VELOCITY = re.compile(r"^(e_?)?(cz|v)", re.IGNORECASE)
_FURTHER_PEAK = ("z_{}", "z_err_{}", "z_weight_{}")


class Rows(NamedTuple):
    """One batch. `keep` marks the rows that are usable so far; later steps narrow it with `Tally.drop`."""

    ra: Floats
    dec: Floats
    z: Floats
    z_err: Floats
    brightness: Floats
    keep: NDArray[np.bool_]
    batch: Batch


class Tally(Counter[str]):
    """Rows left out, each under the first reason that applies to it."""

    def drop(self, keep: NDArray[np.bool_], reason: str, bad: NDArray[np.bool_]) -> None:
        """Clear `keep` where `bad`."""
        if count := int(np.count_nonzero(keep & bad)):
            self[reason] += count
            keep &= ~bad

    def __str__(self) -> str:
        return "; ".join(f"{count:,} {reason}" for reason, count in self.most_common())


class RowReader:
    """Streams a catalog's rows. `notes` tell the user what was decided."""

    def __init__(
        self,
        layout: Layout,
        columns: Columns,
        brightness_role: str,
        redshift_frame: str | None,
        z_err: float | None,
        peculiar_velocity: float | None,
        keep: Sequence[str],
    ) -> None:
        self._layout, self._columns, self._brightness, self._z_err = layout, columns, brightness_role, z_err
        self.roles = ["ra", "dec", "z", *(["z_err"] if columns.has("z_err") else []), brightness_role]
        if not columns.has("z_err") and z_err is None and not peculiar_velocity:
            raise InputError(
                "found no column of redshift errors; name it with --column z_err=NAME, "
                "or give one error for all with --z-err or --peculiar-velocity"
            )
        if columns.has("z_err") and "z_err" not in columns.chosen:
            _check_same_kind(columns["z"], columns["z_err"])
        self._velocity = layout.peculiar_velocity if peculiar_velocity is None else peculiar_velocity
        named = (
            "heliocentric" if "hel" in name_key(columns["z"]) else "cmb" * ("cmb" in name_key(columns["z"]))
        )
        self.frame_is_known = bool(redshift_frame or named or layout.redshift_frame)
        self._heliocentric = (redshift_frame or named or layout.redshift_frame) == "heliocentric"
        table = layout.table
        self.sexagesimal = [
            role for role in ("ra", "dec") if is_sexagesimal(table.first_cells(columns[role]))
        ]
        self._name = columns["name"] if columns.has("name") else None
        self._properties = layout.properties | self._kept(keep)
        self._text_properties = {x for x, _ in self._properties.values() if not table.holds_numbers(x)}
        self.notes = [
            columns.summary([*self.roles, *(["name"] if self._name else [])]),
            "redshifts moved from the heliocentric to the CMB frame"
            if self._heliocentric
            else "redshifts taken as in the CMB frame",
            f"{self._velocity:g} km/s of peculiar velocity added to errors that lack it"
            if self._velocity
            else "no peculiar velocity added",
            *([f"kept {', '.join(self._properties)}"] if self._properties else []),
        ]

    def _kept(self, keep: Sequence[str]) -> dict[str, tuple[str, float]]:
        """The user's further columns, and any further peaks of the redshift likelihood."""
        kept: dict[str, tuple[str, float]] = {}
        by_key = {name_key(name): name for name in self._layout.table.names}
        for peak in range(2, 100):
            names = [form.format(peak) for form in _FURTHER_PEAK]
            if all(name_key(name) in by_key for name in names):
                kept |= {name: (by_key[name_key(name)], 1.0) for name in names}
        for entry in keep:
            name, renamed, column = (part.strip() for part in entry.partition("="))
            column = self._columns.named(column or name)
            name = name if renamed else column
            if name.lower() in (*GALAXY_UNITS, "name") or "/" in name or name in ("", "."):
                raise InputError(f"--keep {entry}: give it another name, with --keep NEW={column}")
            kept[name] = (column, 1.0)
        return kept

    def read(self, tally: Tally) -> Iterator[Rows]:
        """Every batch in turn, counting the unusable rows in `tally`."""
        columns, layout = self._columns, self._layout
        stored = [column for column, _ in self._properties.values()]
        numbers = [columns[role] for role in self.roles if role not in self.sexagesimal]
        numbers += [*layout.numbers, *(name for name in stored if name not in self._text_properties)]
        texts = [*(columns[role] for role in self.sexagesimal), *layout.texts, *self._text_properties]
        texts += [self._name] if self._name else []
        start = 0
        for batch in _ahead(layout.table.batches(list(dict.fromkeys(numbers)), list(dict.fromkeys(texts)))):
            rows = self._convert(batch, tally, start)
            start += len(rows.keep)
            limits.check_limit("table", start, limits.MAX_GALAXIES, "rows")
            yield rows

    def _convert(self, batch: Batch, tally: Tally, start: int) -> Rows:
        ra, dec = self._angle(batch, "ra"), self._angle(batch, "dec")
        z, brightness = self._redshift(batch, "z"), batch.numbers[self._columns[self._brightness]]
        keep = np.ones(len(z), dtype=bool)
        for reason, bad in self._layout.rejections(batch):
            tally.drop(keep, reason, bad)
        tally.drop(keep, "with no position", ~np.isfinite(ra + dec) | (dec <= -99) & (ra == dec))
        check_degrees("table", ra, dec, keep, start + 1)
        tally.drop(keep, "with no redshift", ~np.isfinite(z))
        if self._heliocentric:
            with np.errstate(invalid="ignore"):
                z = to_cmb_frame(z, ra, dec)
        tally.drop(keep, "with a redshift of zero or less", z <= 0)
        # 99 and -99 are the usual stand-ins for no magnitude.
        listed = brightness > 0 if self._brightness == "luminosity" else np.abs(brightness) < 90
        tally.drop(keep, f"with no {self._columns[self._brightness]}", ~(listed & np.isfinite(brightness)))
        z_err = self._errors(batch, z)
        tally.drop(keep, "with no redshift error (--z-err supplies one)", ~np.isfinite(z_err))
        return Rows(ra, dec, z, z_err, brightness, keep, batch)

    def _angle(self, batch: Batch, role: str) -> Floats:
        name = self._columns[role]
        if role in self.sexagesimal:
            in_hours = role == "ra" and not self._columns.unit(role).startswith(("d", "°"))
            return parse_sexagesimal(name, batch.texts[name], in_hours)
        return batch.numbers[name] * self._columns.scale(role, ANGLE_IN_DEGREES)

    def _redshift(self, batch: Batch, role: str) -> Floats:
        name = self._columns[role]
        usual = AS_REDSHIFT["km/s" if _VELOCITY.match(name) else "redshift"]
        return batch.numbers[name] * self._columns.scale(role, AS_REDSHIFT, usual)

    def _errors(self, batch: Batch, z: Floats) -> Floats:
        if self._columns.has("z_err"):
            measured = self._redshift(batch, "z_err")
            check_redshift_errors("table", measured, " Then pass --unit z_err=km/s")
            measured[measured > MAX_REDSHIFT_ERROR] = np.nan
            fallback = self._layout.missing_errors(batch, z) if self._z_err is None else self._z_err
            # A zero stands for no error too, but is kept if there is nothing to put in its place.
            usable = (measured > 0) | ((measured == 0) & np.isnan(fallback))
            measured = np.where(usable, measured, fallback)
        else:
            measured = np.full_like(z, self._z_err or 0.0)
        own = self._layout.velocity_errors(batch)
        return np.sqrt(measured**2 + np.where(np.isnan(own), self._motion(z), own) ** 2)

    def _motion(self, z: Floats) -> Floats:
        return (1 + z) * (self._velocity / SPEED_OF_LIGHT)

    def further_columns(self, rows: Rows) -> dict[str, NDArray[Any]]:
        """The names and properties of the rows that are kept."""
        batch, keep = rows.batch, rows.keep
        mask = pa.array(keep)
        further: dict[str, NDArray[Any]] = {}
        if self._name:
            further["name"] = _fixed_width(batch.texts[self._name].filter(mask))
        elif self._layout.has_names:
            further["name"] = _fixed_width(self._layout.names(batch, mask))
        for name, (column, factor) in self._properties.items():
            if column in self._text_properties:
                further[name] = _fixed_width(batch.texts[column].filter(mask))
                continue
            values = batch.numbers[column][keep] * factor
            if re.fullmatch(r"z_\d+", name) and self._heliocentric:
                values = to_cmb_frame(values, rows.ra[keep], rows.dec[keep])
            if re.fullmatch(r"z_err_\d+", name):
                values = np.hypot(values, self._motion(rows.z[keep]))
            further[name] = values
        return further


def _check_same_kind(redshift: str, error: str) -> None:
    for one, other in (("spec", "phot"), ("phot", "spec")):
        if one in redshift.lower() and other in error.lower():
            raise InputError(
                f"{error} is not the error of {redshift}; "
                "pick the pair with --column z=NAME --column z_err=NAME"
            )


def _fixed_width(texts: pa.Array) -> NDArray[np.bytes_]:
    """The texts as UTF-8 of one width, without a Python object for each."""
    texts = pc.utf8_trim_whitespace(texts.fill_null(""))
    width = pc.max(pc.binary_length(texts)).as_py() or 1
    limits.check_limit("a name", width, limits.MAX_NAME_BYTES, "bytes")
    padded = pc.ascii_rpad(texts, width, "\0")
    return np.frombuffer(padded.buffers()[2] or b"", dtype=f"S{width}", count=len(texts))


def _ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The batches, each parsed on another thread while the one before it is converted."""
    with closing(batches), ThreadPoolExecutor(1) as pool:  # type: ignore[type-var]
        pending = pool.submit(next, batches, None)
        while (batch := pending.result()) is not None:
            pending = pool.submit(next, batches, None)
            yield batch
