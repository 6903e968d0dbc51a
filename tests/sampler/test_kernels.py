"""The sampler's kernels against NumPy, and its gradient against finite differences."""

from functools import partial

import numpy as np
import pytest
from astropy_healpix import xyz_to_healpix
from scipy.special import logsumexp
from scipy.stats import norm

import numbasirens as ns
from numbasirens.model.transform import unconstrain
from numbasirens.prepare.proposals import BEST_SHIFT, PRECISION, TAIL_FACTOR
from numbasirens.runtime.compiling import kernel
from numbasirens.sampler.density import lattice
from numbasirens.sampler.density.anchors import log_anchor_density
from numbasirens.sampler.density.cloud import find_origins, generate
from numbasirens.sampler.density.integrator import Integrator
from numbasirens.sampler.density.posterior import log_force_density, log_likelihood
from numbasirens.sampler.density.sky import nested_pixel
from numbasirens.sampler.state import allocate_force
from numbasirens.sampler.tuning import tune
from tests import toy, twins
from tests.analysis.test_brute_force import SCALING, properties, schechter_integral


@pytest.fixture(scope="module")
def integrated():
    problem = toy.make_problem(toy.make_events(), toy.make_catalog(), **toy.settings_with({"H0": (40, 110)}))
    integrate = Integrator(problem, 61)
    integrate(problem.priors.vector({"H0": 66.0}))
    return problem, integrate.work


def test_sky_pixels_match_astropy():
    @kernel
    def pixels(nside, vectors, out):
        for i in range(len(out)):
            out[i] = nested_pixel(nside, vectors[i, 0], vectors[i, 1], vectors[i, 2])

    vectors = np.random.default_rng(0).standard_normal((20_000, 3)) * np.repeat(
        [[1, 1, 1], [1, 1, 300]], 10_000, 0
    )
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    for nside in (1, 4, 2048):
        ours = np.empty(len(vectors), np.int64)
        pixels(nside, vectors, ours)
        np.testing.assert_array_equal(ours, xyz_to_healpix(*vectors.T, nside, order="nested"))


def test_lattice_is_a_group_with_logistic_deviates(integrated):
    work = integrated[1]
    steps = np.round(work.shifts * 61).astype(int)
    np.testing.assert_array_equal(steps, steps[:, 1:2] * np.arange(61) % 61)
    assert steps[lattice.CELL, 1] == 1
    u = ((work.origins.T[:, :, None] + work.shifts[:, None]) % 1).reshape(lattice.AXES, -1)
    np.testing.assert_allclose(work.points.uniform, u)
    np.testing.assert_allclose(
        work.points.deviate[1:], lattice.LOGISTIC_SCALE * np.log(u / (1 - u))[1:], atol=1e-9
    )
    np.testing.assert_allclose(
        work.points.log_jacobian[1:], np.log(lattice.LOGISTIC_SCALE / (u * (1 - u)))[1:]
    )


def test_cells_are_chosen_by_the_guide(integrated):
    problem, work = integrated
    shape, weight = problem.sources.proposals.shape, problem.sources.proposals.weight[0].astype(float)
    squared = (shape[BEST_SHIFT] - np.log(66 / twins.LIGHT)) ** 2 * shape[PRECISION]
    for index, event in enumerate(problem.sources.events):
        cells, particles = slice(event["first_cell"], event["end_cell"]), slice(61 * index, 61 * index + 61)
        core, tail = (
            (weight * np.exp(-squared / 2))[cells],
            (weight * shape[TAIL_FACTOR] / (1 + squared / 7) ** 4)[cells],
        )
        chance = 0.95 * core / core.sum() + 0.05 * tail / tail.sum()
        np.testing.assert_allclose(work.guide.chance[cells], chance, rtol=1e-6)
        chosen = cells.start + np.searchsorted(
            np.cumsum(chance), work.points.uniform[lattice.CELL, particles]
        )
        np.testing.assert_array_equal(work.cloud.source["cell"][particles], chosen)


