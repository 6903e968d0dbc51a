"""A finished run: the posterior draws, their diagnostics and every event's ranked hosts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import NDArray

from numbasirens.results import storage, summary
from numbasirens.results.ranking import POSTERIOR_FILE, PathLike, Ranking

if TYPE_CHECKING:
    from numbasirens.results.diagnostics import Convergence


@dataclass(kw_only=True, eq=False, repr=False)
class Run(Ranking):
    """The result of `sample`.

    `event_draws` have axes (chain, draw, event): `mass_1_source`, `mass_2_source`, `z`,
    `luminosity_distance` (Mpc), `ra` and `dec` (degrees), `s` (1 if the host is listed) and `g` (its catalog
    row, or -1). `sample_stats` have axes (chain, draw).
    """

    event_draws: dict[str, NDArray[Any]]
    sample_stats: dict[str, NDArray[Any]]
    mass_model: str
    taper: str
    convergence: "Convergence"

    _FILES: ClassVar[tuple[str, ...]] = (POSTERIOR_FILE, *Ranking._FILES)

    @property
    def converged(self) -> bool:
        """Whether every convergence criterion was met."""
        return self.convergence.converged

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        arrays = [*self.posterior.values(), *self.sample_stats.values(), *self.event_draws.values()]
        return arrays[0].shape[0], arrays[0].shape[1]

    def summary(self) -> str:
        """Intervals, diagnostics, the verdict and the top hosts, for the terminal."""
        return summary.describe_run(self)

    def _write(self, paths: dict[str, Path]) -> None:
        storage.write_posterior(paths[POSTERIOR_FILE], self)
        super()._write(paths)


def load_run(directory: PathLike) -> Run:
    """Read a finished run from its folder, or from its `posterior.nc`, which holds all of it."""
    path = Path(directory).expanduser()
    return Run(**storage.read_posterior(path if path.is_file() else path / POSTERIOR_FILE))
