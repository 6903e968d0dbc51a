"""Whole mocks, their files and the command."""

import csv
import json
import tomllib

import numpy as np
import pytest

from numbasirens import (
    Catalog,
    Injections,
    InputError,
    Survey,
    read_catalog,
    read_events,
    simulate_universe,
    write_catalog,
)
from numbasirens.analysis.settings import load_settings
from numbasirens.cli import main
from numbasirens.model.cosmology import Cosmology
from numbasirens.simulate.mock import MOCK_FILES

GIVEN = Injections([10.0], [8.0], [500.0], [-10.0], 10)  # spares the campaign where it is not tested
QUICK = {"preset": "small", "samples": 200, "progress": False, "injections": GIVEN, "seed": 3}
FLAGS = ["--preset", "small", "--samples", "200", "--injections", "3000", "--quiet"]


def test_command_writes_consistent_files(tmp_path, capsys):
    arguments = [
        "simulate",
        "--output",
        str(tmp_path),
        *FLAGS,
        "--events",
        "12",
        "--epsilon",
        "-1",
        "--seed",
        "5",
    ]
    assert main([*arguments, "--true", "H0=60", "--prior", "gamma=1,5"]) == 0
    assert "numbasirens sample" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(MOCK_FILES)

    events, catalog = read_events(tmp_path / "events.h5"), read_catalog(tmp_path / "catalog.h5")
    assert events.injections.total_generated == 3000 and not catalog.survey.complete
    assert tomllib.loads((tmp_path / "run.toml").read_text())["priors"] == {"H0": [40, 110], "gamma": [1, 5]}
    values = tomllib.loads((tmp_path / "truth.toml").read_text())["values"]
    assert (values["H0"], values["epsilon"]) == (60, -1)
    rows = list(csv.DictReader((tmp_path / "truth.csv").read_text().splitlines()))
    assert [row["event"] for row in rows] == events.names and len(rows) == 12
    for row, event in zip(rows, events, strict=True):
        assert float(row["snr"]) > 60 and float(row["sky_area"]) < 0.5
        assert np.degrees(event.dec.mean()) == pytest.approx(float(row["dec"]), abs=1.5)
        assert event.luminosity_distance.mean() == pytest.approx(float(row["luminosity_distance"]), rel=0.4)
        if int(row["galaxy"]) >= 0:
            assert catalog.take("ra", [int(row["galaxy"])]).item() == pytest.approx(float(row["ra"]))

    before = (tmp_path / "events.h5").read_bytes()
    assert main(arguments) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*arguments, "--overwrite", "--magnitude-limit", "3"]) == 2  # fails half-way
    assert (tmp_path / "events.h5").read_bytes() == before and len(list(tmp_path.iterdir())) == len(
        MOCK_FILES
    )


def test_run_toml_carries_the_extensions(tmp_path):
    priors = {"schechter_alpha": {"normal": (-0.91, 0.1)}, "Xi0": (0.5, 2)}
    extensions = {"properties": ["star_formation_rate"], "redshift_outliers": 0.1, "counterparts": 8}
    mock = simulate_universe(tmp_path, priors=priors, magnitude_limit=18, **extensions, **QUICK)
    settings = load_settings(tmp_path / "run.toml")
    assert json.loads(settings.to_json()) == json.loads(load_settings(None, **mock.settings).to_json())
    assert set(settings.build_priors().names) == set(mock.values)
    assert {"star_formation_rate", "z_weight_2"} <= set(mock.catalog.property_names)
    assert {event: host.get("galaxy", -1) for event, host in settings.counterparts.items()} == mock.hosts
    assert {"z" in host for host in settings.counterparts.values()} == {True, False}


def test_seed_decides_everything_and_more_events_keep_the_first(tmp_path):
    few, many = simulate_universe(events=3, **QUICK), simulate_universe(tmp_path, events=30, **QUICK)
    assert few.catalog.checksum() == many.catalog.checksum()
    assert few.events.checksum() == many.events[:3].checksum()
    assert few.events.checksum() != simulate_universe(events=3, **QUICK | {"seed": 4}).events.checksum()


def test_distances_follow_the_true_H0_and_propagation():
    truth = simulate_universe(events=3, values={"h0": 50, "Xi0": 2, "Xi_n": 1}, **QUICK).truth
    expected = Cosmology(0.25).luminosity_distance(truth["z"], 50) * (2 - 1 / (1 + truth["z"]))
    np.testing.assert_allclose(truth["luminosity_distance"], expected)


def test_magnitude_limit_only_hides_hosts_without_noise():
    whole, cut = (
        simulate_universe(mode="zero-noise", events=30, z_max=0.7, magnitude_limit=limit, **QUICK)
        for limit in (None, 18.5)
    )
    assert whole.events.checksum() == cut.events.checksum()
    distance = whole.truth["luminosity_distance"] * 0.7
    magnitude = -19.505 - 2.5 * np.log10(whole.truth["luminosity"]) + 5 * np.log10(distance) + 25
    listed = cut.truth["galaxy"] >= 0
    assert 0 < listed.sum() < 30 and (listed == (magnitude < 18.5)).all()
    np.testing.assert_array_equal(
        cut.catalog.take("z", cut.truth["galaxy"][listed]), whole.truth["z"][listed]
    )


def test_own_catalog_keeps_its_rows_and_is_never_replaced(tmp_path):
    survey = Survey(0.3, 0.01, 0.1, True, -1.0, 0.01, 0.1, 5)
    own = Catalog(
        [10, 20, 30], [0, 40, -40], [np.nan, 0.03, 0.03], 1e-4, [1, 3, 1], survey=survey, name=list("abc")
    )
    write_catalog(tmp_path / "catalog.h5", own)
    settings = QUICK | {"catalog": tmp_path / "catalog.h5", "magnitude_limit": None, "samples": 100}
    mock = simulate_universe(tmp_path / "mock", events=80, epsilon=1, **settings)
    assert mock.catalog.names([0, 1, 2]) == list("abc")
    assert set(mock.hosts.values()) == {1, 2} and np.mean(mock.truth["galaxy"] == 1) == pytest.approx(
        0.75, abs=0.15
    )

    cut = simulate_universe(events=10, **settings | {"magnitude_limit": 14.5, "mode": "zero-noise"})
    assert cut.catalog.names([0]) == ["b"] and len(cut.catalog) == 1
    with pytest.raises(InputError, match="would replace your catalog"):
        simulate_universe(tmp_path, overwrite=True, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "paper"}, "unknown preset"),
        ({"snr_treshold": 9}, "did you mean 'snr_threshold'"),
        ({"snr_threshold": 5}, "from 8"),
        ({"events": 0}, "events = 0"),
        ({"seed": -1}, "seed"),
        ({"epsilon": float("nan")}, "true epsilon"),
        ({"values": {"gama": 3}}, "did you mean 'gamma'"),
        ({"values": {"schechter_alpha": -1}, "magnitude_limit": None}, "setting of its own"),
        ({"properties": ["metallicity"]}, "needs a normalisation"),
        ({"counterparts": 9}, "counterparts = 9"),
        ({"network": "o9"}, "unknown network"),
        ({"z_min": 0.5}, "z_min < z_max"),
        ({"catalog": "x.h5", "area": 10}, "own catalog"),
        ({"magnitude_limit": [19, 20]}, "each of the 1 sky regions"),
        ({"mass_model": "gaussian", "network": "o2", "z_min": 0.1}, "within the network's reach"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        simulate_universe(**QUICK | settings)
