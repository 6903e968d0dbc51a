import logging
import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from numbasirens import Catalog, InputError, Survey, read_catalog, write_catalog
from numbasirens.data import CatalogWriter
from tests.data import made_up
from tests.full_disk import room_for


def by_hand(path, columns=None, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(format="numbasirens-catalog", format_version=1, **made_up.SURVEY | attributes)
        for name, values in (columns or made_up.galaxies()).items():
            file[f"galaxies/{name}"] = values
    return path


def test_a_round_trip_keeps_everything(tmp_path):
    names = [f"Côté {row}" for row in range(300)]
    survey = Survey(**made_up.SURVEY, sky_regions=np.arange(48) % 3)
    catalog = Catalog(**made_up.galaxies(), survey=survey, name=names, properties={"mass": np.arange(300.0)})
    write_catalog(tmp_path / "c.h5", catalog)
    back = pickle.loads(pickle.dumps(read_catalog(tmp_path / "c.h5")))
    assert back.checksum() == catalog.checksum() != made_up.catalog().checksum()
    assert back.names([299, 0, 299]) == ["Côté 299", "Côté 0", "Côté 299"]
    assert_array_equal(back.take("mass", [7, 2]), [7, 2])
    for name, values in made_up.whole(catalog).items():
        assert_array_equal(made_up.whole(back, size=7)[name], values)


def test_chunks_hold_only_the_population_and_say_once_what_they_left_out(caplog):
    columns = made_up.galaxies(20)
    columns["ra"][0] = np.nan
    columns["z"][1:3] = -0.001, 0.3
    columns["luminosity"][3:5] = 11, np.float32(0.1) * (1 - 1e-7)
    columns["z_err"][5:7] = -99, 0
    columns["ra"][7] = -10
    catalog = Catalog(**columns, survey=Survey(**made_up.SURVEY))
    with caplog.at_level(logging.INFO):
        made_up.whole(catalog, size=3)
        kept = made_up.whole(catalog)
    assert kept["row"].tolist() == [4, *range(6, 20)]
    assert (kept["z_err"][1], kept["ra"][2]) == (1e-5, 350)
    assert caplog.messages == [
        "catalog: left out 5 of 20 galaxies: 1 with a missing value; 1 with an impossible redshift error; "
        "2 outside the redshift range; 1 outside the luminosity limits"
    ]


def test_regions_follow_the_nested_map():
    # The first four base pixels cover the north, and the last four the south.
    survey = Survey(**made_up.SURVEY, sky_regions=np.repeat([0, -1, 2], 16))
    assert survey.region_of([10, 0, 200], [80, 0, -80]).tolist() == [0, -1, 2]
    assert_allclose(survey.region_areas, [4 * np.pi / 3, 0, 4 * np.pi / 3])
    kept = made_up.whole(Catalog(**made_up.galaxies(), survey=survey))
    assert_array_equal(kept["region"], np.where(kept["dec"] > 0, 0, 2))
    assert 170 < len(kept["row"]) < 230


@pytest.mark.parametrize("width", [8, 9, 16])
def test_the_writer_widens_text_and_numbers(tmp_path, width):
    one = {"ra": [1], "dec": [2], "z": [0.1], "z_err": 0.001, "luminosity": 1}
    with CatalogWriter(tmp_path / "c.h5", Survey(**made_up.SURVEY)) as writer:
        writer.append(**one, name=["a"], group=[1])
        writer.append(**one, name=["b" * width], group=[1.5])
        writer.append(**one, name=[None], group=[2])
    catalog = read_catalog(tmp_path / "c.h5")
    assert catalog.names([0, 1, 2]) == ["a", "b" * width, ""]
    assert catalog.take("group", [0, 1, 2]).tolist() == [1, 1.5, 2]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = by_hand(tmp_path / "c.h5")
    with (
        pytest.raises(InputError, match="same columns"),
        CatalogWriter(path, Survey(**made_up.SURVEY), overwrite=True) as writer,
    ):
        writer.append(**made_up.galaxies(5))
        writer.append(**made_up.galaxies(5), mass=np.ones(5))
    assert len(read_catalog(path)) == 300
    assert [file.name for file in tmp_path.iterdir()] == ["c.h5"]


@pytest.mark.parametrize("room", [5000, 1_000_000, 3_500_000])
def test_a_full_disk_is_named_and_leaves_the_old_file(tmp_path, room):
    path, galaxies = by_hand(tmp_path / "c.h5"), made_up.galaxies(20_000)
    with (
        room_for(room),
        pytest.raises(OSError, match=r"File too large: '.*/c\.h5'$"),
        CatalogWriter(path, Survey(**made_up.SURVEY), overwrite=True) as writer,
    ):
        for _ in range(5):
            writer.append(**galaxies)
    assert len(read_catalog(path)) == 300
    assert [file.name for file in tmp_path.iterdir()] == ["c.h5"]


def test_a_file_written_by_hand_in_other_ways_gives_the_same_catalog(tmp_path):
    columns = {name.upper(): values.astype(">f8") for name, values in made_up.galaxies().items()}
    catalog = read_catalog(
        by_hand(tmp_path / "c.h5", columns | {"Name": np.arange(300)}, complete=b"False", omega_m="0.3")
    )
    assert catalog.checksum() == made_up.catalog().checksum()
    assert catalog.names([12]) == ["12"]


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"z_max": 0.001}, "z_min < z_max"),
        ({"schechter_phi_star": 1e7}, r"in h\^3 Mpc"),
        ({"omega_m": 30}, "omega_m <= 1"),
        ({"complete": "maybe"}, "true or false"),
        ({"schechter_phi_star": "0,01"}, "schechter_phi_star must be a finite number"),
        ({"luminosity_min": 1e9, "luminosity_max": 1e11}, "in units of L"),
    ],
)
def test_bad_attributes_are_named(tmp_path, attributes, message):
    with pytest.raises(InputError, match=f"c.h5: .*{message}"):
        read_catalog(by_hand(tmp_path / "c.h5", **attributes))


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (np.zeros(100), "no HEALPix map"),
        (np.zeros(108), "no HEALPix map"),
        (np.ones(12, bool), "not a mask"),
        (np.full(12, 0.5), "whole numbers"),
        (np.full(12, -1), "number the regions"),
        (np.arange(12288), "4096 regions"),
    ],
)
def test_bad_maps_are_refused(regions, message):
    with pytest.raises(InputError, match=message):
        Survey(**made_up.SURVEY, sky_regions=regions)


