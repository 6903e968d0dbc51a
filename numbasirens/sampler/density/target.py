"""The posterior as kernels take it."""

import math
from typing import NamedTuple

from numbasirens.model.cosmology import SPEED_OF_LIGHT
from numbasirens.model.mass.tables import MassFunctions
from numbasirens.model.priors import FIRST_MASS
from numbasirens.model.transform import Transform
from numbasirens.prepare.problem import Completeness, Problem, Selection, Sources

LOG_LIGHT_SPEED = math.log(SPEED_OF_LIGHT)


class Target(NamedTuple):
    """Read-only, and shared by all chains of one process."""

    transform: Transform
    mass: MassFunctions
    sources: Sources
    completeness: Completeness
    selection: Selection
    first_exponent: int  # in the vector of values
    cells_per_width: float


def build_target(problem: Problem) -> Target:
    """Compile the mass model, and choose the resolution of its tables."""
    # Interpolating a Gaussian's logarithm lowers it by (cell / sigma)^2 / 12: this holds N ln xi to 0.02.
    cells_per_width = math.sqrt(max(len(problem.event_names), 25) / (12 * 0.02))
    tables = problem.sources, problem.completeness, problem.selection
    first_exponent = FIRST_MASS + len(problem.mass_model.parameters)
    return Target(problem.transform, problem.mass_model.compiled(), *tables, first_exponent, cells_per_width)
