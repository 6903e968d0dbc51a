import gzip
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from astropy_healpix import HEALPix
from numpy.testing import assert_allclose, assert_array_equal

from numbasirens import InputError, import_catalog
from tests.data import made_up
from tests.readers.writing import records, write_csv

COSMOLOGY = FlatLambdaCDM(100, 0.3065)
LIGHT = 299792.458


def convert(path, **keywords):
    return import_catalog(path, output="c.h5", overwrite=True, **keywords)


def k_magnitudes(luminosity, z):
    return -23.5 - 2.5 * np.log10(luminosity) + COSMOLOGY.distmod(z).value - 6 * np.log10(1 + z)


def with_magnitudes(count=300):
    columns = made_up.galaxies(count)
    columns["Kmag"] = k_magnitudes(columns.pop("luminosity"), columns["z"])
    return columns


def assert_is_made_up(catalog, rtol=1e-6):
    found = made_up.whole(catalog)
    for name, values in made_up.galaxies().items():
        assert_allclose(found[name], values, rtol=rtol, atol=1e-6)


@pytest.fixture(scope="module")
def universe():
    """A K-band Schechter function out to z = 0.03, down to 0.05 L*."""
    rng = np.random.default_rng(4)
    nodes = np.geomspace(0.05, 30, 3000)
    cumulative = np.cumsum(0.0108 * nodes**-0.02 * np.exp(-nodes)) * np.log(nodes[1] / nodes[0])
    redshifts = np.linspace(0, 0.03, 300)
    volumes = COSMOLOGY.comoving_volume(redshifts).value
    count = int(cumulative[-1] * volumes[-1])
    z = np.interp(rng.uniform(0, volumes[-1], count), volumes, redshifts)
    luminosity = np.interp(rng.uniform(0, cumulative[-1], count), cumulative, nodes)
    columns = made_up.galaxies(count)
    return records(
        {
            "ra": columns["ra"],
            "dec": columns["dec"],
            "z_cmb": z,
            "z_err": columns["z_err"],
            "K": k_magnitudes(luminosity, z),
        }
    )


@pytest.mark.parametrize(
    "form", ["csv", "ascii.ecsv", "ascii.ipac", "fits", "gzipped fits", "parquet", "hdf5", "group"]
)
def test_every_table_format_gives_the_same_catalog(form):
    table = Table(with_magnitudes() | {"Name": [f"G{row}" for row in range(300)], "kind": ["E", "S"] * 150})
    if form not in ("csv", "group"):
        for name in ("ra", "dec"):
            table[name] = np.radians(table[name]) * u.rad
    if form == "group":
        table.convert_unicode_to_bytestring()
        with h5py.File("table", "w") as file:
            file.create_group("a/b").update({name: table[name].data for name in table.colnames})
    else:
        table.write(
            "table",
            format=form.split()[-1],
            **({"path": "t", "serialize_meta": True} if form == "hdf5" else {}),
        )
    if "gzipped" in form:
        Path("table").write_bytes(gzip.compress(Path("table").read_bytes()))
    catalog = convert("table", keep="type=kind")
    assert_is_made_up(catalog)
    assert catalog.names([299]) == ["G299"]
    assert catalog.take("type", [0, 1]).tolist() == [b"E", b"S"]
    assert (catalog.survey.schechter_alpha, catalog.survey.schechter_phi_star) == (-1.02, 0.0108)


@pytest.mark.parametrize("form", ["fits", "parquet", "hdf5"])
def test_a_truncated_table_is_refused(form):
    Table(with_magnitudes()).write("table", format=form, **({"path": "t"} if form == "hdf5" else {}))
    Path("table").write_bytes(Path("table").read_bytes()[:9000])
    with pytest.raises(InputError, match="table: is truncated"):
        convert("table")
    assert not Path("c.h5").exists()