def test_radians_and_swapped_angles_are_refused(tmp_path):
    columns = made_up.galaxies()
    with pytest.raises(InputError, match="look like radians"):
        read_catalog(
            by_hand(tmp_path / "c.h5", columns | {name: np.radians(columns[name]) for name in ("ra", "dec")})
        )
    swapped = read_catalog(by_hand(tmp_path / "d.h5", columns | {"ra": columns["dec"], "dec": columns["ra"]}))
    with pytest.raises(InputError, match="d.h5: row 0 .* swapped"):
        made_up.whole(swapped)


def test_errors_in_km_per_second_are_refused(tmp_path):
    catalog = read_catalog(by_hand(tmp_path / "c.h5", made_up.galaxies() | {"z_err": np.full(300, 150)}))
    with pytest.raises(InputError, match="is it in km/s"):
        made_up.whole(catalog)


def test_an_oversized_catalog_is_refused_unread(tmp_path):
    with h5py.File(by_hand(tmp_path / "c.h5"), "a") as file:
        for name in made_up.galaxies():
            del file["galaxies"][name]
            file["galaxies"].create_dataset(name, (10**11,), "f4", chunks=(1000,))
    with pytest.raises(InputError, match="beyond the limit"):
        read_catalog(tmp_path / "c.h5")


def test_a_file_that_changes_under_an_open_catalog_is_noticed(tmp_path):
    catalog = read_catalog(by_hand(tmp_path / "c.h5"))
    by_hand(tmp_path / "c.h5", made_up.galaxies(400))
    with pytest.raises(InputError, match="has changed"):
        made_up.whole(catalog)