def test_finding_origins_inverts_making_particles(integrated):
    problem, work = integrated
    again, rng = Integrator(problem, 1).work, np.random.default_rng(0)
    particles = work.cloud.source.reshape(3, 61)
    assert (particles["entry"] < 0).any() and (particles["entry"] >= 0).any()
    for state in particles.T.copy():
        again.origins[:] = rng.random(again.origins.shape)
        find_origins(problem.sources, work.guide, state, again.origins)
        lattice.fill_points(again.origins, again.shifts, again.points)
        generate(problem.sources, work.guide, again.points, again.cloud)
        np.testing.assert_allclose(again.cloud.source.tolist(), state.tolist(), atol=1e-8)


def test_weights_change_with_the_hyperparameters_as_the_formula_does(integrated):
    """The proposal cancels in the ratio of two weights of one particle."""
    problem = integrated[0]
    integrate, logs, plain = Integrator(problem, 61), [], []
    integrate(problem.priors.vector({"H0": 66.0}))
    work, source = integrate.work, integrate.work.cloud.source.reshape(3, 61)[0]
    component, z = problem.mixtures[0], np.expm1(work.cloud.log1p_z[:61])
    plane = (
        component.means[0, :2]
        + np.column_stack([source["sky_1"], source["sky_2"]]) @ component.choleskys[0, :2, :2].T
    )
    q = 1 / (1 + np.exp(-source["logit_ratio"]))
    m1 = np.exp(source["log_chirp"]) * (1 + q) ** 0.2 / q**0.6 / (1 + z)
    for change in ({"H0": 66.0}, {"H0": 72.0, "gamma": 0.5, "mu_1": 11.0, "beta": 3.0, "delta_m2": 7.0}):
        v = problem.priors.fixed | change
        work.population.values[:] = problem.priors.vector(v)
        log_likelihood(integrate.target, work)
        with np.errstate(divide="ignore"):
            logs.append(np.log(61 * work.cloud.weight[:61]) + work.log_means[0])
        log_distance = source["depth"] + np.log(twins.LIGHT / v["H0"])
        points = np.column_stack([plane, log_distance, source["logit_ratio"], source["log_chirp"]])
        population = twins.mass_density(toy.DEFAULT, v, m1, m1 * q) * twins.rate(z, v)
        plain.append(logsumexp(component.log_terms(points), axis=0) - 3 * log_distance + np.log(population))
    alive = np.isfinite(logs[0])
    assert alive.sum() > 40
    np.testing.assert_allclose((logs[1][alive] - logs[0][alive]), (plain[1] - plain[0])[alive], atol=0.01)


@pytest.mark.parametrize("name", [toy.DEFAULT, "power-law-peak", "gaussian"])
def test_table_error_is_small_beside_the_injections_own_noise(name):
    """N ln xi errs by under 0.05 where its variance is 1/4, narrow peaks and hard edges included."""
    scale = {"low": 1.0, "high": 3.5, "horizon": 3000.0} if name == "gaussian" else {}
    events, catalog = (
        ns.Events([toy.make_event()], toy.make_injections(200_000, **scale)),
        toy.make_catalog(z_err=0.01),
    )
    problem = toy.make_problem(events, catalog, mass_model=name, max_components=1)
    integrate, rng, galaxies = Integrator(problem, 1), np.random.default_rng(3), next(catalog.chunks())
    sharp = {"sigma_1": 0.05, "delta_m1": 0.0, "delta_m2": 0.01, "delta_m": 0.0, "sigma_m": 0.01}
    for index in range(8):
        v = problem.priors.draw(rng)
        v |= {key: value for key, value in sharp.items() if key in v and index % 2}
        tables = (
            galaxies,
            {"epsilon": np.log(galaxies.luminosity)},
            schechter_integral(catalog.survey, v, v["epsilon"]),
        )
        redshifts = [(np.ones(len(catalog)), galaxies.z, galaxies.z_err)]
        universe = twins.Universe(v, catalog.survey, problem.grid.shell_edges, *tables, redshifts)
        xi, variance = universe.selection(events.injections, partial(twins.mass_density, name, v))
        most_events = 0.5 * variance**-0.5
        integrate.work = integrate.work._replace(
            population=integrate.work.population._replace(
                cells_per_width=np.sqrt(max(most_events, 25) / 0.24)
            )
        )
        _, selection, ours = integrate(problem.priors.vector(v))
        assert most_events * abs(-selection - np.log(xi)) < 0.05, v
        assert ours == pytest.approx(variance, rel=0.1)


