"""The likelihood of the hyperparameters alone, with every event's state integrated out on a fixed lattice."""

from typing import NamedTuple

import numpy as np

from numbasirens.errors import NumericalError
from numbasirens.prepare.problem import Problem
from numbasirens.sampler.density.anchors import place_anchors
from numbasirens.sampler.density.cloud import generate
from numbasirens.sampler.density.guide import update_guide
from numbasirens.sampler.density.lattice import fill_points
from numbasirens.sampler.density.posterior import log_likelihood
from numbasirens.sampler.density.selection_sum import selection_terms
from numbasirens.sampler.density.target import build_target
from numbasirens.sampler.state import NO_FAULT, SELECTION_FAULT, Marginal, allocate_marginal


class Integral(NamedTuple):
    """The two terms of the log likelihood, before any cut on the variance."""

    events: float
    selection: float  # -N ln xi
    variance: float


class Integrator:
    """For one thread at a time. `work` keeps the clouds and tables of the latest evaluation."""

    def __init__(self, problem: Problem, particles: int) -> None:
        self.problem, self.target = problem, build_target(problem)
        self.work = allocate_marginal(self.target, particles)
        fill_points(self.work.origins, self.work.shifts, self.work.points)

    def __call__(self, values: np.ndarray) -> Integral:
        self.work.population.values[:] = values
        sources, work = self.target.sources, self.work
        place_anchors(work.population.values, work.offsets, work.anchors)
        update_guide(sources, work.anchors, work.guide)
        generate(sources, work.guide, work.points, work.cloud)
        integral = Integral(*log_likelihood(self.target, work)[1:])
        raise_on_fault(self.problem, self.work)
        return integral

    def injection_shares(self) -> np.ndarray:
        """Each injection's share of the latest selection sum, in the order of `Rounded`."""
        found = self.target.selection.found
        terms = np.empty(len(found.node))
        selection_terms(found, self.work.selection, terms)
        return terms / terms.sum()


def raise_on_fault(problem: Problem, work: Marginal) -> None:
    """Turn a kernel's record of a NaN into an error."""
    place = int(work.fault[0])
    if place != NO_FAULT:
        work.fault[0] = NO_FAULT
        what = (
            "the selection sum"
            if place == SELECTION_FAULT
            else f"the density of event {problem.event_names[place]}"
        )
        raise NumericalError(f"{what} is NaN at {describe_values(problem, work.fault[1:])}")


def describe_values(problem: Problem, values: np.ndarray) -> str:
    """`name=value` for every hyperparameter."""
    priors = problem.priors
    return ", ".join(f"{name}={values[priors.index(name)]:.8g}" for name in priors.names)
