"""Finding which column plays which role, and in what unit."""

import math
from collections.abc import Iterable, Mapping

from numbasirens.data.checks import Floats
from numbasirens.errors import InputError, unknown_name
from numbasirens.model.cosmology import SPEED_OF_LIGHT
from numbasirens.readers.tables.base import Table
from numbasirens.readers.tables.names import name_key, unit_key

# Role -> its usual column names, best first, separated by spaces.
Aliases = Mapping[str, str]

ANGLE_IN_DEGREES = (
    dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
    | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)
    | dict.fromkeys(("hour", "hours", "h", "hourangle"), 15.0)
)
ANGLE_IN_RADIANS = {unit: math.radians(size) for unit, size in ANGLE_IN_DEGREES.items()}
DISTANCE_IN_MPC = {"mpc": 1.0, "gpc": 1e3, "kpc": 1e-3}
MASS_IN_SUNS = dict.fromkeys(("msun", "solmass", "m_sun", "msol", "m☉", "m⊙"), 1.0)
AS_REDSHIFT = dict.fromkeys(("redshift", "z"), 1.0) | dict.fromkeys(
    ("km/s", "kms", "kms-1", "km.s-1", "km/sec"), 1 / SPEED_OF_LIGHT
)

SKY = {
    "ra": "ra right_ascension RAJ2000 RA_ICRS RAdeg target_ra alpha_J2000 ra_gal",
    "dec": "dec declination DEJ2000 DECJ2000 DE_ICRS DEC_ICRS DEdeg DECdeg de decl target_dec "
    "delta_J2000 dec_gal",
}


def vocabulary(aliases: Aliases) -> set[str]:
    """Every usual name, in the form in which names are compared."""
    return {name_key(name) for role, names in aliases.items() for name in (role, *names.split())}


class Columns:
    """The columns of a table by role. The user's `mapping` and `units` win over usual names and the file."""

    def __init__(
        self,
        table: Table,
        aliases: Aliases,
        mapping: Mapping[str, str | int] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.table = table
        self._units = {self._role(role, aliases): unit for role, unit in (units or {}).items()}
        if "dec" in aliases and ANGLE_IN_DEGREES.get(self._units.get("ra", "").lower(), 15.0) != 15.0:
            self._units.setdefault("dec", self._units["ra"])
        self.chosen = {self._role(role, aliases): self.named(name) for role, name in (mapping or {}).items()}
        by_key: dict[str, list[str]] = {}
        for name in table.names:
            if name not in self.chosen.values():
                by_key.setdefault(name_key(name), []).append(name)
        # Role -> for each of its usual names that the table has, the columns of that name.
        self._matches = {
            role: [by_key[key] for key in dict.fromkeys(map(name_key, names.split())) if key in by_key]
            for role, names in aliases.items()
        } | {role: [[name]] for role, name in self.chosen.items()}
        self._found = {role: next(iter(matches), []) for role, matches in self._matches.items()}

    @staticmethod
    def _role(role: str, aliases: Aliases) -> str:
        for known in aliases:
            if name_key(known) == name_key(role):
                return known
        raise InputError(unknown_name("column role", role, aliases))

    def named(self, name: str | int) -> str:
        """The column with this name, or with this number counting from 1."""
        names, text = self.table.names, str(name).strip()
        for matches in ([x for x in names if x == text], [x for x in names if name_key(x) == name_key(text)]):
            if len(matches) > 1:
                raise InputError(f"{len(matches)} columns are named {text}; give one a name of its own")
            if matches:
                return matches[0]
        if text.isdecimal() and 1 <= int(text) <= len(names):
            return names[int(text) - 1]
        raise InputError(unknown_name("column", text, names[:200]))

    def candidates(self, role: str) -> list[str]:
        """Every column with one of the role's usual names, best first; or the one that the user mapped."""
        return [name for names in self._matches[role] for name in names]

    def assume(self, role: str, *names: str | None) -> None:
        """Give the role to this column, on better evidence than its name; with None, to no column."""
        self._found[role] = [name for name in names if name is not None]

    def has(self, *roles: str) -> bool:
        """Whether every one of these roles has a column."""
        return all(self._found[role] for role in roles)

    def first_of(self, *options: tuple[str, ...]) -> tuple[str, ...] | None:
        """The first set of roles that the table has; one that the user mapped comes before the others."""
        present = [roles for roles in options if self.has(*roles)]
        return max(present, key=lambda roles: len(set(roles) & set(self.chosen)), default=None)

    def __getitem__(self, role: str) -> str:
        matches = self._found[role]
        if not matches:
            raise self.missing(role)
        if len(matches) > 1:
            raise InputError(
                f"{' and '.join(matches)} could each be {role}; pick one with --column {role}=NAME"
            )
        return matches[0]

    def missing(self, role: str, what: str = "") -> InputError:
        """The error for a role that no column plays."""
        names = self.table.names
        if names == [str(number + 1) for number in range(len(names))]:
            listing = f"it has {len(names)} columns and no header, so give a number from 1 up"
        else:
            listing = "it has " + ", ".join(name[:30] for name in names[:30]) + (", ..." * (len(names) > 30))
        return InputError(
            f"found no column for {what or role}; name it with --column {role}=NAME ({listing})"
        )

    def unit(self, role: str) -> str:
        """The unit that the user or the file declares, in lower case; empty if neither does."""
        name = self[role]
        return unit_key(self._units[role]) if self._units.get(role) else self.table.unit(name)

    def scale(self, role: str, sizes: Mapping[str, float], default: float = 1.0) -> float:
        """The factor that converts the column, given the size of each unit that it may have."""
        unit = self.unit(role)
        if unit and unit not in sizes:
            raise InputError(
                f"column {self[role]} has the unit {unit!r}; "
                f"say --unit {role}=UNIT with one of {', '.join(sizes)}"
            )
        return sizes[unit] if unit else default

    def read(self, roles: Iterable[str], limit: int) -> dict[str, Floats]:
        """Whole columns by role, as stored."""
        names = {role: self[role] for role in roles}
        values = self.table.read(list(dict.fromkeys(names.values())), limit)
        return {role: values[name] for role, name in names.items()}

    def summary(self, roles: Iterable[str]) -> str:
        """Which column plays each role."""
        return ", ".join(role if self[role] == role else f"{role} = {self[role]}" for role in roles)
