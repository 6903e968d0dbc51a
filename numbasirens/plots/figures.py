"""Every plot of the report as a matplotlib figure, sized for a journal's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from numbasirens.errors import InputError
from numbasirens.plots.drawing import figure_of, typeset
from numbasirens.plots.panels import follow_up, parameters, population
from numbasirens.plots.panels.event import bar_panel, distance_curves, redshift_panel
from numbasirens.plots.panels.scene import BLUE
from numbasirens.plots.panels.sky import sky_panels
from numbasirens.results.hosts import event_index
from numbasirens.results.outcomes import RankedEvents, SampledEvents, require_hosts
from numbasirens.results.truth import Truth, true_hosts


def plot_follow_up(result: RankedEvents) -> Figure:
    """N50 against p_in in the four regimes, beside N90 of the "target now" events.

    The boundaries are `result.regime_p_in` and `result.regime_n50`, which can be set.
    """
    require_hosts(result)
    return figure_of([follow_up.plane_panel(result), follow_up.target_panel(result)])


def plot_corner(result: RankedEvents, *, names: Sequence[str] | None = None) -> Figure:
    """Marginals with medians and 68% intervals, and 68% and 95% contours. H0 and epsilon by default."""
    import corner

    chosen = _free(result, parameters.headline_parameters(result) if names is None else names)
    if len(chosen) == 1:
        return figure_of([parameters.marginal_panel(result, chosen[0])])
    labels = [typeset(parameters.axis_label(name)) for name in chosen]
    return corner.corner(
        np.column_stack([result.draws(name) for name in chosen]),
        labels=labels,
        titles=[label.partition(" (")[0] for label in labels],
        color=BLUE,
        bins=30,
        smooth=1.0,
        levels=(0.68, 0.95),
        quantiles=(0.16, 0.5, 0.84),
        show_titles=True,
        title_kwargs={"fontsize": 10},
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
    )


def plot_mass(run: SampledEvents) -> Figure:
    """The primary mass's density: median and 90% band."""
    return figure_of([population.mass_panel(run)])


def plot_rate(run: SampledEvents) -> Figure:
    """The merger rate against redshift, relative to today's: median and 90% band."""
    return figure_of([population.rate_panel(run)])


def plot_completeness(result: RankedEvents) -> Figure:
    """The catalog's share of the host weight against z and epsilon, and in each sky region."""
    require_hosts(result)
    if result.completeness is None:
        raise InputError("the catalog is marked complete, so there is no completeness to plot")
    epsilon = float(np.median(result.draws("epsilon")))
    return figure_of(population.completeness_panels(result.completeness, epsilon))


def plot_traces(run: SampledEvents, *, names: Sequence[str] | None = None) -> Figure:
    """Each chain's draws in order. All free hyperparameters by default."""
    chosen = _free(run, list(run.posterior) if names is None else names)
    return figure_of(
        [parameters.trace_panel(name, run.posterior[name], 2000) for name in chosen], size=(3.5, 1.5)
    )


def plot_sky(result: RankedEvents, event: str | int | None = None, *, galaxies: int = 5000) -> Figure:
    """The 50% and 90% credible areas and the best `galaxies` candidates; a panel for each distant mode."""
    return figure_of(sky_panels(result.event(event), _samples(result, event), galaxies), size=(4.2, 3.3))


def plot_redshift(result: RankedEvents, event: str | int | None = None) -> Figure:
    """The best hosts' redshifts, under the distance posterior at the 5th, 50th and 95th percentile of H0."""
    return figure_of(
        [redshift_panel(result.event(event), _samples(result, event)[:, 2], distance_curves(result))]
    )


def plot_hosts(result: RankedEvents, event: str | int | None = None) -> Figure:
    """Bars for the top hosts, the other candidates together, and a missing host."""
    return figure_of([bar_panel(result.event(event))])


def plot_rank_curve(result: RankedEvents, truth: Truth) -> Figure:
    """How high a simulation's true hosts were ranked. `truth` is its truth.csv, or maps event to row."""
    require_hosts(result)
    return figure_of([follow_up.rank_panel(result.hosts, true_hosts(truth, result.event_names))])


def _free(result: RankedEvents, names: Sequence[str]) -> list[str]:
    chosen = [names] if isinstance(names, str) else list(names)
    if not chosen or not set(chosen) <= set(result.posterior):
        raise InputError(f"cannot plot {chosen}: the free parameters are {list(result.posterior)}")
    return chosen


def _samples(result: RankedEvents, event: str | int | None) -> NDArray[Any]:
    if not result.event_samples:
        raise InputError("this result holds no samples of the events' positions")
    return result.event_samples[event_index(result.hosts, event)]
