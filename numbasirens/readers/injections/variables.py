"""The variables that a draw density is in. A wrong choice biases H0, and nothing in the result shows it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from numbasirens.data.checks import logger
from numbasirens.errors import InputError, unknown_name
from numbasirens.readers import binaries
from numbasirens.readers.columns import Columns
from numbasirens.readers.injections import spins
from numbasirens.readers.tables.names import name_key

_ALIASES = binaries.ALIASES | spins.ALIASES
_DISTANCES = {"detector": "luminosity_distance", "source": "redshift"}
_COMPONENTS = ("mass_1", "mass_2")


class DensityVariables(NamedTuple):
    """One of `MASS_PAIRS` and its frame, `redshift` or `luminosity_distance`, and any spin variables."""

    masses: tuple[str, str]
    frame: str
    distance: str
    spins: tuple[str, ...] = ()

    def __str__(self) -> str:
        """The variables as `--density-variables` takes them."""
        masses = [name if "ratio" in name else f"{name}_{self.frame}" for name in self.masses]
        return ",".join([*masses, self.distance, *self.spins])


def parse(given: str | Sequence[str]) -> DensityVariables:
    """The variables that the user lists, in any order and under any usual name.

    Masses whose names tell no frame go with their distance: source-frame ones with a redshift.
    """
    roles = []
    for name in re.findall(r"[^\s,;()]+", given if isinstance(given, str) else ",".join(given)):
        if (role := binaries.role_of_name(name, _ALIASES)) is None:
            raise InputError(f"--density-variables: {unknown_name('variable', name, _ALIASES)}")
        roles.append(role)
    distances = [role for role in roles if role in _DISTANCES.values()]
    frames = {frame for frame in binaries.FRAMES for role in roles if role.endswith(frame)}
    masses = sorted(re.sub("_(detector|source)$", "", role) for role in roles if "mass" in role)
    pair = next((pair for pair in binaries.MASS_PAIRS if sorted(pair) == masses), None)
    if pair is None or len(distances) != 1 or len(frames) > 1:
        raise InputError(
            "--density-variables: list two mass variables of one frame, redshift or luminosity_distance, "
            "and any spins, such as mass_1_source,mass_ratio,redshift"
        )
    listed = {role for role in roles if role in spins.ALIASES}
    spin_set = next((known for known in ((), *spins.VARIABLE_SETS) if set(known) == listed), None)
    if spin_set is None:
        known = "; ".join(",".join(known) for known in spins.VARIABLE_SETS)
        raise InputError(f"--density-variables: the spins must be one of these sets: {known}")
    frame = frames.pop() if frames else "source" if distances[0] == "redshift" else "detector"
    return DensityVariables(masses=pair, frame=frame, distance=distances[0], spins=spin_set)


def in_frame(frame: str) -> DensityVariables:
    """The two masses and the distance of the `detector` frame, or masses and redshift of the `source` one."""
    return DensityVariables(masses=_COMPONENTS, frame=frame, distance=_DISTANCES[frame])


def infer(source: str, columns: Columns, density: str, frame: str | None) -> DensityVariables:
    """The variables that a table's columns leave for its density.

    Where they leave a choice, a column named `prior` is refused, as population codes put it in the mass
    ratio and the spins, or not, by their settings. Any other beside two masses is taken to be in those,
    with a warning.

    Parameters
    ----------
    source
        What warnings call the file.
    columns
        The table's columns by role.
    density
        The name of the density's column.
    frame
        `detector` or `source`, if the user has said.
    """
    proven = binaries.proven_frame(columns)
    frame = frame or _only_frame(source, columns, density, proven)
    stored = binaries.mass_columns(columns, proven or frame, frame).variables
    plainest = in_frame(frame)._replace(masses=stored)
    has_ratio = columns.has("mass_ratio")
    if stored[0] != "mass_1" and any(columns.has(f"mass_1{end}") for end in ("", "_source", "_detector")):
        plainest = plainest._replace(masses=("mass_1", "mass_ratio"))
    spin_set = next((known for known in spins.VARIABLE_SETS if columns.has(*known)), ())
    has_spins = any(map(columns.has, spins.ALIASES)) and "nospin" not in name_key(density)
    fullest = plainest._replace(
        masses=("mass_1", "mass_ratio") if stored == _COMPONENTS and has_ratio else plainest.masses,
        spins=spin_set if has_spins else (),
    )

    is_prior = name_key(density).endswith("prior")
    is_lvk = name_key(density).endswith("samplingpdf")  # in the two masses, and in any spins
    if spin_set == ("chi_eff",) and columns.has("chi_p") and is_prior:
        raise InputError(
            f"its {density} may be a density in chi_eff and chi_p, which cannot be reweighted to the events' "
            f"spin prior; import the set that it was made from, or pass --density-variables {plainest} "
            "if it leaves the spins out"
        )
    if stored != _COMPONENTS and plainest.masses == stored and not is_lvk:
        if is_prior and bool(spin_set) == has_spins:
            if len(spin_set) > 1 and columns.has("chi_eff"):
                _warn(source, density, fullest, fullest._replace(spins=("chi_eff",)))
            return fullest
        if not has_spins:
            return plainest
    if stored != _COMPONENTS or (is_prior and (has_ratio or has_spins)) or (is_lvk and has_spins):
        usual = fullest._replace(masses=_COMPONENTS) if is_lvk else fullest
        other = in_frame(frame) if usual == plainest else plainest
        raise InputError(
            f"the columns do not tell which variables {density} is a density in; pass --density-variables "
            f"with their list, such as {usual} or {other}"
        )
    if has_ratio or has_spins:
        _warn(source, density, plainest, fullest)
    return plainest


def _warn(source: str, density: str, taken: DensityVariables, other: DensityVariables) -> None:
    example = f", such as {other}" if other != taken else ""
    logger.warning(
        f"{source}: {density} is taken as a density in {taken} alone; "
        f"if it is in other variables, pass --density-variables with their list{example}"
    )


def _only_frame(source: str, columns: Columns, density: str, proven: str | None) -> str:
    """The frame for which the table has both the masses and the distance variable."""
    has_distance, has_redshift = columns.has("luminosity_distance"), columns.has("redshift")
    if not has_distance and not has_redshift:
        raise columns.missing("luminosity_distance" if binaries.has_plain_masses(columns) else "mass_1")
    untold = binaries.has_plain_masses(columns) and proven is None
    frames = {binaries.mass_columns(columns, proven or "detector", frame).frame for frame in binaries.FRAMES}
    if not has_redshift:
        if "detector" not in frames:
            raise columns.missing("redshift", "the redshift that goes with its source-frame masses")
        return "detector"
    if not has_distance and (
        "source" in frames or (untold and binaries.has_population_names(columns.table.names))
    ):
        return "source"
    if (
        has_distance
        and frames == {"detector"}
        and not (untold and binaries.has_population_names(columns.table.names))
    ):
        if untold:
            logger.warning(
                f"{source}: its masses, and {density}, are taken to be in the detector frame; "
                "if they go with its redshift instead, pass --density-frame source"
            )
        return "detector"
    raise InputError(
        "the columns do not tell which variables the draw density is in; pass --density-frame detector "
        "(detector masses and distance) or source (source masses and redshift)"
    )
