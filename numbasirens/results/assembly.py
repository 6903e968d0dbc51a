"""From the sampler's arrays to the quantities that users read."""

from collections.abc import Callable

import numpy as np

from numbasirens.model.cosmology import SPEED_OF_LIGHT, Cosmology
from numbasirens.model.directions import sky_angles
from numbasirens.model.priors import HUBBLE, XI_0, XI_N
from numbasirens.model.propagation import distance_ratio
from numbasirens.prepare.coordinates import component_masses, deproject
from numbasirens.prepare.problem import Problem
from numbasirens.results.hosts import EventHosts

_COMPLETENESS_NODES = 13


def named_draws(problem: Problem, values: np.ndarray) -> dict[str, np.ndarray]:
    """The free hyperparameters among `values`, whose last axis is the parameter."""
    return {name: values[..., problem.priors.index(name)].copy() for name in problem.priors.free}


def host_labels(problem: Problem, entries: np.ndarray) -> np.ndarray:
    """The place of each entry in its event's list of candidates, or -1 for a missing host."""
    return np.append(problem.sources.proposals.entries["candidate"], -1).astype(np.int32)[entries]


def event_draws(problem: Problem, values: np.ndarray, sources: np.ndarray) -> dict[str, np.ndarray]:
    """Each event's variables, with axes (chain, draw, event). The distance is that of the wave."""
    names = ("mass_1_source", "mass_2_source", "z", "luminosity_distance", "ra", "dec")
    draws: dict[str, np.ndarray] = {name: np.empty(sources.shape, np.float32) for name in names}
    labels, proposals = host_labels(problem, sources["entry"]), problem.sources.proposals
    draws |= {"s": (labels >= 0).astype(np.int8), "g": np.empty(sources.shape, np.int64)}
    cosmology = Cosmology(problem.grid.survey.omega_m)
    for index, (mixture, candidates) in enumerate(zip(problem.mixtures, problem.candidates, strict=True)):
        source = sources[..., index]
        depth, sky = source["depth"].astype(float), np.stack([source["sky_1"], source["sky_2"]], axis=-1)
        z, component = cosmology.redshift_at_depth(depth), proposals.cells["component"][source["cell"]]
        plane = proposals.components["mean"][component, :2]
        plane += np.einsum("...ij,...j", proposals.components["cholesky"][:, :2, :2][component], sky)
        masses = np.array(component_masses(source["logit_ratio"], source["log_chirp"])) / (1 + z)
        ratio = distance_ratio(z, values[..., XI_0], values[..., XI_N])
        distance = np.exp(depth) * SPEED_OF_LIGHT / values[..., HUBBLE] * ratio
        for name, column in zip(
            names, (*masses, z, distance, *sky_angles(deproject(mixture.frame, plane))), strict=True
        ):
            draws[name][..., index] = column
        draws["g"][..., index] = np.append(candidates.row, -1)[labels[..., index]]
    return draws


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
    if grid.survey.complete:
        return None
    median = dict(zip(priors.layout, np.median(values, axis=0), strict=True))
    others, schechter = (
        [median[name] for name in priors.exponents[1:]],
        (median["schechter_alpha"], median["schechter_phi_star"]),
    )
    epsilon = np.unique(np.linspace(*priors.range_of("epsilon"), _COMPLETENESS_NODES))
    fraction = np.array([grid.completeness([each, *others], schechter) for each in epsilon])
    return {"z": grid.shell_edges, "epsilon": epsilon, "fraction": fraction, "area": grid.survey.region_areas}
