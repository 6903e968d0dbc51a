"""Galaxies that are listed more than once, and what `inspect` tells."""

import re

import h5py
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.units import arcsec, rad
from numpy.testing import assert_array_equal
from scipy.sparse.csgraph import connected_components

from numbasirens import Catalog, Survey, describe, import_catalog
from numbasirens.data import hdf5
from numbasirens.readers.catalogs import duplicates
from numbasirens.readers.tables import arrays
from tests.data import made_up
from tests.readers.writing import records


@pytest.mark.parametrize("share_rows", [50, 10_000])
def test_the_search_agrees_with_comparing_every_pair(monkeypatch, share_rows):
    monkeypatch.setattr(duplicates, "_SHARE_ROWS", share_rows)
    rng = np.random.default_rng(2)
    columns = made_up.galaxies(300)
    columns["ra"][:40], columns["dec"][40:60], columns["dec"][60:80] = 0, 89.999, -89.9
    columns["dec"][80:140] = np.round(columns["dec"][80:140])  # on the edges of the bands
    source = rng.permutation(np.append(np.arange(300), rng.integers(0, 200, 400)))
    columns = {name: values[source] for name, values in columns.items()}
    sky = SkyCoord(columns["ra"], columns["dec"], unit="deg").directional_offset_by(
        rng.uniform(0, 2 * np.pi, 700) * rad, rng.choice([0, 0.8, 1.7], 700) * arcsec
    )
    columns |= {"ra": sky.ra.deg, "dec": sky.dec.deg, "z_err": np.full(700, 1e-4)}
    columns["z"] += rng.choice([0, 0.001, 0.05], 700)

    same = (sky[:, None].separation(sky).arcsec < 2) & (
        np.abs(columns["z"][:, None] - columns["z"]) < 0.00192
    )
    _, first = np.unique(connected_components(same)[1], return_index=True)
    expected = np.setdiff1d(np.arange(700), first)
    assert 100 < len(expected) < 400
    assert_array_equal(
        duplicates.repeated_rows(Catalog(**columns, survey=Survey(**made_up.SURVEY))), expected
    )


def test_thousands_of_copies_of_one_row_are_counted():
    catalog = Catalog(*np.tile([[50.0], [20.0], [0.1]], 50_000), 1e-3, 1.0, survey=Survey(**made_up.SURVEY))
    assert len(duplicates.repeated_rows(catalog)) == 49_999


def test_a_huge_catalog_is_sampled_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(duplicates, "_SHARE_ROWS", 100)
    monkeypatch.setattr(duplicates, "_SAMPLE_ROWS", 100)
    twice = {name: np.tile(values, 2) for name, values in made_up.galaxies().items()}
    duplicates.warn_of_repeats("t", Catalog(**twice, survey=Survey(**made_up.SURVEY)))
    searched, found = map(int, re.search(r"among (\d+) galaxies.* has (\d+) duplicate", caplog.text).groups())
    assert searched == 2 * found and 60 < searched < 140


def test_duplicates_are_reported_and_can_be_dropped(monkeypatch, caplog):
    monkeypatch.setattr(arrays, "BATCH_ROWS", 100)
    clean = made_up.galaxies()
    rows = np.r_[7, 250, 0:300, 7]
    columns = {name: values[rows] for name, values in clean.items()}
    columns["z_err"][:2] = 0.02  # photometric, so their spectroscopic twins are the ones to keep
    columns["z"][:2] += 0.01
    np.save("t.npy", records(columns))

    assert len(import_catalog("t.npy", output="all.h5", band="K")) == 303
    assert "3 duplicate rows" in caplog.text and "3 duplicate rows" in describe("all.h5")
    found = made_up.whole(import_catalog("t.npy", output="c.h5", band="K", drop_duplicates=True))
    assert "kept 300 of 303" in caplog.text and "no galaxy is listed twice" in describe("c.h5")
    for name, values in clean.items():
        np.testing.assert_allclose(found[name], values)


def test_inspect_takes_events_without_a_sky_and_shows_the_analysis_time():
    binaries = {name: x for name, x in made_up.samples().items() if name not in ("ra", "dec")}
    with h5py.File("e.h5", "w") as file:
        file.attrs.update(format=hdf5.EVENTS_FORMAT, format_version=1)
        file.create_group("events/GW1").update(binaries)
        file["events/GW1"].attrs["distance_prior"] = "euclidean"
        file.create_group("injections").update(binaries | {"log_pdraw": np.full(200, -9.0)})
        file["injections"].attrs.update(total_generated=1e4, analysis_time=1.75)
    assert "no sky" in describe("e.h5") and "analysis time 1.75 years" in describe("e.h5")
