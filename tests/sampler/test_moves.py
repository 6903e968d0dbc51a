"""Each move, alone, must leave a known target invariant.

The target is the toy posterior on a grid, from the likelihood that test_brute_force.py verifies.
"""

import numpy as np
import pytest

import numbasirens as ns
from numbasirens.results.assembly import event_draws, host_labels
from numbasirens.sampler.chain import advance, start_chain
from numbasirens.sampler.state import Schedule
from numbasirens.sampler.stopping import parameter_diagnostics
from numbasirens.sampler.warmup import first_tuning
from tests import toy

NO_MOVES = Schedule(0.0, 0.0, 0.0, 0.0, 0.0)
HOSTS_AND_HUBBLE = {"H0": (45, 100), "epsilon": (-3, 3)}
MASSES = {"H0": 70.0, "mu_1": (6, 14), "sigma_1": {"log_uniform": (0.5, 4)}}


def run_alone(free, count, particles=7, adjust=lambda tuning: tuning, catalog=None, **schedule):
    keywords = toy.settings_with(free)
    likelihood = ns.Likelihood(toy.make_events(), catalog or toy.make_catalog(), particles=251, **keywords)
    problem = likelihood._problem
    chain = start_chain(problem, np.random.SeedSequence(0))
    tuning = first_tuning(problem, [chain], particles)
    tuning = tuning._replace(schedule=NO_MOVES._replace(**schedule), adaptation_rate=0.0, soft_cut=False)
    chain.log_step = np.log(1.2)  # large, so that a wrong accept step would show
    return likelihood, advance(problem, chain, adjust(tuning), count)[1]


def assert_mean(draws, expected, slack=0.0):
    draws = np.asarray(draws, float)
    error = draws.std() * parameter_diagnostics(draws[None])["mcse_over_sd"]
    assert error < 0.07 * draws.std(), "too few effective draws to tell"
    assert abs(draws.mean() - expected) < 4 * error + slack


def assert_matches_grid(likelihood, draws, free):
    """Compare the first two moments of both free parameters, and their product."""
    bounds = np.array([likelihood.priors.bounds[name] for name in free])
    unit = np.stack(np.meshgrid(*[(np.arange(24) + 0.5) / 24] * 2), -1).reshape(-1, 2)
    log_density = np.array(
        [likelihood.log_posterior(point) for point in bounds[:, 0] + unit * np.ptp(bounds, axis=1)]
    )
    weight = np.exp(log_density - log_density.max())
    sampled = (draws.values[:, [likelihood.priors.index(name) for name in free]] - bounds[:, 0]) / np.ptp(
        bounds, axis=1
    )
    centre = np.average(unit, axis=0, weights=weight)
    for powers in ([1, 0], [0, 1], [2, 0], [0, 2], [1, 1]):
        expected = np.average(np.prod((unit - centre) ** powers, axis=1), weights=weight)
        assert_mean(np.prod((sampled - centre) ** powers, axis=1), expected, 5e-4)


@pytest.mark.parametrize("move", ["hamiltonian", "walk"])
@pytest.mark.parametrize("free", [HOSTS_AND_HUBBLE | {"H0": (60, 80)}, MASSES], ids=["anchored", "masses"])
def test_moves_under_a_fixed_cloud(move, free):
    likelihood, draws = run_alone(free, 9000, 31, **{move: 1.0 if move == "hamiltonian" else 4.0})
    assert_matches_grid(likelihood, draws, likelihood.priors.free)


def test_trajectories_with_a_wrong_force():
    def spoil(tuning):
        heavier = tuning.merged._replace(log_mass_1=tuning.merged.log_mass_1 + 0.15)
        return tuning._replace(merged=heavier)

    likelihood, draws = run_alone(MASSES, 9000, adjust=spoil, hamiltonian=1.0)
    assert_matches_grid(likelihood, draws, likelihood.priors.free)


@pytest.mark.parametrize(
    "free", [HOSTS_AND_HUBBLE, {"H0": (45, 100), "gamma": (0, 12)}], ids=["two", "sheared"]
)
def test_jumps_from_a_lopsided_proposal(free):
    def tilt(tuning):
        jumps = tuning.jumps
        shear = np.array([0.0, 3.0 * ("gamma" in free)])
        return tuning._replace(jumps=jumps._replace(cumulative=jumps.cumulative**1.4, shear=shear))

    # A shear alone stays on one line, so that case needs the walk too.
    likelihood, draws = run_alone(free, 5000, adjust=tilt, jump=2.0, walk=float("gamma" in free))
    assert_matches_grid(likelihood, draws, likelihood.priors.free)


def test_leaps_from_a_lopsided_proposal():
    def widen(tuning):
        cholesky = np.array([[[1.5, 0.0], [0.7, 1.5]], [[0.5, 0.0], [-0.3, 0.6]]])
        return tuning._replace(
            leaps=tuning.leaps._replace(centre=np.array([[0.5, 0.0], [-0.5, -1.0]]), cholesky=cholesky)
        )

    likelihood, draws = run_alone(MASSES, 6000, adjust=widen, leap=1.0)
    assert_matches_grid(likelihood, draws, likelihood.priors.free)


def test_membership_and_host_draws():
    """The draws alone never leave one lattice, so the source move, tested below, takes part."""
    likelihood, draws = run_alone({}, 6000, particles=3, source=1.0)
    labels, exact = (
        host_labels(likelihood._problem, draws.sources["entry"]),
        likelihood.host_probabilities({}),
    )
    for visits, p_abs in zip(labels.T, exact, strict=True):
        assert_mean(visits >= 0, p_abs.sum(), 0.005)
        assert_mean(visits == np.argmax(p_abs), p_abs.max(), 0.005)
    np.testing.assert_allclose(draws.host_totals[:-3] / 6000, np.concatenate(exact), atol=0.02)


def test_source_steps_within_one_host():
    """With one particle the host cannot change, so the steps alone must give what large clouds give."""
    catalog = toy.make_catalog()
    event = ns.Events([toy.make_event()], toy.make_injections())
    keywords = toy.settings_with(
        {"sigma_1": 0.4}, counterparts={"a": {"z": 0.08, "z_err": 0.01, "ra": 0.0, "dec": 10.0}}
    )
    problem, results = toy.make_problem(event, catalog, **keywords), []
    chain = start_chain(problem, np.random.SeedSequence(0))
    for particles, source, count in ((1, 10.0, 6000), (127, 0.0, 20_000)):
        tuning = first_tuning(problem, [chain], particles)._replace(schedule=NO_MOVES._replace(source=source))
        draws = advance(problem, chain, tuning, count)[1]
        results.append(event_draws(problem, draws.values, draws.sources))
    for name in ("z", "mass_1_source", "mass_2_source"):
        stepped, redrawn = (each[name][:, 0].astype(float) for each in results)
        assert_mean(stepped, redrawn.mean(), 0.02 * redrawn.std())
        assert_mean((stepped - redrawn.mean()) ** 2, redrawn.var(), 0.03 * redrawn.var())
