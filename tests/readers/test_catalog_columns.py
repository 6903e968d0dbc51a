"""Catalogs whose columns or rows could be misread, in the forms that archives give them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_allclose

from numbasirens import InputError, import_catalog
from tests.data import made_up
from tests.readers.writing import write_csv

LIGHT = 299792.458
SKY = {"ra": [10.0, 150.0, 300.0], "dec": [-20.0, 35.0, -0.5]}
Z, ERROR = np.array([0.06, 0.07, 0.08]), np.array([2e-4, 3e-4, 4e-4])
PHOTO_Z, WIDE = Z + [0.02, -0.015, 0.01], np.array([0.02, 0.03, 0.01])
K = np.array([12.0, 12.5, 13.0])
REDSHIFTS = {"z": Z, "z_err": ERROR}


def galaxies(path, **keywords):
    return made_up.whole(import_catalog(path, output="c.h5", overwrite=True, **keywords))


def from_columns(table, **keywords):
    return galaxies(write_csv("t.csv", table), **keywords)


def warnings(caplog):
    return " ".join(record.message for record in caplog.records if record.levelname == "WARNING")


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"z": K + 4, "err_z": WIDE, "redshift": Z, "redshift_err": ERROR}, ""),
        ({"z": K + 4, "z_err": WIDE, "r": K + 5, "zsp": Z, "e_zsp": ERROR}, ""),
        ({"x": K, "y": K, "z": [-0.3, 0.5, -0.01], "z_best": Z, "z_err_best": ERROR}, ""),
        ({"z_cmb": Z, "z": Z - 0.001, "z_err": ERROR}, ""),
        ({"z_cmb": Z, "z_helio": Z - 0.001, "z_helio_err": ERROR}, ""),
        ({"redshift": Z, "z_err": ERROR, "r": K + 3, "r_err": WIDE}, ""),
        ({"Z": Z, "ZERR": ERROR, "ZWARN": [0, 0, 0], "SPECTYPE": ["GALAXY"] * 3}, ""),
        ({"z_best": Z, "z_phot": PHOTO_Z, "z_err": ERROR}, "z_phot could be too"),
        ({"z_spec": Z, "z_phot": PHOTO_Z, "z_phot_err": WIDE, "z_spec_err": ERROR}, "z_phot could be too"),
        ({"redshift": Z, "z": PHOTO_Z, "z_err": WIDE, "redshift_err": ERROR}, "z could be too"),
        (REDSHIFTS | {"z_mag": K, "r_mag": K, "r_err": WIDE}, "z_err is taken as the error of z"),
        (REDSHIFTS | {"zWarning": [0, 4, 0]}, "1 have a nonzero zWarning"),
        (REDSHIFTS | {"class": ["QSO", "GALAXY", "STAR"]}, "2 are stars, quasars or groups"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_the_redshift_and_its_own_error_are_found(columns, warning, caplog):
    found = from_columns(SKY | columns | {"Kmag": K})
    assert_allclose([found["z"], found["z_err"]], [Z, ERROR])
    assert warning in warnings(caplog) if warning else not warnings(caplog)


@pytest.mark.parametrize(
    "columns",
    [
        {"z": K + 4, "err_z": WIDE, "redshift": Z},
        {"mag_z": K + 4, "err_z": WIDE, "err_r": WIDE, "redshift": Z},
        {"z": Z, "z_phot": PHOTO_Z, "z_phot_err": WIDE},
        {"z_spec": Z, "z": PHOTO_Z, "z_err": WIDE},
    ],
    ids=" ".join,
)
def test_another_quantitys_error_is_not_taken(columns):
    with pytest.raises(InputError, match="is not the error of .*--column z_err=NAME"):
        from_columns(SKY | columns | {"Kmag": K})
    assert_allclose(galaxies("t.csv", z_err=1e-3)["z_err"], 1e-3)
    error = next(name for name in columns if "err" in name)
    assert_allclose(galaxies("t.csv", columns={"z_err": error})["z_err"], WIDE)


@pytest.mark.parametrize(
    "columns",
    [{"a": K + 9, "b": K + 3}, {"A": K + 9, "B": K + 3}, {"glon": K, "b": K + 3}, {"k": K / 100}],
    ids=" ".join,
)
def test_a_letter_that_is_no_magnitude_is_passed_over(columns):
    with pytest.raises(InputError, match="found no column for magnitudes"):
        from_columns(SKY | REDSHIFTS | columns)
    expected = from_columns(SKY | REDSHIFTS | {"W1": K})["luminosity"]
    assert_allclose(from_columns(SKY | REDSHIFTS | columns | {"W1": K})["luminosity"], expected)


@pytest.mark.parametrize(
    ("columns", "warns"),
    [
        ({"b": K + 4}, True),
        ({"B": K + 4, "a": K}, False),
        ({"l": K, "b": K, "B": K + 4}, False),
        ({"BMAG": K - 33, "Bmag": K + 4}, False),
    ],
)
def test_b_magnitudes_are_still_found(columns, warns, caplog):
    expected = from_columns(SKY | REDSHIFTS | {"m_B": K + 4})["luminosity"]
    assert_allclose(from_columns(SKY | REDSHIFTS | columns)["luminosity"], expected)
    assert ("b is taken as B magnitudes" in caplog.text) == warns


def test_fluxes_and_another_bands_magnitudes_do_not_pass_unremarked(caplog):
    with pytest.raises(InputError, match="holds fluxes"):
        from_columns(SKY | REDSHIFTS | {"W1 [nanomaggy]": K}, band="W1", columns={"magnitude": "W1"})
    from_columns(SKY | REDSHIFTS | {"W1mag": K}, band="K", columns={"magnitude": "W1mag"})
    assert "looks like band W1" in warnings(caplog)


@pytest.mark.parametrize(
    ("name", "stand_in"),
    [("z", 9.999), ("z", 9.99), ("z", 9), ("z", 99), ("z", -9.999), ("z_helio", 0), ("cz", 99999)],
)
@pytest.mark.parametrize("form", ["csv", "fits"])
def test_a_stand_in_for_no_redshift_is_left_out_and_counted(name, stand_in, form, caplog):
    z = np.float32([0.06 * (LIGHT if name == "cz" else 1), stand_in, stand_in])
    Table(SKY | {name: z, "z_err": ERROR, "abs_mag": K - 36}).write("table", format=form)
    assert len(galaxies("table", band="K", catalog_h0=70)["z"]) == 1
    assert "kept 1 of 3" in caplog.text


def test_an_unusual_stand_in_draws_a_warning_and_9999_km_s_is_a_velocity(caplog):
    from_columns(SKY | {"z": [0.06, 0.07, 5], "z_err": ERROR, "luminosity": K / 10}, band="K")
    assert "1 of the redshifts, up to 5, lie far above" in warnings(caplog)
    found = from_columns(SKY | {"cz": [9999, 9000, 8000], "e_cz": [150, 9999, 150], "Kmag": K})
    assert_allclose(found["z"] * LIGHT, [9999, 8000])


@pytest.mark.parametrize(
    ("frame", "names", "keywords"),
    [
        ("galactic", ("l", "b"), {}),
        ("galactic", ("GLON", "GLAT"), {}),
        ("galactic", ("GLON", "GLAT"), {"columns": {"ra": "GLON", "dec": "GLAT"}}),
        ("galactic", ("p", "q"), {"columns": {"glon": "p", "glat": "q"}}),
        ("fk4", ("RAB1950", "DEB1950"), {"columns": {"ra": "RAB1950", "dec": "DEB1950"}}),
    ],
)
def test_other_frames_are_moved_to_icrs(frame, names, keywords):
    moved = SkyCoord(SKY["ra"], SKY["dec"], unit="deg").transform_to(frame).spherical
    found = from_columns(
        {names[0]: moved.lon.deg, names[1]: moved.lat.deg, "Kmag": K} | REDSHIFTS, **keywords
    )
    assert_allclose([found["ra"], found["dec"]], list(SKY.values()), atol=1e-6)


@pytest.mark.parametrize("form", ["ascii.mrt", "csv", "votable"])
def test_a_position_in_seven_columns_keeps_the_sign_of_zero_degrees(form):
    table = Table({"coord": SkyCoord(SKY["ra"], SKY["dec"], unit="deg"), "Kmag": K} | REDSHIFTS)
    table.write("table", format="ascii.mrt")
    # astropy's writer itself loses that sign.
    Path("table").write_text(Path("table").read_text().replace("+00 30", "-00 30"))
    if form != "ascii.mrt":
        Table.read("table", format="ascii.mrt").write("table", format=form, overwrite=True)
    found = galaxies("table")
    assert_allclose([found["ra"], found["dec"]], list(SKY.values()), atol=1e-6)


def test_a_vizier_table_is_read_by_its_own_remarks(caplog):
    Path("t.tsv").write_text(
        "#\n#Column\tcz\t(I5)\t? Heliocentric velocity\t[ucd=spect.dopplerVeloc]\n"
        "_RAJ2000\t_DEJ2000\tRAJ2000\tDEJ2000\tcz\te_cz\tKmag\n"
        'deg\tdeg\t"h:m:s"\t"d:m:s"\tkm/s\tkm/s\tmag\n'
        "--------\t--------\t----------\t---------\t-----\t---\t-----\n"
        "167.9420\t-06.9440\t11 11 46.1\t-06 56 38\t18000\t150\t12.00\n"
        "010.0000\t+10.0000\t00 40 00.0\t+10 00 00\t     \t   \t12.00\n"
        "\n#INFO\tQUERY_STATUS=OVERFLOW\t\n"
    )
    assert galaxies("t.tsv")["z"] * LIGHT == pytest.approx([18000 + 369.82 * 1.06], abs=1)
    assert "kept 1 of 2" in caplog.text and "cut this table off" in caplog.text


HDF5 = {"path": "t", "serialize_meta": True}


def glade_copy():
    return Table(
        {
            "GLADE+": [1, 2, 3, 4, 5],
            "GWGC": ["NGC1", "-", "-", "-", "-"],
            "Type": ["G", "G", "G", "Q", "G"],
            "RAJ2000": [10.0, 20, 30, 40, 50],
            "DEJ2000": [5.0] * 5,
            "Bmag": [15.0] * 5,
            "BMAG": [-20.0] * 5,
            "Kmag": [11.0] * 5,
            "zhelio": [0.029] * 5,
            "zcmb": [0.03] * 5,
            "e_z": MaskedColumn([3e-4] * 5, mask=[0, 1, 0, 0, 0]),
            "e_zhelio": MaskedColumn([4e-4, 0.015, 1, 1e-4, 1e-4], mask=[0, 0, 1, 0, 0]),
            "f_dL": [3, 1, 1, 3, 2],
            "M*": [2.5] * 5,
        }
    )


@pytest.mark.filterwarnings("ignore:.*Implicitly generating an ID")
@pytest.mark.parametrize("form", ["ascii.tab", "csv", "fits", "votable", "hdf5", "other names"])
def test_a_copy_of_gladeplus_gets_its_rules(form):
    table = glade_copy()
    if form == "other names":
        table.rename_columns(
            ["e_z", "e_zhelio", "f_dL", "Type"], ["v_err", "z_err", "dist flag", "Object type"]
        )
    table.write("table", format=form.replace("other names", "parquet"), **(HDF5 if form == "hdf5" else {}))
    catalog = import_catalog("table", output="c.h5")
    expected = [5e-4, np.hypot(0.015, 1.03 * 200 / LIGHT), np.hypot(3e-4, 0.04 * 1.03)]
    assert_allclose(made_up.whole(catalog)["z_err"], expected)
    assert catalog.names([0, 1]) == ["NGC1", "GLADE+ 2"]
    assert catalog.take("stellar_mass", [0]) == 2.5e10


def test_a_copy_of_gladeplus_says_what_it_lacks(caplog):
    table = glade_copy()
    table.remove_columns(["Type", "f_dL", "Kmag"])
    table.write("t.csv")
    assert len(galaxies("t.csv")["z"]) == 4
    assert "quasars stay" in warnings(caplog) and "from a distance stay" in warnings(caplog)
    table.remove_column("e_zhelio")
    table.write("t.csv", overwrite=True)
    with pytest.raises(InputError, match="lacks e_zhelio"):
        galaxies("t.csv")


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        (
            "#\n# objname | al2000 | de2000 | v | e_v | btc |\n#\n"
            " A | 11.196133 | -6.944 | 6000 | 30 | 14 |\n",
            {},
        ),
        (
            "No.|Object Name|RA|DEC|Type|Velocity|Redshift|Redshift Flag|Kmag\n"
            "1|NGC 1|167.942 | -6.944 |G|6000|0.0200138||11\n",
            {"z_err": 1e-4},
        ),
    ],
    ids=["HyperLEDA", "NED"],
)
def test_an_archives_conventions_are_known(text, keywords):
    Path("t.txt").write_text(text)
    found = galaxies("t.txt", **keywords)
    assert_allclose([found["ra"], found["z_err"]], [[167.942], [1e-4]], rtol=1e-3)
    assert found["z"] * LIGHT == pytest.approx([6000 + 369.82 * 1.02], abs=1)


@pytest.mark.parametrize("delimiter", ",|\t ")
def test_a_header_of_unfamiliar_names_in_a_remark_can_be_used(delimiter):
    write_csv("t.txt", {"# x_1": SKY["ra"], "x_2": SKY["dec"], "zz": Z, "m_3": K}, delimiter)
    columns = {"ra": "x_1", "dec": "x_2", "z": "zz", "magnitude": "m_3"}
    assert_allclose(galaxies("t.txt", columns=columns, band="K", z_err=1e-3)["z"], Z)


def test_columns_that_are_picked_by_number_are_counted_in_words():
    Path("t.txt").write_text("# name      ra   dec     z   Kmag\nNGC 12    10.5  -3.5  0.06   12.0\n")
    by_number = {"ra": 3, "dec": 4, "z": 5, "magnitude": 6}
    for columns in (None, by_number):
        assert galaxies("t.txt", columns=columns, band="K", z_err=1e-3)["ra"] == [10.5]


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("header", ["", "name,ra,dec,z,Kmag\n"])
@pytest.mark.parametrize(
    ("line", "account"),
    [
        ("#2,20,5,0.06,12", "kept 2 of 3 galaxies, out to z = 0.06; left out 1 commented out"),
        ("%2,20,5,0.06,12", "kept 2 of 3"),
        ('"#2",20,5,0.06,12', "kept 3 of 3"),
        ("B,,,,", "kept 2 of 3"),
        ("# seen 2, 3 times", "kept 2 of 2"),
    ],
)
def test_no_row_vanishes_uncounted(row, header, line, account, caplog):
    lines = ["A,10,5,0.06,12", "C,30,5,0.06,12"]
    lines.insert(row, line)
    Path("t.csv").write_text(header + "\n".join(lines) + "\n")
    galaxies("t.csv", columns={"ra": 2, "dec": 3, "z": 4, "magnitude": 5}, band="K", z_err=1e-3)
    assert account in caplog.text


def test_real_hyperleda_and_2mrs_rows(shared_data):
    leda = galaxies(shared_data / "faults/real_leda_head.txt")
    assert_allclose([leda["ra"][0], leda["dec"][0]], [2.485, -24.964], atol=1e-3)  # NGC 24
    catalog = import_catalog(
        shared_data / "faults/real_2mrs_name_with_space.txt",
        output="2mrs.h5",
        columns={"ra": 2, "dec": 3, "magnitude": 6, "z": 25, "name": 29},
        units={"z": "km/s"},
        band="K",
        peculiar_velocity=200,
    )
    assert (len(catalog), catalog.names([9])) == (13, ["ESO_270-_G 017"])
    assert catalog.take("z", [9]) * LIGHT == pytest.approx(828)
