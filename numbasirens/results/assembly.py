"""From the sampler's arrays to the quantities that users read."""

from collections.abc import Callable

import numpy as np

from numbasirens.prepare.problem import Problem
from numbasirens.results.hosts import EventHosts

_COMPLETENESS_NODES = 13
_NEED_CATALOG = ("ra", "dec", "s", "g")


def named_draws(problem: Problem, values: np.ndarray) -> dict[str, np.ndarray]:
    """The free hyperparameters among `values`, whose last axis is the parameter."""
    return {name: values[..., problem.priors.index(name)].copy() for name in problem.priors.free}


def event_draws(problem: Problem, mergers: np.ndarray) -> dict[str, np.ndarray]:
    """Each event's variables, with axes (chain, draw, event). Without a catalog there is no sky or host."""
    names = mergers.dtype.names or ()
    return {name: mergers[name].copy() for name in names if problem.has_catalog or name not in _NEED_CATALOG}


def sample_stats(status: np.ndarray) -> dict[str, np.ndarray]:
    """The sampler's statistics under ArviZ's names, with axes (chain, draw)."""
    stats = {name: status[name].copy() for name in ("lp", "selection_variance", "acceptance_rate", "n_steps")}
    flags = {
        "diverging": status["diverging"] > 0,
        "variance_cut": status["cut_moves"] > 0,
        "jumped": status["jumps"] > 0,
    }
    return stats | flags | {"step_size": np.exp(status["log_step"])}


def split_by_event(problem: Problem, probabilities: np.ndarray) -> list[np.ndarray]:
    """Each event's part of a list of all candidates followed by the missing hosts."""
    return np.split(probabilities[: problem.candidate_count], problem.sources.events["first_candidate"][1:])


def event_hosts(
    problem: Problem, probabilities: np.ndarray, names_of: Callable[[np.ndarray], list[str]]
) -> list[EventHosts]:
    """The ranked hosts of every event. `names_of` looks up catalog rows."""
    rows = np.concatenate([each.row for each in problem.candidates])
    names = np.full(len(rows), "counterpart", dtype=object)
    names[rows >= 0] = names_of(rows[rows >= 0])
    parts = (
        problem.event_names,
        problem.candidates,
        split_by_event(problem, names),
        split_by_event(problem, probabilities),
    )
    return [
        EventHosts(event, c.row, list(name), c.ra, c.dec, c.z, c.z_err, c.luminosity, p_abs, c.p_left_out)
        for event, c, name, p_abs in zip(*parts, strict=True)
    ]


def completeness_table(problem: Problem, values: np.ndarray) -> dict[str, np.ndarray] | None:
    """P_comp against epsilon, with the other parameters at their medians over `values`, (draw, parameter)."""
    grid, priors = problem.grid, problem.priors
    if grid.survey.complete or not problem.has_catalog:
        return None
    median = dict(zip(priors.layout, np.median(values, axis=0), strict=True))
    others, schechter = (
        [median[name] for name in priors.exponents[1:]],
        (median["schechter_alpha"], median["schechter_phi_star"]),
    )
    epsilon = np.unique(np.linspace(*priors.range_of("epsilon"), _COMPLETENESS_NODES))
    fraction = np.array([grid.completeness([each, *others], schechter) for each in epsilon])
    return {"z": grid.shell_edges, "epsilon": epsilon, "fraction": fraction, "area": grid.survey.region_areas}
