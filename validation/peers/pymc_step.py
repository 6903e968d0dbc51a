"""The discrete step of the PyMC model.

PyMC's CategoricalGibbsMetropolis and BinaryGibbsMetropolis evaluate the whole model, selection sum included,
once for every proposal. This step makes the move of the former's "proportional" proposal (Metropolised
Gibbs), but for all events at once and without the selection sum, which no label affects. "Not in the
catalog" is one more category, so the same move updates s.
"""

import numpy as np
from pymc.step_methods.compound import BlockedStep
from pymc_model import SirenModel


class HostGibbsMetropolis(BlockedStep):
    """Redraw every event's host label and membership, given the continuous variables."""

    name = "host_gibbs_metropolis"

    def __new__(cls, *args: object, **keywords: object) -> "HostGibbsMetropolis":
        return object.__new__(cls)  # BlockedStep's would take the first argument for a list of variables

    def __init__(self, siren: SirenModel, backend: str, seed: int) -> None:
        model, owner = siren.model, siren.problem.candidates["event"]
        self.vars = [model.rvs_to_values[label] for label in siren.labels]
        self.stats_dtypes, self.stats_dtypes_shapes = [{}], {}
        self.rng = np.random.default_rng(seed)
        self.first, self.counts, self.complete = siren.first, siren.counts, siren.problem.complete
        terms = [siren.log_host(np.arange(len(owner)), owner)]
        if not self.complete:
            terms.append(siren.log_missing)
        self.terms = model.compile_fn(
            model.replace_rvs_by_values(terms),
            inputs=model.value_vars,
            on_unused_input="ignore",
            mode=backend,
        )

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        terms = [np.asarray(term) for term in self.terms(point)]
        missing = np.full(len(self.counts), -np.inf) if self.complete else terms[1]
        listed = np.ones(len(self.counts), int) if self.complete else point["s"]
        label = np.where(listed, point["_candidate"], self.counts)
        for event, (first, count) in enumerate(zip(self.first, self.counts, strict=True)):
            label[event] = self._move(
                np.append(terms[0][first : first + count], missing[event]), label[event]
            )
        listed = label < self.counts
        moved = {"_candidate": np.where(listed, label, self.rng.integers(self.counts))}
        if not self.complete:
            moved["s"] = listed.astype(np.int64)
        return point | moved, [{}]

    def _move(self, log_weights: np.ndarray, current: int) -> int:
        weights = np.exp(log_weights - log_weights.max())
        own, weights[current] = weights[current], 0.0
        cumulative = np.cumsum(weights)
        others = cumulative[-1]
        if others == 0:
            return current
        proposed = int(np.searchsorted(cumulative, others * self.rng.random(), side="right"))
        return proposed if self.rng.random() * (others - weights[proposed] + own) < others else current