def test_other_spellings_of_position_redshift_and_brightness():
    clean = made_up.galaxies()
    position = SkyCoord(clean["ra"], clean["dec"], unit="deg")
    absolute = -23.5 - 2.5 * np.log10(clean["luminosity"])
    plain = {name: clean[name] for name in ("ra", "dec", "z", "z_err")}
    schechter = {"alpha": -1, "phi_star": 0.01}
    for columns, keywords in [
        (
            clean
            | {
                "ra": position.ra.to_string("hour", sep=":", precision=6),
                "dec": position.dec.to_string(sep=" ", precision=6),
            },
            schechter,
        ),
        (clean | {"ra": clean["ra"] / 15}, {"units": {"ra": "hour"}, **schechter}),
        (clean | {"ra": clean["ra"] - 360 * (clean["ra"] > 180)}, schechter),
        (
            {
                "RAJ2000": clean["ra"],
                "DEJ2000": clean["dec"],
                "cz": clean["z"] * LIGHT,
                "e_cz": clean["z_err"] * LIGHT,
                "LK": 1e11 * clean["luminosity"],
            },
            {"columns": {"luminosity": "LK"}, "l_star": 1e11, "band": "k"},
        ),
        (plain | {"abs_mag": absolute + 5 * np.log10(0.7)}, {"band": "K", "catalog_h0": 70}),
        (
            plain | {"mag": absolute + COSMOLOGY.distmod(clean["z"]).value + 1.2},
            {"m_star": -22.5, "magnitude_offset": -0.2, **schechter},
        ),
    ]:
        assert_is_made_up(convert(write_csv("t.csv", columns), **keywords))


@pytest.mark.parametrize(
    ("band", "m_star", "correction"),
    [("B", -19.7, 0.16 / 1.02), ("BJ", -19.66, 0.16 / 1.02), ("W1", -24.09, -0.32311)],
)
def test_a_galaxy_at_a_presets_knee_has_unit_luminosity(band, m_star, correction):
    magnitude = m_star + COSMOLOGY.distmod(0.1).value + correction
    columns = {
        "ra": [10],
        "dec": [5],
        "l": [3],
        "b": [-57],
        "z": [0.1],
        "z_err": [0.01],
        f"{band}mag": [magnitude],
    }
    assert_allclose(made_up.whole(convert(write_csv("t.csv", columns)))["luminosity"], 1, rtol=1e-5)


def test_dropped_rows_are_counted_by_reason(caplog):
    columns = with_magnitudes()
    columns["ra"][0] = columns["z"][1] = columns["Kmag"][2] = columns["z_err"][3] = np.nan
    columns["z"][4:6], columns["Kmag"][6:9], columns["z_err"][9] = (-0.001, 0), (99, 30, 1), 0
    assert len(convert(write_csv("t.csv", columns))) == 291
    for count in (
        "1 with no position",
        "1 with no redshift;",
        "2 with no Kmag",
        "1 with no redshift error",
        "2 with a redshift of zero",
        "1 fainter than 0.01",
        "1 brighter than 20",
    ):
        assert count in caplog.text
    z_err = made_up.whole(convert("t.csv", z_err=0.004, peculiar_velocity=900))["z_err"]
    assert_allclose(
        z_err[:3],
        np.hypot([0.004, 0.004, columns["z_err"][10]], (1 + columns["z"][[3, 9, 10]]) * 900 / LIGHT),
    )


def test_long_identifiers_keep_every_digit():
    identifiers = 1237648720693755918 + np.arange(300)
    catalog = convert(write_csv("t.csv", with_magnitudes() | {"sdss": identifiers}), keep="sdss")
    assert int(catalog.take("sdss", [1])[0]) == 1237648720693755919


