"""What an events file holds, and whether its two parts were selected alike."""

from typing import NamedTuple

import h5py

from numbasirens.data import hdf5
from numbasirens.data.checks import finite_number


class Contents(NamedTuple):
    """What an existing events file holds, with the sky-area cut (deg^2) that each part went through."""

    event_cuts: dict[str, float | None]
    has_injections: bool = False
    injection_cut: float | None = None


def native_contents(file: h5py.File) -> Contents:
    """The contents of an open events file."""
    events, injections = hdf5.member(file, "events"), hdf5.member(file, "injections")
    names = list(events) if isinstance(events, h5py.Group) else []
    cuts = {name: _cut(events[name]) for name in names}
    if injections is None:
        return Contents(cuts)
    return Contents(cuts, True, _cut(injections))


def _cut(group: h5py.Group) -> float | None:
    area = hdf5.attribute(group, "max_sky_area")
    return None if area is None else finite_number(group.name, "max_sky_area", area)


def selection_mismatch(contents: Contents) -> str | None:
    """A warning if the events and the injections did not go through the same sky-area cut."""
    cuts = set(contents.event_cuts.values())
    if not cuts or cuts == {contents.injection_cut}:
        return None
    listed = " or ".join(sorted("no cut" if cut is None else f"{cut:g} deg2" for cut in cuts))
    return (
        f"the events were selected by sky area ({listed}) but the injections were not selected "
        "in the same way; the result is biased unless both pass one cut "
        "(`import injections --max-sky-area` needs a sky_area column)"
    )
