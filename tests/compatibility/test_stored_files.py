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


def test_checkpoint(tmp_path):
    shutil.copytree(STORED / "run", tmp_path / "run")
    inputs = STORED / "events.h5", STORED / "catalog.h5"
    run = ns.sample(*inputs, config=STORED / "run.toml", output=tmp_path / "run", resume=True, draws=60)
    stored = ns.load_run(STORED / "run")
    np.testing.assert_array_equal(run.posterior["H0"][:, :20], stored.posterior["H0"])
    np.testing.assert_array_equal(run.event_draws["g"][:, :20], stored.event_draws["g"])
    assert run.event_draws["z"][:, :20] == pytest.approx(stored.event_draws["z"])
    assert len(np.unique(run.posterior["H0"][:, 20:])) > 40
