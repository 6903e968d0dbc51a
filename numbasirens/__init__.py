"""Dark-siren inference of the Hubble constant, the merger population and each merger's host."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Public name -> its module. Imported on first use, so that `numbasirens --help` loads nothing heavy.
_PUBLIC = {
    "Catalog": "data",
    "Event": "data",
    "Events": "data",
    "Injections": "data",
    "Survey": "data",
    "describe": "readers.describing",
    "import_catalog": "readers.catalogs.importing",
    "import_events": "readers.events.importing",
    "import_injections": "readers.injections.importing",
    "read_catalog": "data",
    "read_events": "data",
    "read_injections": "data",
    "write_catalog": "data",
    "write_events": "data",
    "write_injections": "data",
    "InputError": "errors",
    "run_demo": "demo",
    "host_coverage": "results.calibration",
    "host_reliability": "results.calibration",
    "parameter_ranks": "results.calibration",
    "true_host_ranks": "results.calibration",
    "NumericalError": "errors",
    "sample": "analysis",
    "Likelihood": "likelihood",
    "Detector": "simulate",
    "Mock": "simulate",
    "events_from_gwfast": "simulate",
    "simulate_injections": "simulate",
    "simulate_universe": "simulate",
    "Run": "results.run",
    "load_run": "results.run",
    "Comparison": "results.compare",
    "compare": "results.compare",
    "cross_check": "crosscheck",
    "Ranking": "results.ranking",
    "rank": "follow_up.rank",
    "what_if": "follow_up.what_if",
    "plot_completeness": "results.figures",
    "plot_corner": "results.figures",
    "plot_follow_up": "results.figures",
    "plot_hosts": "results.figures",
    "plot_mass": "results.figures",
    "plot_rank_curve": "results.figures",
    "plot_rate": "results.figures",
    "plot_redshift": "results.figures",
    "plot_sky": "results.figures",
    "plot_traces": "results.figures",
}

__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
