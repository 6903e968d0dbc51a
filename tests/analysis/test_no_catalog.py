"""Spectral sirens: no catalog, and perhaps no sky."""

import arviz
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

import numbasirens as ns
from numbasirens.cli import main
from tests import toy, twins

FREE = {"H0": (30, 140), "mu_1": (6, 14)}


def keywords(free=FREE, **more):
    settings = toy.settings_with(free, **more)
    return settings | {"priors": {name: x for name, x in settings["priors"].items() if name != "epsilon"}}


def without_sky(events):
    bare = [
        ns.Event(e.name, e.mass_1, e.mass_2, e.luminosity_distance, distance_prior=e.distance_prior)
        for e in events
    ]
    return ns.Events(bare, events.injections)


def density(v, binaries):
    """The population in detector masses and distance, from astropy."""
    cosmology, nodes = FlatLambdaCDM(v["H0"], 0.3065), np.geomspace(1e-5, 2, 5000)
    distance = cosmology.luminosity_distance(nodes).value
    along = (
        cosmology.differential_comoving_volume(nodes).value
        * twins.rate(nodes, v)
        / np.gradient(distance, nodes)
    )
    z = np.interp(binaries.luminosity_distance, distance, nodes)
    masses = twins.mass_density(toy.DEFAULT, v, binaries.mass_1 / (1 + z), binaries.mass_2 / (1 + z))
    return masses * np.interp(z, nodes, along) / (1 + z) ** 2


def test_the_likelihood_is_the_usual_sum_over_samples_with_or_without_a_sky():
    events = [
        toy.make_event(count=20_000),
        toy.make_event("b", chirp=30.0, count=20_000, distance_prior="uniform"),
    ]
    events, settings = ns.Events(events, toy.make_injections(100_000)), keywords()
    ours, bare = (
        ns.Likelihood(each, None, particles=4001, **settings) for each in (events, without_sky(events))
    )
    differences = []
    for point in ({"H0": 35.0, "mu_1": 9.0}, {"H0": 70.0, "mu_1": 10.0}, {"H0": 135.0, "mu_1": 11.0}):
        v, found = settings["priors"] | point, events.injections
        xi = np.sum(density(v, found) / np.exp(found.log_pdraw))
        sums = [np.mean(density(v, e) / e.luminosity_distance ** (2 * (e.name == "a"))) for e in events]
        differences.append(ours.event_log_likelihoods(point) - np.log(sums / xi))
        assert bare.log_likelihood(point) == ours.log_likelihood(point)
    assert np.ptp(differences, axis=0).max() < 0.01


def test_the_command_leaves_host_outputs_out(tmp_path, capsys):
    ns.write_events(events := tmp_path / "events.h5", without_sky(toy.make_events()))
    (tmp_path / "run.toml").write_text("[priors]\nepsilon = [-3, 3]\n[sampler]\nwarmup = 64\nchains = 2\n")
    command = [
        "sample",
        str(events),
        "--config",
        str(tmp_path / "run.toml"),
        "--output",
        str(tmp_path / "out"),
    ]
    assert main([*command, "--draws", "20"]) == 3
    printed = capsys.readouterr()
    assert "no use for epsilon" in printed.err and "p_in" not in printed.out and "epsilon" not in printed.out
    assert {path.name for path in (tmp_path / "out").glob("*.*")} - {".lock"} == {
        "posterior.nc",
        "report.html",
    }
    trace, run = arviz.from_netcdf(tmp_path / "out" / "posterior.nc"), ns.load_run(tmp_path / "out")
    assert trace.posterior["z"].dims == ("chain", "draw", "event") and run.event_names == ["a", "b", "c"]
    assert not {"s", "g", "ra", "dec", "epsilon"} & {*trace.posterior, *run.fixed} and run.hosts == []
    assert main([*command, "--draws", "40", "--resume"]) == 3 and main(["report", str(tmp_path / "out")]) == 0
    assert main(["compare", str(tmp_path / "out"), str(tmp_path / "out")]) in (0, 5)
    capsys.readouterr()
    for refused in (
        [*command, "--overwrite", "--fix", "epsilon=1"],
        [*command, "--overwrite", "--targets", str(tmp_path / "targets.ecsv")],
        ["whatif", str(tmp_path / "out"), "--fix", "H0=70", "--output", str(tmp_path / "if")],
    ):
        assert main(refused) == 2 and "catalog" in capsys.readouterr().err
    for ask in (run.event, run.targets, run.spectroscopy_targets, lambda: ns.plot_follow_up(run)):
        with pytest.raises(ns.InputError, match="no galaxy catalog"):
            ask()


def test_a_catalog_needs_the_events_skies():
    with pytest.raises(ns.InputError, match="event a has no ra and dec"):
        ns.sample(without_sky(toy.make_events()), toy.make_catalog())


def test_the_sampler_finds_the_posterior_on_a_grid():
    events, settings = toy.make_events(), keywords()
    run, likelihood = ns.sample(events, seed=1, progress=False, **settings), ns.Likelihood(events, **settings)
    unit = (np.arange(24) + 0.5) / 24
    points = np.stack(np.meshgrid(30 + 110 * unit, 6 + 8 * unit), -1).reshape(-1, 2)
    weight = np.exp([likelihood.log_posterior(point) for point in points])
    assert run.converged
    for name, values in zip(FREE, points.T, strict=True):
        assert run.draws(name).mean() == pytest.approx(
            np.average(values, weights=weight), abs=0.08 * run.draws(name).std()
        )


def test_a_bright_siren_needs_neither_a_catalog_nor_a_sky():
    event = toy.make_event(distance=100.0, count=3000)
    settings = keywords({"H0": {"log_uniform": (20, 140)}}, counterparts={"a": {"z": 0.023, "z_err": 1e-4}})
    run = ns.sample(
        without_sky(ns.Events([event], toy.make_injections())), seed=1, progress=False, **settings
    )
    direct = np.log(0.023 * (1 + 0.775 * 0.023) * 299792.458 / event.luminosity_distance)
    assert np.log(run.draws("H0")).mean() == pytest.approx(direct.mean(), abs=0.02)
