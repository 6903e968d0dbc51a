"""Writing events or injections into a native file that may hold the other already."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py
from filelock import FileLock

from numbasirens.caching import cache_directory
from numbasirens.data import hdf5
from numbasirens.data.checks import logger
from numbasirens.data.paths import PathLike, output_file
from numbasirens.errors import InputError


class Contents(NamedTuple):
    """What an existing events file holds, with the sky-area cut (deg^2) that each part went through."""

    event_cuts: dict[str, float | None]
    has_injections: bool = False
    injection_cut: float | None = None


def check_not_input(output: PathLike, inputs: Sequence[PathLike]) -> None:
    """Refuse to write over a file that is being imported."""
    target = Path(output).expanduser()
    for source in (Path(path).expanduser() for path in inputs):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{output}: is also the input; choose another name for the output")


def contents_of(output: PathLike, overwrite: bool) -> Contents | None:
    """What the events file at `output` holds. None if there is none and one may be made."""
    if Path(output).expanduser().is_file():
        with suppress(InputError), hdf5.open_native(output, hdf5.EVENTS_FORMAT, "events") as file:
            return native_contents(file)
    output_file(output, overwrite)
    return None


def native_contents(file: h5py.File) -> Contents:
    """The contents of an open events file."""
    events, injections = hdf5.member(file, "events"), hdf5.member(file, "injections")
    names = list(events) if isinstance(events, h5py.Group) else []
    cuts = {name: hdf5.attribute(events[name], "max_sky_area") for name in names}
    if injections is None:
        return Contents(cuts)
    return Contents(cuts, True, hdf5.attribute(injections, "max_sky_area"))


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


@contextmanager
def locked(output: PathLike) -> Iterator[None]:
    """Make imports into one file take turns, so that none loses another's events."""
    name = hashlib.sha256(bytes(Path(output).expanduser().resolve())).hexdigest()[:32]
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # no writable cache folder, or no locks there
            stack.enter_context(FileLock(cache_directory("locks") / name))
        yield


@contextmanager
def rewriting(output: PathLike, existing: Contents | None, drop: Sequence[str]) -> Iterator[h5py.File]:
    """A new events file that starts as a copy of the existing one, less the members in `drop`."""
    with hdf5.create_native(output, hdf5.EVENTS_FORMAT, overwrite=True) as new:
        if existing is not None:
            with hdf5.open_hdf5(output) as old:
                _copy(old, new, drop)
        yield new
        if mismatch := selection_mismatch(native_contents(new)):
            logger.warning(f"{output}: {mismatch}")


def _copy(old: Any, new: h5py.Group, drop: Sequence[str], prefix: str = "") -> None:
    new.attrs.update({key: value for key, value in old.attrs.items() if key not in new.attrs})
    for name in old:
        path = prefix + name if prefix else name.lower()
        if path in drop:
            continue
        if path == "events":
            _copy(old[name], new.create_group("events", track_order=True), drop, "events/")
        else:
            old.copy(name, new)
