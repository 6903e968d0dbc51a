"""A run's draws and host probabilities, as they would be with H0 or a host exponent held fixed."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from numbasirens.analysis.likelihood import Likelihood
from numbasirens.analysis.products import Run
from numbasirens.analysis.workers import available_cores
from numbasirens.errors import InputError, unknown_name
from numbasirens.follow_up.reweighting import log_conditional_weights
from numbasirens.model.resampling import effective_count, resample

_WEIGHED_DRAWS = 1000
# Host probabilities are averaged over this many draws: the more candidates, the fewer.
_FEWEST_AVERAGED, _MOST_AVERAGED, _CANDIDATE_BUDGET = 100, 256, 3_000_000


def check_fixed(run: Run, fix: Mapping[str, float]) -> None:
    """Refuse what reweighting cannot give."""
    allowed = [name for name in (*run.posterior, *run.fixed) if name == "H0" or name.startswith("epsilon")]
    for name, value in fix.items():
        if name not in allowed:
            if name in run.posterior or name in run.fixed:
                raise InputError(f"a what-if can fix {' and '.join(allowed)}; to fix {name}, sample again")
            raise InputError(unknown_name("parameter", name, allowed))
        if name in run.fixed:
            raise InputError(
                f"{name} was fixed at {run.fixed[name]:g} in this run; to change it, sample again"
            )
        low, high = run.bounds[name]
        if not isinstance(value, Real) or not low <= float(value) <= high:
            raise InputError(f"{name} = {value} lies outside this run's prior, [{low:g}, {high:g}]")


class Conditional:
    """Weighted `draws` of the parameters that stay free. With none left, one empty draw is exact."""

    def __init__(self, run: Run, likelihood: Likelihood, fix: Mapping[str, float]) -> None:
        self._likelihood, self._fix = likelihood, dict(fix)
        stored = {name: run.draws(name) for name in run.posterior}
        # In order of H0 or epsilon, whichever is left, so that evenly spaced picks cover its range.
        rest = [name for name in stored if name not in fix]
        order = np.argsort(stored[rest[0]]) if rest else np.zeros(1, int)
        kept = order[resample(np.ones(len(order)), min(len(order), _WEIGHED_DRAWS))]
        self.draws = {name: stored[name][kept] for name in rest}
        if rest:
            with ThreadPoolExecutor(available_cores()) as pool:
                log_weight = log_conditional_weights(stored, kept, fix, self._log_posterior, pool.map)
        else:
            log_weight = np.array([self._log_posterior(fix)])
        if not np.isfinite(log_weight).any():
            values = ", ".join(f"{name} = {value:g}" for name, value in fix.items())
            raise InputError(
                f"nothing is possible at {values}: an event has no host there, or the injections are too few"
            )
        self.weights = np.exp(log_weight - log_weight.max())

    @property
    def evenness(self) -> float:
        """The share of the draws' worth that the weights leave."""
        return effective_count(self.weights) / len(self.weights)

    def host_probabilities(self) -> list[NDArray[np.float64]]:
        """p_abs of each event's candidates, in the catalog's order."""
        sizes = [len(each.row) for each in self._likelihood.candidates]
        count = int(np.clip(_CANDIDATE_BUDGET // max(sum(sizes), 1), _FEWEST_AVERAGED, _MOST_AVERAGED))
        chosen = resample(self.weights, count).tolist()
        totals = [np.zeros(size) for size in sizes]
        with ThreadPoolExecutor(available_cores()) as pool:
            # Each call integrates on points of its own, so a draw that is picked again is not wasted.
            for events in pool.map(self._hosts_at, chosen, range(count)):
                for total, p_abs in zip(totals, events, strict=True):
                    total += p_abs / count
        return totals

    def _hosts_at(self, index: int, seed: int) -> list[NDArray[np.float64]]:
        values = {name: float(values[index]) for name, values in self.draws.items()} | self._fix
        return self._likelihood.host_probabilities(values, seed=seed)

    def _log_posterior(self, values: Mapping[str, float]) -> float:
        return self._likelihood.log_posterior([values[name] for name in self._likelihood.priors.free])
