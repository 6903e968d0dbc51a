"""A random walk of each event's masses, redshift and sky, within its host or its slice of the missing branch.

Clouds propose from the event's own posterior. This move covers the case where the population is far
narrower than that, so that a cloud's fresh particles all miss it.
"""

import math

import numpy as np

from numbasirens.compiling import kernel
from numbasirens.model.mass.tables import MassGrid
from numbasirens.prepare.problem import Sources
from numbasirens.sampler.cloud import copy_source, generate
from numbasirens.sampler.density import copy
from numbasirens.sampler.lattice import AXES, DEPTH, SKY_1, fill_points
from numbasirens.sampler.state import Workspace
from numbasirens.sampler.weights import weigh


@kernel
def move_sources(sources: Sources, grid: MassGrid, work: Workspace, rng: np.random.Generator) -> None:
    """Step each origin on the torus, where the proposal is symmetric and the target is the weight."""
    marginal, trial, log_weights = work.marginal, work.single_origins, work.single_log_weights
    for event in range(len(trial)):
        copy(marginal.origins[event], trial[event])
        size = math.exp(-5 * rng.random())
        for axis in range(DEPTH, AXES if work.sources[event]["entry"] < 0 else SKY_1):
            trial[event, axis] = (trial[event, axis] + size * (rng.random() - 0.5)) % 1
    for which in range(2):
        fill_points(trial if which else marginal.origins, work.single_shift, work.single_points)
        generate(sources, marginal.guide, work.single_points, work.single)
        weigh(sources.distance_priors, grid, marginal.population, work.single, log_weights[which])
    for event in range(len(trial)):
        if rng.random() < math.exp(log_weights[1, event] - log_weights[0, event]):
            copy(trial[event], marginal.origins[event])
            copy_source(work.single.source[event], work.sources[event])
