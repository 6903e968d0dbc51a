"""Files written at each format version must open whole. Never write these fixtures again; add new ones."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import numbasirens as ns
from numbasirens.results.truth import true_hosts

STORED = Path(__file__).with_name("version-1")


def test_inputs():
    events, catalog = ns.read_events(STORED / "events.h5"), ns.read_catalog(STORED / "catalog.h5")
    attributes = ns.load_run(STORED / "run").attributes
    assert events.checksum() == attributes["events_checksum"]
    assert events.injections.checksum() == attributes["injections_checksum"]
    assert catalog.checksum() == attributes["catalog_checksum"]
    assert [(event.name, event.distance_prior, len(event.ra)) for event in events] == [("a", "uniform", 100)]
    assert catalog.names([3]) == ["galaxy 3"] and catalog.property_names == ["stellar_mass"]
    assert dict(true_hosts(STORED / "truth.csv", events.names)) == {"a": -1}


def test_results(tmp_path):
    run = ns.load_run(STORED / "run")
    assert run.shape == (2, 20) and list(run.posterior) == ["H0", "epsilon", "mu_1"]
    assert run.fixed["gamma"] == 3.2 and run.event_draws["g"].shape == (2, 20, 1)
    run.save(tmp_path)
    for name in ("hosts.csv", "events.csv"):
        then, now = (
            list(csv.DictReader((folder / name).read_text().splitlines()))
            for folder in (STORED / "run", tmp_path)
        )
        assert then and then == [{key: row[key] for key in then[0]} for row in now]


@pytest.mark.parametrize("killed", [True, False])
def test_checkpoint_with_several_components_regions_and_a_z_min(tmp_path, killed, caplog):
    """A killed run has no posterior.nc, so all that is kept must come from the checkpoint."""
    folder = STORED / "mixtures"
    shutil.copytree(
        folder / "run", tmp_path / "run", ignore=shutil.ignore_patterns(*["posterior.nc"] * killed)
    )
    inputs, stored = (folder / "events.h5", folder / "catalog.h5"), ns.load_run(folder / "run")
    for draws in (40, 60) if killed else (30,):  # the second time it is in the present format
        run = ns.sample(
            *inputs, config=folder / "run.toml", output=tmp_path / "run", resume=True, draws=draws
        )
        assert run.shape == (2, draws) and "no sources below the catalog's z_min" in caplog.text
        for name, values in (stored.posterior | stored.event_draws).items():
            np.testing.assert_allclose(
                (run.posterior | run.event_draws)[name][:, :30], values, rtol=1e-6, err_msg=name
            )
    assert 0.1 < stored.event_draws["s"].mean() < 0.9


def test_what_if_uses_the_model_of_the_stored_run():
    folder = STORED / "mixtures"
    result = ns.what_if(
        folder / "run", fix={"H0": 70}, events=folder / "events.h5", catalog=folder / "catalog.h5"
    )
    assert [len(each) for each in result.hosts] == [len(each) for each in ns.load_run(folder / "run").hosts]


def test_checkpoint(tmp_path):
    shutil.copytree(STORED / "run", tmp_path / "run")
    inputs = STORED / "events.h5", STORED / "catalog.h5"
    run = ns.sample(*inputs, config=STORED / "run.toml", output=tmp_path / "run", resume=True, draws=60)
    stored = ns.load_run(STORED / "run")
    np.testing.assert_array_equal(run.posterior["H0"][:, :20], stored.posterior["H0"])
    np.testing.assert_array_equal(run.event_draws["g"][:, :20], stored.event_draws["g"])
    assert run.event_draws["z"][:, :20] == pytest.approx(stored.event_draws["z"])
    assert len(np.unique(run.posterior["H0"][:, 20:])) > 40
