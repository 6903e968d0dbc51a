"""Statistics that compare results with a simulation's truth: ranks, coverage and reliability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from numbasirens.errors import InputError
from numbasirens.results.hosts import EventHosts
from numbasirens.results.outcomes import RankedEvents
from numbasirens.results.truth import Truth, true_hosts


@dataclass(frozen=True)
class Frequency:
    """How often something happened in `count` cases, against how often it was predicted to.

    `error` is the standard error of `observed - predicted`. All three are NaN without any case.
    """

    count: int
    predicted: float
    observed: float
    error: float

    @property
    def deviation(self) -> float:
        """`observed - predicted` in standard errors."""
        difference = self.observed - self.predicted
        return difference / self.error if self.error else difference


def parameter_ranks(run: RankedEvents, values: Mapping[str, float]) -> dict[str, float]:
    """The posterior probability below each free hyperparameter's true value.

    Over universes drawn from the prior, a correct analysis makes each of them uniform on [0, 1].
    """
    names = [name for name in run.posterior if name != "R0" or name in values]  # R0 is not sampled
    if missing := [name for name in names if name not in values]:
        raise InputError(f"no true value given for {', '.join(missing)}")
    return {name: float(np.mean(run.draws(name) < values[name])) for name in names}


def true_host_ranks(run: RankedEvents, truth: Truth) -> dict[str, np.ndarray]:
    """Where each listed true host stands among its event's candidates.

    `truth` is a `truth.csv`, or maps events to catalog rows. The columns are `event`, `n_candidates`,
    `rank` (from 1; ties share their mean) and `fraction`, (rank - 1) / n_candidates. A listed host that is
    no candidate ranks after them all, with fraction 1. Events whose host is not listed are left out.
    """
    listed = _listed(run, truth)
    counts = np.array([hosts.n_candidates for hosts, _ in listed], dtype=int)
    ranks = np.array([hosts.rank_of(row) or hosts.n_candidates + 1 for hosts, row in listed], dtype=float)
    return {
        "event": np.array([hosts.event for hosts, _ in listed], dtype=str),
        "n_candidates": counts,
        "rank": ranks,
        "fraction": np.where(ranks > counts, 1.0, (ranks - 1) / np.maximum(counts, 1)),
    }


def host_coverage(runs: Sequence[RankedEvents], truths: Sequence[Truth], level: float) -> Frequency:
    """How often a listed true host is among the top galaxies that hold `level` of `p_cond`.

    The galaxy that crosses the level counts in proportion to the part of its probability below the level,
    so the prediction is `level` itself, however few the candidates.
    """
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, not {level}")
    covered = [
        np.array([_covered(*pair, level) for pair in _listed(*each)]) for each in _paired(runs, truths)
    ]
    return _frequency([np.full(len(each), level) for each in covered], covered, binary=False)


def host_reliability(
    runs: Sequence[RankedEvents], truths: Sequence[Truth], edges: ArrayLike, *, of: str = "p_abs"
) -> list[Frequency]:
    """In each bin of probability, how often the prediction came true.

    `of` is "p_abs" (each candidate is a case: was it the host?) or "p_in" (each event is a case: was its
    host listed?). The last bin includes its upper edge.
    """
    if of not in ("p_abs", "p_in"):
        raise InputError(f"of must be 'p_abs' or 'p_in', not {of!r}")
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError("edges must be two or more rising probabilities")
    cases = [_cases(run, truth, of) for run, truth in _paired(runs, truths)]
    bins = []
    for low, high in zip(edges[:-1], [*edges[1:-1], np.nextafter(edges[-1], np.inf)], strict=True):
        inside = [each[:, (each[0] >= low) & (each[0] < high)] for each in cases]
        bins.append(_frequency([each[0] for each in inside], [each[1] for each in inside], binary=True))
    return bins


def _paired(runs: Sequence[RankedEvents], truths: Sequence[Truth]) -> list[tuple[RankedEvents, Truth]]:
    if not isinstance(runs, Sequence) or not isinstance(truths, list | tuple) or len(runs) != len(truths):
        raise InputError("expected a list of runs, and a list of as many truths")
    return list(zip(runs, truths, strict=True))


def _listed(run: RankedEvents, truth: Truth) -> list[tuple[EventHosts, int]]:
    rows = true_hosts(truth, run.event_names)
    return [(hosts, rows[hosts.event]) for hosts in run.hosts if rows[hosts.event] >= 0]


def _covered(hosts: EventHosts, row: int, level: float) -> float:
    own = hosts.p_cond[hosts.galaxy == row].sum()
    if not own:
        return 0.0
    above, tied = hosts.p_cond[hosts.p_cond > own].sum(), hosts.p_cond[hosts.p_cond == own].sum()
    return float(np.clip((level - above) / tied, 0, 1))


def _cases(run: RankedEvents, truth: Truth, of: str) -> np.ndarray:
    """Predictions and outcomes, as two rows."""
    rows = true_hosts(truth, run.event_names)
    if of == "p_in":
        return np.array([(hosts.p_in, rows[hosts.event] >= 0) for hosts in run.hosts], dtype=float).T
    return np.hstack([[hosts.p_abs, hosts.galaxy == rows[hosts.event]] for hosts in run.hosts])


def _frequency(predicted: list[np.ndarray], observed: list[np.ndarray], binary: bool) -> Frequency:
    """One array per run. A run's events share its hyperparameters, so they are not independent cases.

    The error is the larger of the scatter between runs and that of independent cases.
    """
    count = sum(map(len, predicted))
    if not count:
        return Frequency(0, np.nan, np.nan, np.nan)
    chance, outcome = np.concatenate(predicted), np.concatenate(observed)
    independent = np.sum(chance * (1 - chance) if binary else (outcome - chance) ** 2)
    excess = np.array([np.sum(o - p) for p, o in zip(predicted, observed, strict=True)])
    between = np.sum((excess - excess.sum() * np.array([len(p) for p in predicted]) / count) ** 2)
    return Frequency(count, chance.mean(), outcome.mean(), float(np.sqrt(max(independent, between)) / count))
