"""A small mock universe, sampled from end to end."""

from pathlib import Path
from typing import Any

from numbasirens.analysis.products import Run
from numbasirens.analysis.sampling import sample
from numbasirens.data.paths import PathLike
from numbasirens.model.mass import mass_model
from numbasirens.model.priors import fiducial_values
from numbasirens.simulate import Mock, simulate_universe

_FREE = ("H0", "epsilon", "gamma", "mu_1")


def run_demo(
    output: PathLike | None = None, *, seed: int = 1, overwrite: bool = False, progress: bool = True
) -> tuple[Mock, Run]:
    """Simulate twelve mergers in an incomplete catalog, and infer H0, epsilon, gamma, mu_1 and the hosts.

    Parameters
    ----------
    output
        A folder for the mock's files and the run's. None writes nothing.
    seed
        Seeds both the simulation and the sampler.
    overwrite
        Replace an earlier run in `output`.
    progress
        Show progress bars.

    Returns
    -------
    tuple of Mock and Run
        The simulated universe, with its truth, and the analysis of it.
    """
    if output is not None:
        Run.check_output(output, overwrite=overwrite)
    fixed = {name: value for name, value in fiducial_values(mass_model()).items() if name not in _FREE}
    shared: dict[str, Any] = {"seed": seed, "overwrite": overwrite, "progress": progress}
    mock = simulate_universe(output, preset="small", events=12, priors=fixed, **shared)
    events = mock.events if output is None else Path(output, "events.h5")
    return mock, sample(events, mock.catalog, output=output, max_components=4, **mock.settings, **shared)
