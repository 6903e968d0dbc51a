"""Runs that could be wrong must say so."""

import json

import numpy as np
import pytest

import numbasirens as ns
from numbasirens.results.finite_injections import error_warnings
from tests import toy

QUICK = {"warmup": 200, "progress": False}


def thinned(full, keep):
    """Each injection is kept with the chance `keep`, and its density is changed to match."""
    kept = np.random.default_rng(0).random(len(full)) < keep
    columns = (
        each[kept]
        for each in (full.mass_1, full.mass_2, full.luminosity_distance, full.log_pdraw + np.log(keep))
    )
    return ns.Injections(*columns, full.total_generated)


@pytest.fixture(scope="module")
def two_modes():
    """Six events near 18 solar masses and four near 9, for one narrow peak."""
    events = [toy.make_event(str(k), chirp=15.0 if k < 6 else 8.5, seed=k) for k in range(10)]
    keywords = toy.settings_with({"mu_1": (5, 20), "sigma_1": 0.6, "lambda_0": 0.95, "lambda_1": 0.05})
    return events, toy.make_catalog(), toy.make_injections(40_000), keywords | QUICK | {"draws": 200}


def test_with_enough_injections_the_main_mode_is_found_without_alarm(two_modes):
    events, catalog, full, keywords = two_modes
    run = ns.sample(events, catalog, injections=full, seed=1, **keywords)
    assert 17 < np.median(run.draws("mu_1")) < 19 and not any("variance cut" in text for text in run.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_a_main_mode_beyond_the_variance_cut_is_reported(two_modes, seed):
    events, catalog, full, keywords = two_modes
    few = thinned(full, np.where(full.mass_1 > 14, 0.02, 1.0))
    try:
        run = ns.sample(events, catalog, injections=few, seed=seed, **keywords)
    except ns.InputError as error:
        assert "too few injections" in str(error)
        return
    assert np.median(run.draws("mu_1")) < 16
    assert any("removed a region around mu_1 = 1" in text for text in run.warnings), run.warnings
    beyond = [each for each in json.loads(run.attributes["restarts"]) if 17 < each["values"]["mu_1"] < 19]
    assert bool(beyond) == any("warm-up restarted a chain" in text for text in run.warnings)
    loose = ns.sample(events, catalog, injections=few, seed=seed, variance_cut=30, **keywords)
    assert 17 < np.median(loose.draws("mu_1")) < 19


def test_the_lvk_cut_asks_for_four_effective_injections_per_event():
    events = ns.Events([toy.make_event(str(k), seed=k) for k in range(12)], toy.make_injections(3000))
    keywords = toy.settings_with({"sigma_1": (0.1, 3)})
    strict, loose = (
        ns.Likelihood(events, toy.make_catalog(), variance_cut=cut, **keywords) for cut in (1, "4N")
    )
    effective = {}
    for width in np.geomspace(0.1, 3, 12):
        point = {"sigma_1": width}
        effective[width] = 12**2 / strict.selection_variance(point)
        assert np.isfinite(strict.log_likelihood(point)) == (effective[width] > 12**2)
        assert np.isfinite(loose.log_likelihood(point)) == (effective[width] > 4 * 12)
    assert min(effective.values()) < 48 and any(48 < count < 144 for count in effective.values())


def test_the_injection_error_is_the_scatter_over_independent_sets():
    events = [toy.make_event(str(k), chirp=9 + 0.3 * k, seed=k) for k in range(8)]
    keywords, nodes = toy.settings_with({"gamma": (-3, 25)}, variance_cut=100), np.linspace(-3, 25, 57)
    catalog, medians = toy.make_catalog(), []
    for seed in range(40):
        likelihood = ns.Likelihood(
            events, catalog, injections=toy.make_injections(6000, seed=seed), particles=61, **keywords
        )
        logs = np.array([likelihood.log_posterior([node]) for node in nodes])
        weight = np.exp(logs - logs.max())
        medians.append(np.interp(0.5, (np.cumsum(weight) - weight / 2) / weight.sum(), nodes))
    stated = [
        ns.sample(
            events,
            catalog,
            injections=toy.make_injections(6000, seed=seed),
            draws=500,
            seed=1,
            **keywords | QUICK,
        ).convergence.parameters["gamma"]["injection_error"]
        for seed in range(3)
    ]
    assert np.mean(stated) == pytest.approx(np.std(medians, ddof=1), rel=0.35)  # 40 sets fix it to 11%


def test_an_injection_error_that_matters_is_a_warning():
    draws = {"H0": np.array([60.0, 80.0]), "beta": np.array([0.0, 2.0])}
    assert not error_warnings({"H0": 1.0, "beta": 0.1}, draws)
    (text,) = error_warnings({"H0": 4.0, "beta": 0.1}, draws)
    assert "H0 by 4 (40% of its width); about 16 times" in text and "beta" not in text


def test_an_event_that_barely_fits_is_named():
    """A black hole and a neutron star, a few of whose samples reach the black holes' lowest mass."""
    plain, rng = toy.make_event("mixed", count=4000), np.random.default_rng(0)
    masses = 9 * np.exp(0.1 * rng.standard_normal(4000)), 1.9 * np.exp(0.08 * rng.standard_normal(4000))
    odd = ns.Event("mixed", *masses, plain.luminosity_distance, plain.ra, plain.dec)
    keywords = toy.settings_with({"H0": (20, 140)}) | QUICK | {"draws": 100, "seed": 1}
    run = ns.sample(
        [*toy.make_events(), odd], toy.make_catalog(), injections=toy.make_injections(), **keywords
    )
    assert [text.split()[1] for text in run.warnings if "barely fits" in text] == ["mixed"]
    assert "barely fits" in run.warnings[0]
