"""Ranked hosts for some events: what a run, a sky-map ranking and a what-if have in common."""

import os
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from numbasirens.atomic import replacing
from numbasirens.data.paths import PathLike
from numbasirens.errors import InputError
from numbasirens.results import summary, tables
from numbasirens.results.hosts import (
    DEFAULT_REGIME_N50,
    DEFAULT_REGIME_P_IN,
    EventHosts,
    check_boundaries,
    event_index,
)
from numbasirens.results.truth import Truth, true_hosts, truth_beside

if TYPE_CHECKING:
    from astropy.table import Table


DEFAULT_TARGETS = 100

POSTERIOR_FILE = "posterior.nc"
REPORT_FILE = "report.html"
RESULT_FILES = (POSTERIOR_FILE, "hosts.csv", "events.csv", REPORT_FILE)


@dataclass(kw_only=True, eq=False, repr=False)
class Ranking:
    """The candidate hosts of each event, with what is needed to draw them.

    `posterior` holds draws of the free hyperparameters, with axes (chain, draw), and `fixed` the rest.
    `event_samples` holds one (n, 3) array per event: ra and dec in degrees and distance in Mpc.
    `completeness` is None for a complete catalog; otherwise it holds `fraction` with axes (epsilon, region,
    shell), the nodes `epsilon`, the shell edges `z` and each region's `area` in steradians.
    `notes` are the assumptions that a reader should know.
    """

    hosts: list[EventHosts]
    omega_m: float
    posterior: dict[str, NDArray[Any]] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    completeness: dict[str, NDArray[np.float64]] | None = None
    event_samples: list[NDArray[Any]] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    regime_p_in: float = DEFAULT_REGIME_P_IN
    regime_n50: int = DEFAULT_REGIME_N50
    created: float = field(default_factory=time.time)

    _FILES: ClassVar[tuple[str, ...]] = ("hosts.csv", "events.csv")

    def __post_init__(self) -> None:
        check_boundaries(self.regime_p_in, self.regime_n50)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {summary.counted(len(self.hosts), 'event')}>"

    @property
    def event_names(self) -> list[str]:
        """The events, in the order of `hosts` and of every `event` axis."""
        return [entry.event for entry in self.hosts]

    @property
    def regimes(self) -> list[str]:
        """Each event's follow-up regime under this result's boundaries."""
        return [entry.regime(p_in=self.regime_p_in, n50=self.regime_n50) for entry in self.hosts]

    def event(self, event: str | int | None = None) -> EventHosts:
        """The hosts of one event, given by name or position. With a single event, neither is needed."""
        return self.hosts[event_index(self.hosts, event)]

    def draws(self, name: str) -> NDArray[np.float64]:
        """A hyperparameter's draws from all chains in one flat array; a fixed one is repeated."""
        if name in self.posterior:
            return np.asarray(self.posterior[name], np.float64).ravel()
        if name not in self.fixed:
            raise InputError(f"no parameter {name!r}; there are {', '.join([*self.posterior, *self.fixed])}")
        return np.full(max((np.size(v) for v in self.posterior.values()), default=1), float(self.fixed[name]))

    def summary(self) -> str:
        """A few lines for the terminal."""
        return summary.describe_ranking(self)

    def save(self, directory: PathLike, *, overwrite: bool = False) -> None:
        """Write the result's files. A failure leaves each one whole, and old ones unmixed with new."""
        folder = Path(directory).expanduser()
        self.check_output(folder, overwrite=overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            self._write({name: stack.enter_context(replacing(folder / name)) for name in self._FILES})
            (folder / REPORT_FILE).unlink(missing_ok=True)
        self.write_report(folder / REPORT_FILE)

    def write_report(self, path: PathLike, *, truth: Truth | None = None) -> Path:
        """Write the report to `path`, or to `report.html` in it if it is a folder, and return its path.

        `truth` is a simulation's `truth.csv`, or maps each event to its host's catalog row. By default a
        `truth.csv` beside the events and the catalog is used.
        """
        from numbasirens.results.report import write_report

        path = Path(path).expanduser()
        target = Path(path) / REPORT_FILE if Path(path).is_dir() else Path(path)
        if target.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path}: the report needs a folder, or a name that ends in .html")
        if truth is not None:
            write_report(target, self, true_hosts(truth, self.event_names))
        else:
            write_report(target, self, truth_beside(self.attributes, self.event_names, before=self.created))
        return target

    def targets(self, event: str | int | None = None, *, top: int | None = DEFAULT_TARGETS) -> "Table":
        """An astropy table, with units, of the best `top` hosts (None: all) of one event or of each."""
        from numbasirens.results.targets import target_table

        return target_table(self.hosts if event is None else [self.event(event)], top)

    def spectroscopy_targets(self, *, top: int | None = DEFAULT_TARGETS) -> "Table":
        """The `top` galaxies whose spectra would say most about the hosts and H0, best first."""
        from numbasirens.results.spectroscopy import spectroscopy_table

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
