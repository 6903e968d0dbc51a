"""What a chain carries from one sweep to the next, what warm-up tunes, and the scratch space of a sweep."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from numbasirens.prepare.selection import Merged
from numbasirens.sampler.density.cloud import Cloud, allocate_cloud
from numbasirens.sampler.density.guide import Guide, allocate_guide
from numbasirens.sampler.density.lattice import AXES, Points, allocate_points, lattice_shifts
from numbasirens.sampler.density.population import Population, allocate_population
from numbasirens.sampler.density.selection_force import MergedWork, allocate_merged
from numbasirens.sampler.density.selection_sum import SelectionWork, allocate_selection
from numbasirens.sampler.density.target import Target

STATUS = np.dtype(
    [
        ("population_term", "f8"),  # ln prior - N ln xi
        ("events_term", "f8"),  # ln of the clouds' mean weights
        ("anchors_term", "f8"),
        ("lp", "f8"),  # the sum of the first two
        ("selection_variance", "f8"),
        ("log_step", "f8"),
        ("acceptance_rate", "f8"),  # of HMC
        ("n_steps", "i8"),
        ("diverging", "i8"),
        ("jumps", "i8"),  # accepted; this and the counts below start again with each draw
        ("leaps", "i8"),
        ("moves", "i8"),  # hyperparameter moves that passed the Metropolis test
        ("cut_moves", "i8"),  # those among them that the variance cut then refused
    ]
)
NO_FAULT, SELECTION_FAULT = -2, -1  # otherwise, the event whose density was NaN


@dataclass
class Chain:
    """Everything that decides a chain's future draws."""

    position: np.ndarray  # the free parameters' unbounded coordinates
    sources: np.ndarray  # one `SOURCE` per event
    log_step: float
    generator: dict[str, Any]  # the state of a PCG64


class Schedule(NamedTuple):
    """How often a sweep makes each move, on average."""

    source: float
    hamiltonian: float
    walk: float
    leap: float
    jump: float


class Leaps(NamedTuple):
    """The leap's proposal, whose centres shift by `shear` times the first coordinate."""

    coordinates: np.ndarray
    shear: np.ndarray
    centre: np.ndarray  # (mode, coordinate)
    cholesky: np.ndarray


class Jumps(NamedTuple):
    """The jump's proposal."""

    coordinates: np.ndarray
    edges: np.ndarray  # (jumping coordinate, bin edge), as shares of the prior's range
    cumulative: np.ndarray  # the probability below each edge
    shear: np.ndarray  # how each coordinate follows the first one's share; 0 for those that jump


class Tuning(NamedTuple):
    """The proposals' settings. They change in warm-up only."""

    schedule: Schedule
    particles: int  # per event
    metric: np.ndarray  # a square root of the inverse mass matrix
    path_length: float
    adaptation_rate: float  # of the step size; 0 after warm-up
    soft_cut: bool  # penalise a high selection variance instead of refusing it, to find the posterior first
    merged: Merged
    spread: np.ndarray  # the posterior's standard deviation in each coordinate
    walk_choices: np.ndarray  # coordinates, some repeated
    leaps: Leaps
    jumps: Jumps


class Marginal(NamedTuple):
    """What integrating out the events' states takes."""

    population: Population
    selection: SelectionWork
    offsets: np.ndarray  # of the anchors
    anchors: np.ndarray
    guide: Guide
    shifts: np.ndarray
    origins: np.ndarray
    points: Points
    cloud: Cloud
    log_means: np.ndarray  # per event
    fault: np.ndarray  # where the first NaN arose, then the values at that moment


class Force(NamedTuple):
    """Scratch space of the leapfrog steps."""

    population: Population
    merged: MergedWork
    log_means: np.ndarray
    gradient: np.ndarray
    first_gradient: np.ndarray
    momentum: np.ndarray


class Trial(NamedTuple):
    """The source move's scratch space: one particle per event."""

    origins: np.ndarray
    shift: np.ndarray
    points: Points
    cloud: Cloud
    log_weights: np.ndarray  # (2, event): the current state's and the proposal's


class Workspace(NamedTuple):
    """One chain's arrays while it runs."""

    position: np.ndarray
    proposed: np.ndarray
    sources: np.ndarray
    status: np.ndarray  # one `STATUS`
    marginal: Marginal
    force: Force
    trial: Trial


def allocate_marginal(target: Target, particles: int) -> Marginal:
    """Room for clouds of this size, with origins that are arbitrary but always the same."""
    events, values = len(target.sources.events), len(target.transform.fixed)
    origins, count = np.random.default_rng(0).random((events, AXES)), events * particles
    lattice = lattice_shifts(particles), origins, allocate_points(count)
    proposal = np.zeros(values), np.zeros(values), allocate_guide(target.sources), *lattice
    results = allocate_cloud(target.sources, count), np.zeros(events), np.full(1 + values, float(NO_FAULT))
    return Marginal(allocate_population(target), allocate_selection(target), *proposal, *results)


def allocate_force(target: Target, merged: Merged) -> Force:
    """Room for the force of these merged injections."""
    vectors = np.zeros((3, len(target.transform.free)))
    return Force(
        allocate_population(target, for_force=True),
        allocate_merged(target, merged),
        np.zeros(len(target.sources.events)),
        *vectors,
    )


def allocate_workspace(target: Target, tuning: Tuning, chain: Chain) -> Workspace:
    """A workspace that starts from a copy of `chain`."""
    events, status = len(chain.sources), np.zeros(1, STATUS)
    status["log_step"] = chain.log_step
    state = chain.position.copy(), chain.position.copy(), chain.sources.copy(), status
    single = (
        np.zeros((events, AXES)),
        lattice_shifts(1),
        allocate_points(events),
        allocate_cloud(target.sources, events),
    )
    scratch = allocate_marginal(target, tuning.particles), allocate_force(target, tuning.merged)
    return Workspace(*state, *scratch, Trial(*single, np.zeros((2, events))))
