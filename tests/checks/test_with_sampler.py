"""`compare` and `crosscheck` on real runs."""

import pytest

from numbasirens import Event, Events, InputError, compare, cross_check, load_run, sample, simulate_universe
from numbasirens.analysis.likelihood import Likelihood
from numbasirens.cli import main

QUICK = {"progress": False, "threads": 1, "chains": 2, "warmup": 100}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mock")


@pytest.fixture(scope="module")
def mock(folder):
    settings = {"events": 5, "injections": 30_000, "samples": 1000, "area": 20.0, "snr_threshold": 30.0}
    return simulate_universe(folder, preset="small", seed=3, progress=False, **settings)


@pytest.fixture(scope="module")
def model(mock):
    fix = {name: value for name, value in mock.values.items() if name not in ("H0", "epsilon")}
    return {"fix": fix, "priors": {"H0": (40, 110)}}


@pytest.fixture(scope="module")
def first(mock, model):
    return sample(mock.events, mock.catalog, seed=1, draws=1000, **model, **QUICK)


def test_two_seeds_agree(mock, model, first):
    result = compare(first, sample(mock.events, mock.catalog, seed=2, draws=1000, **model, **QUICK))
    assert result.agrees, result.summary()
    assert list(result.parameters) == ["H0", "epsilon", "mean ln dL"]
    assert {event for event, _ in result.hosts} == set(mock.events.names)


def test_a_wrong_distance_prior_is_caught(mock, model, first):
    columns = ["name", "mass_1", "mass_2", "luminosity_distance", "ra", "dec"]
    wrong = [Event(*(getattr(event, name) for name in columns), "uniform") for event in mock.events]
    events = Events(wrong, mock.events.injections)
    result = compare(first, sample(events, mock.catalog, seed=2, draws=1000, **model, **QUICK))
    assert "mean ln dL" in result.disagreements, result.summary()
    assert result.parameters["mean ln dL"].mean.difference > 0


def test_the_command_finds_that_emcee_agrees(folder, model, tmp_path, capsys):
    flags = [f"--fix={name}={value}" for name, value in model["fix"].items()]
    flags += [
        "--prior",
        "H0=40,110",
        "--seed",
        "1",
        "--walkers",
        "12",
        "--particles",
        "251",
        "--threads",
        "1",
    ]
    command = ["crosscheck", f"{folder}/events.h5", f"{folder}/catalog.h5", *flags, "--output", str(tmp_path)]
    assert main(command) == 0, capsys.readouterr().out
    assert "Host probabilities" in capsys.readouterr().out
    assert compare(load_run(tmp_path), tmp_path / "emcee.nc").agrees
    assert (tmp_path / "comparison.png").stat().st_size
    assert main(command) == 2
    assert "exists already" in capsys.readouterr().err


def test_a_faulty_likelihood_is_caught(mock, model, monkeypatch):
    correct = Likelihood.log_likelihood
    monkeypatch.setattr(Likelihood, "log_likelihood", lambda self, v: correct(self, v) + v["epsilon"])
    result = cross_check(
        mock.events, mock.catalog, seed=1, draws=300, max_steps=150, particles=61, **model, **QUICK
    )
    assert "epsilon" in result.disagreements
    assert not result.converged and "emcee has not converged in 150 steps" in result.summary()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"walkers": 3}, "walkers"), ({"max_steps": 0}, "max_steps"), ({"tolerance": -1}, "tolerance")],
)
def test_bad_settings_are_refused(mock, model, keywords, message):
    with pytest.raises(InputError, match=message):
        cross_check(mock.events, mock.catalog, **keywords, **model, **QUICK)


def test_emcee_needs_a_free_parameter(mock):
    with pytest.raises(InputError, match="nothing to sample"):
        cross_check(mock.events, mock.catalog, fix=mock.values, **QUICK)