def test_further_redshift_peaks_get_the_first_ones_treatment():
    columns = with_magnitudes()
    columns |= {"z_2": columns["z"], "z_err_2": columns["z_err"], "z_weight_2": np.full(300, 0.25)}
    catalog = convert(write_csv("t.csv", columns), redshift_frame="heliocentric", peculiar_velocity=300)
    (block,) = catalog.blocks(catalog.column_names)
    assert_allclose([block["z_2"], block["z_err_2"]], [block["z"], block["z_err"]])
    assert np.abs(block["z"] - columns["z"]).max() > 1e-3


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda c: c | {"ra": np.radians(c["ra"]), "dec": np.radians(c["dec"])}, {}, "--unit ra=rad"),
        (lambda c: c | {"ra": c["ra"] / 15}, {}, "--unit ra=hour"),
        (lambda c: c | {"ra": c["dec"], "dec": c["ra"]}, {}, "swapped"),
        (lambda c: c | {"z": c["z"] * LIGHT}, {}, "--unit z=km/s"),
        (lambda c: c | {"Kmag": c["Kmag"] - 38}, {}, "absolute_magnitude=Kmag"),
        (lambda c: c | {"RA": c["ra"]}, {}, "could each be ra"),
        (lambda c: c | {"Bmag": c["Kmag"]}, {}, "--band"),
        (lambda c: c | {"luminosity": c["z"] * 1e11}, {}, "Schechter function is unknown"),
        (
            lambda c: c | {"luminosity": c["z"] * 1e11},
            {"alpha": -1, "phi_star": 0.01},
            "no galaxy is usable.*--l-star",
        ),
        (lambda c: {name.replace("z_err", "x"): c[name] for name in c}, {}, "--peculiar-velocity"),
        (
            lambda c: {{"z": "z_spec", "z_err": "z_phot_err"}.get(name, name): c[name] for name in c},
            {},
            "is not the error of",
        ),
        (dict, {"columns": {"magnitude": "Kmga"}}, "did you mean 'Kmag'"),
        (dict, {"columns": {"absolute_magnitude": "Kmag"}, "band": "K"}, "--catalog-h0"),
        (dict, {"band": "W1"}, "no column for W1 magnitudes"),
        (lambda c: c | {"z_err": c["z_err"] * LIGHT}, {}, "--unit z_err=km/s"),
        (dict, {"z_err": 150}, "--peculiar-velocity"),
        (dict, {"l_star": 3}, "--l-star needs"),
        (dict, {"galactic_cut": 100}, "--galactic-cut"),
        (dict, {"luminosity_min": 50}, "luminosity_min < luminosity_max"),
    ],
)
def test_a_doubtful_table_stops_and_names_the_way_out(change, keywords, message):
    with pytest.raises(InputError, match=message):
        convert(write_csv("t.csv", change(with_magnitudes())), **keywords)
    assert not Path("c.h5").exists()


def test_the_fit_recovers_the_schechter_function_on_half_the_sky(universe, caplog):
    np.save("t.npy", universe[(universe.K < 12.5) & (universe.dec > 0) & (universe.z_cmb > 0.008)])
    Table(
        {"mask": HEALPix(32, order="ring").healpix_to_lonlat(np.arange(12288))[1] > 0},
        meta={"ORDERING": "RING"},
    ).write("m.fits")
    catalog = convert("t.npy", fit_schechter=True, mask="m.fits", z_min=0.008)
    assert catalog.survey.schechter_alpha == pytest.approx(-1.02, abs=0.06)
    assert catalog.survey.schechter_phi_star == pytest.approx(0.0108, rel=0.08)
    assert float(caplog.text.split("M* - 5 log h = ")[1][:6]) == pytest.approx(-23.5, abs=0.06)


@pytest.mark.parametrize(
    ("keywords", "warns"), [({}, False), ({"phi_star": 0.0037}, True), ({"m_star": -22.73}, True)]
)
def test_a_wrong_h_draws_a_warning(universe, caplog, keywords, warns):
    np.save("t.npy", universe)
    convert("t.npy", luminosity_min=0.05, **keywords)
    assert ("as its Schechter function allows" in caplog.text) == warns


def test_depth_regions_find_the_deep_the_shallow_and_the_unobserved_sky(universe, caplog):
    np.save(
        "t.npy",
        universe[np.where(universe.dec > 30, universe.K < 14, universe.K < 12) & (universe.dec > -40)],
    )
    convert("t.npy")
    assert "--depth-regions" in caplog.text
    survey = convert("t.npy", depth_regions=2).survey
    ra = np.arange(0, 360, 10.0)
    for region, dec in enumerate((60, 0, -75)):
        assert_array_equal(survey.region_of(ra, 0 * ra + dec), region)


def test_the_galactic_plane_and_a_galactic_mask_fall_where_they_should():
    columns = with_magnitudes(2000)
    latitude = SkyCoord(columns["ra"], columns["dec"], unit="deg").galactic.b.deg
    catalog = convert(write_csv("t.csv", columns), galactic_cut=20)
    clear = np.abs(np.abs(latitude) - 20) > 0.5
    assert_array_equal(made_up.whole(catalog)["region"][clear], np.abs(latitude[clear]) < 20)
    assert catalog.survey.region_areas[1] == pytest.approx(4 * np.pi * np.sin(np.radians(20)), rel=0.01)

    north = HEALPix(16, order="nested").healpix_to_lonlat(np.arange(3072))[1] > 0
    Table({"T": north.reshape(3, 1024) * 1.0}, meta={"ORDERING": "NESTED", "COORDSYS": "G"}).write("m.fits")
    catalog = convert("t.csv", mask="m.fits")
    clear = np.abs(latitude) > 5
    assert_array_equal(catalog.survey.region_of(columns["ra"], columns["dec"])[clear], latitude[clear] < 0)
    assert not made_up.whole(catalog)["region"].any()


