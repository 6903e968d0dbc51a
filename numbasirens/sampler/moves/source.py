"""A step of each event's own state: a small one within its host, or a fresh draw from its proposal.

The small steps cover a population so narrow that a cloud's other particles all miss it. The fresh draws
move the state off its lattice, which choosing among a cloud's points never does.
"""

import math

import numpy as np

from numbasirens.model.mass.tables import MassGrid
from numbasirens.prepare.problem import Sources
from numbasirens.runtime.compiling import inner
from numbasirens.sampler.density.cloud import generate
from numbasirens.sampler.density.guide import Guide
from numbasirens.sampler.density.lattice import AXES, DEPTH, SKY_1, fill_points
from numbasirens.sampler.density.population import Population
from numbasirens.sampler.density.posterior import copy
from numbasirens.sampler.density.weights import weigh
from numbasirens.sampler.state import Trial


@inner
def move_sources(
    sources: Sources,
    grid: MassGrid,
    population: Population,
    guide: Guide,
    origins: np.ndarray,
    trial: Trial,
    rng: np.random.Generator,
) -> None:
    """Step each event's origin on the torus, where the proposal is symmetric and the target is the weight."""
    for proposing in range(2):
        for event in range(len(origins)):
            copy(origins[event], trial.origins[event])
            if proposing and rng.random() < 0.5:
                for axis in range(AXES):
                    trial.origins[event, axis] = rng.random()
            elif proposing:
                size = math.exp(-5 * rng.random())
                for axis in range(DEPTH, AXES if trial.cloud.source[event]["entry"] < 0 else SKY_1):
                    trial.origins[event, axis] += size * (rng.random() - 0.5)
        fill_points(trial.origins, trial.shift, trial.points)
        generate(sources, guide, trial.points, trial.cloud)
        weigh(sources.distance_priors, grid, population, trial.cloud, trial.log_weights[proposing])
    for event in range(len(origins)):
        if rng.random() < math.exp(trial.log_weights[1, event] - trial.log_weights[0, event]):
            copy(trial.origins[event], origins[event])
