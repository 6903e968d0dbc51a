"""The results that users get, with the methods that summarise, save and report them."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from numbasirens.data.paths import PathLike
from numbasirens.errors import InputError
from numbasirens.results import storage, summary, tables
from numbasirens.results.outcomes import RankedEvents, SampledEvents, require_hosts
from numbasirens.results.truth import Truth, true_hosts, truth_beside
from numbasirens.runtime.files import replacing

if TYPE_CHECKING:
    from astropy.table import Table

DEFAULT_TARGETS = 100

POSTERIOR_FILE = "posterior.nc"
REPORT_FILE = "report.html"
RESULT_FILES = (POSTERIOR_FILE, "hosts.csv", "events.csv", REPORT_FILE)


@dataclass(kw_only=True, eq=False, repr=False)
class Ranking(RankedEvents):
    """The result of `rank` and of `what_if`. `RankedEvents` describes the fields."""

    _FILES: ClassVar[tuple[str, ...]] = ("hosts.csv", "events.csv")

    def summary(self) -> str:
        """A few lines for the terminal."""
        return summary.describe_ranking(self)

    def save(self, directory: PathLike, *, overwrite: bool = False) -> None:
        """Write the result's files. A failure leaves each one whole, and old ones unmixed with new."""
        folder = Path(directory).expanduser()
        self.check_output(folder, overwrite=overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            written = [name for name in self._FILES if self.hosts or name == POSTERIOR_FILE]
            self._write({name: stack.enter_context(replacing(folder / name)) for name in written})
            for name in {REPORT_FILE, *self._FILES} - set(written):
                (folder / name).unlink(missing_ok=True)
        self.write_report(folder / REPORT_FILE)

    def write_report(self, path: PathLike, *, truth: Truth | None = None) -> Path:
        """Write the report to `path`, or to `report.html` in it if it is a folder, and return its path.

        `truth` is a simulation's `truth.csv`, or maps each event to its host's catalog row. By default a
        `truth.csv` beside the events and the catalog is used.
        """
        from numbasirens.plots.report import write_report

        path = Path(path).expanduser()
        target = Path(path) / REPORT_FILE if Path(path).is_dir() else Path(path)
        if target.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path}: the report needs a folder, or a name that ends in .html")
        if not self.hosts:
            write_report(target, self, None)
        elif truth is not None:
            write_report(target, self, true_hosts(truth, self.event_names))
        else:
            write_report(target, self, truth_beside(self.attributes, self.event_names, before=self.created))
        return target

    def targets(self, event: str | int | None = None, *, top: int | None = DEFAULT_TARGETS) -> "Table":
        """An astropy table, with units, of the best `top` hosts (None: all) of one event or of each."""
        from numbasirens.results.targets import target_table

        require_hosts(self)
        return target_table(self.hosts if event is None else [self.event(event)], top)

    def spectroscopy_targets(self, *, top: int | None = DEFAULT_TARGETS) -> "Table":
        """The `top` galaxies whose spectra would say most about the hosts and H0, best first."""
        from numbasirens.results.spectroscopy import spectroscopy_table

        require_hosts(self)
        return spectroscopy_table(self, top)

    def write_targets(
        self,
        path: PathLike,
        event: str | int | None = None,
        *,
        top: int | None = DEFAULT_TARGETS,
        overwrite: bool = False,
    ) -> None:
        """Write `targets` as ECSV (`.ecsv`) or as a VOTable (`.vot`, `.xml`)."""
        from numbasirens.results.targets import write_targets

        write_targets(Path(path), self.targets(event, top=top), overwrite=overwrite)

    @classmethod
    def check_output(cls, directory: PathLike, *, overwrite: bool = False) -> None:
        """Refuse a folder where `save` would lose something. Call it before a long computation."""
        folder = Path(directory).expanduser()
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, and results need a folder")
        if not os.access(existing, os.W_OK):
            raise InputError(f"{folder}: cannot be written: permission denied")
        present = [name for name in RESULT_FILES if (folder / name).exists()]
        if POSTERIOR_FILE in present and POSTERIOR_FILE not in cls._FILES:
            raise InputError(
                f"{folder}: holds a sampled run, whose tables would be lost; choose another folder"
            )
        if present and not overwrite:
            raise InputError(f"{folder / present[0]}: already exists; choose another folder or --overwrite")

    def _write(self, paths: dict[str, Path]) -> None:
        tables.write_hosts(paths["hosts.csv"], self.hosts)
        tables.write_events(paths["events.csv"], self.hosts, self.regimes)


@dataclass(kw_only=True, eq=False, repr=False)
class Run(Ranking, SampledEvents):
    """The result of `sample`. `RankedEvents` and `SampledEvents` describe the fields."""

    _FILES: ClassVar[tuple[str, ...]] = (POSTERIOR_FILE, *Ranking._FILES)

    def summary(self) -> str:
        """Intervals, diagnostics, the verdict and the top hosts, for the terminal."""
        return summary.describe_run(self)

    def _write(self, paths: dict[str, Path]) -> None:
        storage.write_posterior(paths[POSTERIOR_FILE], self)
        if self.hosts:
            super()._write(paths)


def load_run(directory: PathLike) -> Run:
    """Read a finished run from its folder, or from its `posterior.nc`, which holds all of it."""
    path = Path(directory).expanduser()
    return Run(**storage.read_posterior(path if path.is_file() else path / POSTERIOR_FILE))