def test_a_map_of_regions_has_to_say_its_ordering():
    np.save("m.npy", np.repeat([0, 1], 96))
    with pytest.raises(InputError, match="m.npy: .*--map-ordering"):
        convert(write_csv("t.csv", with_magnitudes()), regions="m.npy")
    survey = convert("t.csv", regions="m.npy", map_ordering="ring").survey
    assert survey.region_of([10, 200, 10, 200], [20, 20, -20, -20]).tolist() == [0, 0, 1, 1]


def glade_row(number, **cells):
    row = {
        1: number,
        8: "G",
        9: 10.0,
        10: 20.0,
        11: 15.0,
        19: 11.0,
        28: 0.5,
        29: 0.03,
        31: 3e-4,
        32: 4e-4,
        35: 3,
        36: 2.5,
    }
    row |= {int(key[1:]): value for key, value in cells.items()}
    return " ".join(str(row.get(column, "null")) for column in range(1, 41)) + "\n"


def test_gladeplus_rules(caplog):
    Path("g.txt").write_text(
        glade_row(1, c3="NGC1", c4="x")
        + glade_row(2, c5="0123+45", c31="null")
        + glade_row(3, c32="null", c35=1, c36="null")
        + glade_row(4, c8="Q")
        + glade_row(5, c35=2)
        + glade_row(6, c35=0, c29="null")
        + glade_row(7, c19="null")
    )
    catalog = convert("g.txt")
    found = made_up.whole(catalog)
    assert catalog.names([0, 1, 2]) == ["NGC1", "2MASX J0123+45", "GLADE+ 3"]
    assert_allclose(found["z_err"], [5e-4, np.hypot(4e-4, 1.03 * 200 / LIGHT), np.hypot(3e-4, 0.04 * 1.03)])
    assert_allclose(k_magnitudes(found["luminosity"], 0.03), 11)
    assert_array_equal(catalog.take("stellar_mass", [0, 2]), [2.5e10, np.nan])
    assert "1 quasars" in caplog.text and "assumes an H0" in caplog.text
    assert len(convert("g.txt", band="B")) == 4


def test_nedlvs_rules():
    Table(
        {
            "objname": ["NGC 1   ", "doubtful", "blueshifted", "photometric"],
            "ra": [167.942, 1, 2, 347.942],
            "dec": [-6.944, 1, 2, 6.944],
            "z": [0.02, 0.02, -0.002, 0.05],
            "z_unc": [np.nan, 1e-4, 1e-4, np.nan],
            "z_tech": ["SPEC", "SPEC", "SPEC", "PHOT"],
            "z_qual": [False, True, False, False],
            "m_Ks": [11.0] * 4,
            "m_W1": [11.0] * 4,
            "Mstar": [1e10, 2e10, 3e10, 4e10],
            "SFR_hybrid": [0.5, 1, 2, 3],
        }
    ).write("ned.fits")
    catalog = convert("ned.fits", peculiar_velocity=0)
    found = made_up.whole(catalog)
    assert catalog.names([0, 1]) == ["NGC 1", "photometric"]
    assert_allclose(found["z"], [0.02 + 1.02 * 369.82 / LIGHT, 0.05 - 1.05 * 369.82 / LIGHT], atol=2e-6)
    assert_allclose(found["z_err"], [1.5e-4, 0.04 * (1 + found["z"][1])])
    assert catalog.take("star_formation_rate", [0, 1]).tolist() == [0.5, 3]


def test_real_catalogs(shared_data, caplog):
    glade = convert(shared_data / "real/gladeplus_first50.txt", luminosity_min=1e-6)
    assert (len(glade), glade.names([1])) == (43, ["NGC4548"])
    assert glade.take("z_err", [1]) == pytest.approx(np.hypot(0.00073202, 0.000119468), rel=1e-5)

    path = shared_data / "real/2mrs_derived.csv"
    catalog = convert(path, columns={"z": "cz_helio"}, peculiar_velocity=200, keep="z_cmb", galactic_cut=10)
    (block,) = catalog.blocks(["z", "z_cmb"])
    assert_allclose(block["z"], block["z_cmb"], atol=1e-5)
    assert "WARNING" not in caplog.text