@pytest.fixture(scope="module")
def force_density():
    return kernel(log_force_density)


@pytest.mark.parametrize(
    ("name", "taper", "extended"),
    [
        (toy.DEFAULT, "exponential", False),
        (toy.DEFAULT, "cubic", True),
        ("power-law-peak", "exponential", False),
        ("gaussian", "cubic", False),
    ],
)
def test_force_is_the_gradient_of_its_density(force_density, name, taper, extended):
    events, settings = toy.make_events(), {"mass_model": name, "taper": taper, "max_components": 1}
    values = {
        "H0": 63.0,
        "epsilon": 0.6,
        "gamma": 2.0,
        "kappa": 3.0,
        "z_peak": 0.2,
        "sigma_1": 1.5,
        "m1_min": 4.0,
        "m2_min": 3.0,
    }
    values |= {"m_min": 3.0, "delta_m1": 8.0, "delta_m2": 8.0, "delta_m": 9.0, "m_max": 36.0}
    if name == "gaussian":
        events = ns.Events(
            [toy.make_event(chirp=1.3)], toy.make_injections(low=1.0, high=3.5, horizon=3000.0)
        )
    if extended:
        settings["priors"] = {
            "Xi0": (0.5, 4),
            "schechter_alpha": (-1.5, -0.5),
            "schechter_phi_star": (1e-4, 2e-3),
        }
        settings["hosts"] = {
            "weights": ["luminosity", "stellar_mass"],
            "properties": {"stellar_mass": SCALING},
        }
        values |= {"Xi0": 2.0, "schechter_phi_star": 6e-4, "epsilon_stellar_mass": 0.4}
    problem = toy.make_problem(events, toy.make_catalog(properties=properties), **settings)
    vector = problem.priors.vector(
        {key: values.get(key, problem.priors.layout[key]) for key in problem.priors.free}
    )
    position, integrate = unconstrain(problem.transform, vector), Integrator(problem, 31)
    integrate(vector)
    merged, anchors = tune(problem, position[None, None], None, 31).merged, integrate.work.anchors + 0.03
    force = allocate_force(integrate.target, merged)
    force = force._replace(population=force.population._replace(cells_per_width=1e6))

    def density(point):
        return force_density(integrate.target, merged, point, integrate.work.cloud, anchors, force)

    numeric = [
        (density(position + step) - density(position - step)) / 2e-4 for step in 1e-4 * np.eye(len(position))
    ]
    density(position)
    for parameter, ours, expected in zip(problem.priors.free, force.gradient, numeric, strict=True):
        # A lowest mass moves the tables' nodes, and so the interpolation error, which the force leaves out.
        tolerance = 0.025 if parameter.endswith("_min") else 0.004
        assert ours == pytest.approx(expected, abs=tolerance, rel=0.004), parameter


def test_anchor_density_is_normal():
    values, widths, anchors = np.array([70.0, 2.0, 1.0]), np.array([0.1, 0.0, 0.5]), np.array([4.3, 9.0, 0.2])
    ours = kernel(log_anchor_density)(widths, anchors, values, np.zeros(3))
    assert ours == pytest.approx(np.sum(norm.logpdf([(4.3 - np.log(70)) / 0.1, -1.6]) - norm.logpdf(0)))
