"""The joint posterior of hyperparameters, sources, hosts g and membership s, as a PyMC model.

Each event carries the variables of both branches, as in the paper. Those of the inactive branch follow a
standard normal, so they integrate out. All are scaled by the event's or the galaxy's own errors, which is
what lets NUTS take long steps. The missing branch's sky position is integrated out.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_data import DISTANCE_STEP, EPSILON_NODES, LIGHT_SPEED, Problem
from pymc_population import Choice, Tensor, hyperpriors, interpolate, mass_density, merger_rate

REDSHIFT_NODES = np.linspace(0.0, 3.0, 3001)


class SirenModel:
    """`model` is the PyMC model; `log_host` and `log_missing` are each event's term on the two branches.

    P_comp is a step function of redshift. With dozens of events crossing its steps, NUTS's step size
    collapses, so `smooth` interpolates it between the shells' centres. The timings use that.
    """

    def __init__(
        self, problem: Problem, choices: dict[str, Choice], variance_limit: float, smooth: bool
    ) -> None:
        self.problem, self.smooth = problem, smooth
        events = len(problem.names)
        self.counts = np.bincount(problem.candidates["event"])
        self.first = np.cumsum(self.counts) - self.counts
        with pm.Model() as self.model:
            self.values = hyperpriors(choices)
            self._look_up_catalog()
            self._place_masses(pm.Flat("_masses", shape=(events, 2)))
            self.redshift_offset = pm.Normal("_redshift", shape=events)
            self.labels = [pm.DiscreteUniform("_candidate", 0, self.counts - 1)]
            terms = self.log_host(self.first + self.labels[0], np.arange(events))
            if not problem.complete:
                self.labels.append(pm.Bernoulli("s", 0.5, shape=events, initval=np.zeros(events, int)))
                self.log_missing = self._log_missing(pm.Normal("_distance", shape=events))
                # The first term undoes the flat prior on the label, which only the missing branch keeps.
                terms = pt.switch(self.labels[1], np.log(self.counts) + terms, self.log_missing)
            pm.Potential("events", terms.sum())
            pm.Potential("selection", self._log_selection(variance_limit))

    def log_host(self, candidate: Tensor, event: np.ndarray) -> Tensor:
        """ln of the s = 1 term for these candidates, which belong to these events."""
        p = self.problem
        galaxy = {name: pt.as_tensor(column)[candidate] for name, column in p.candidates.items()}
        z = pt.maximum(galaxy["z"] + galaxy["z_err"] * self.redshift_offset[event], 1e-7)
        comoving = self._comoving(z)
        log_distance = pt.log(comoving * (1 + z) * LIGHT_SPEED / self.values["H0"])
        owner = p.candidates["event"]
        sky = np.einsum("ckij,cj->cki", p.whiten[owner][..., 3:], p.candidates["sky"])
        residual = self.mass_residual[event] + p.whiten[event][..., 2] * log_distance[:, None, None]
        return (
            self._log_mixture(residual + pt.as_tensor(sky)[candidate], event, 5)
            + self._log_source(z, log_distance, event)
            + self.log_scale
            + self.values["epsilon"] * galaxy["log_luminosity"]
            + pt.log(comoving**2 / p.background.expansion(z))
            - galaxy["log_norm"]
        )

    def _log_missing(self, offset: Tensor) -> Tensor:
        """ln of the s = 0 term. `offset` is ln dL in standard deviations, given the masses."""
        p, event = self.problem, np.arange(len(self.problem.names))
        width = p.spread[:, 2, 2]
        log_distance = self.expected_log_distance + width * offset
        x = pt.exp(log_distance) * self.values["H0"] / LIGHT_SPEED
        z = interpolate(pt.as_tensor(p.background.z), x / DISTANCE_STEP, len(p.background.z))
        comoving, expansion = x / (1 + z), p.background.expansion(z)
        redshift_per_log_distance = x / (comoving + (1 + z) / expansion)
        if self.smooth:
            missing = interpolate(self.missing_on_grid, x / DISTANCE_STEP, len(p.background.z))
        else:
            missing = self.missing[pt.searchsorted(p.shell_edges, z)]
        residual = self.mass_residual + p.whiten[..., 2] * log_distance[:, None, None]
        return (
            self._log_mixture(residual[..., :3], event, 3)
            + self._log_source(z, log_distance, event)
            + pt.log(p.inside * missing * comoving**2 / expansion * redshift_per_log_distance + 1e-300)
            + np.log(width * np.sqrt(2 * np.pi))
            + offset**2 / 2  # undoes the standard normal, which only the catalog branch keeps
        )

    def _look_up_catalog(self) -> None:
        """At this epsilon: 1 - P_comp by shell, the catalog's weight in R, and f_R V_R / W."""
        p, size = self.problem, len(EPSILON_NODES)
        position = (self.values["epsilon"] - EPSILON_NODES[0]) / (EPSILON_NODES[1] - EPSILON_NODES[0])
        self.line_of_sight = interpolate(pt.as_tensor(p.line_of_sight), position, size)
        self.log_scale = -interpolate(pt.as_tensor(p.log_total_weight), position, size)
        if p.complete:
            return
        completeness = pt.exp(pt.minimum(interpolate(pt.as_tensor(p.log_density_ratio), position, size), 0))
        listed = p.area * pt.sum(completeness * np.diff(p.background.comoving(p.shell_edges) ** 3) / 3)
        self.missing = pt.concatenate([np.zeros(1), 1 - completeness, np.ones(1)])
        self.log_scale += pt.log(listed)
        if self.smooth:
            centres = np.append((p.shell_edges[1:] + p.shell_edges[:-1]) / 2, p.shell_edges[-1])
            shell = 1 + np.interp(p.background.z, centres, np.arange(len(centres)))
            self.missing_on_grid = interpolate(self.missing, pt.as_tensor(shell), len(centres) + 1)
        else:
            self.missing_on_grid = self.missing[np.searchsorted(p.shell_edges, p.background.z, side="right")]
        self.line_of_sight = listed * self.line_of_sight + p.area * self.missing_on_grid

    def _place_masses(self, offsets: Tensor) -> None:
        """Detector-frame masses from offsets in units of each event's posterior covariance."""
        p = self.problem
        x = p.centre + (p.spread[:, :, :2] * offsets[:, None, :]).sum(axis=-1)
        log_q = -pt.softplus(-x[:, 1])
        self.log_m1 = x[:, 0] + 0.2 * pt.log1p(pt.exp(log_q)) - 0.6 * log_q
        self.log_m2 = self.log_m1 + log_q
        self.expected_log_distance = x[:, 2]
        origin = np.einsum("ekij,ekj->eki", p.whiten, p.mean)
        self.mass_residual = (p.whiten[..., :2] * x[:, None, None, :2]).sum(axis=-1) - origin

    def _comoving(self, z: Tensor) -> Tensor:
        table = pt.as_tensor(self.problem.background.comoving(REDSHIFT_NODES))
        return interpolate(table, z / REDSHIFT_NODES[1], len(REDSHIFT_NODES))

    def _log_mixture(self, residual: Tensor, event: np.ndarray, dimensions: int) -> Tensor:
        diagonal = np.diagonal(self.problem.whiten, axis1=-2, axis2=-1)[..., :dimensions]
        height = self.problem.log_weight + np.log(diagonal / np.sqrt(2 * np.pi)).sum(axis=-1)
        terms = height[event] - 0.5 * (residual**2).sum(axis=-1)
        return terms[:, 0] if height.shape[1] == 1 else pt.logsumexp(terms, axis=-1)

    def _log_source(self, z: Tensor, log_distance: Tensor, event: np.ndarray) -> Tensor:
        """ln of p_mass psi / [(1+z)^3 dL pi_PE(dL)], with pi_PE = dL^2."""
        log_m1, log_m2 = self.log_m1[event] - pt.log1p(z), self.log_m2[event] - pt.log1p(z)
        density = mass_density(self.values, pt.exp(log_m1), pt.exp(log_m2), log_m1, log_m2)
        return pt.log(density * merger_rate(self.values, z) / (1 + z) ** 2 + 1e-300) - 3 * log_distance

    def _log_selection(self, variance_limit: float) -> Tensor:
        """-N ln xi. All that depends on redshift alone is worked out on a grid, then interpolated."""
        p, h0 = self.problem, self.values["H0"]
        z, size = p.background.z, len(p.background.z)
        expansion = p.background.expansion(z)
        slope = p.background.comoving(z) + (1 + z) / expansion
        # j = x^2 / [(1+z)^2 E]; x^2 stays out of the table so that interpolation is accurate near z = 0.
        table = merger_rate(self.values, z) * self.line_of_sight / ((1 + z) ** 4 * expansion * slope)
        order = np.argsort(p.injections["luminosity_distance"])  # the look-ups then run through memory
        m1, m2, distance, log_pdraw = (
            p.injections[name][order] for name in ("mass_1", "mass_2", "luminosity_distance", "log_pdraw")
        )
        position = distance * (h0 / LIGHT_SPEED / DISTANCE_STEP)
        log_scale = interpolate(pt.as_tensor(np.log1p(z)), position, size)
        shrink = pt.exp(-log_scale)
        masses = m1 * shrink, m2 * shrink, np.log(m1) - log_scale, np.log(m2) - log_scale
        terms = mass_density(self.values, *masses) * interpolate(table, position, size)
        terms *= distance**2 * np.exp(-log_pdraw)
        events, total = len(p.names), terms.sum()
        variance = events**2 * ((terms**2).sum() / total**2 - 1 / p.total_generated)
        log_xi = pt.log(total / p.total_generated) + 3 * pt.log(h0 / LIGHT_SPEED)
        return pt.switch(variance < variance_limit, -events * log_xi, -np.inf)
