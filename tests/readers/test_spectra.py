from pathlib import Path

import pytest

from numbasirens import InputError
from numbasirens.readers.spectra import read_spectra


def read(text, encoding="utf-8"):
    Path("spectra.csv").write_text(text, encoding=encoding)
    return read_spectra("spectra.csv", rows=10)


@pytest.mark.parametrize(
    "text",
    [
        "galaxy,z,z_err\n3,0.05,0.0002\n7,0.1,0\n",
        "Night 1\nGalaxy;Redshift;Redshift error\n3;0,05;0,0002\n7;0,1;0\n3;0,05;0,0002\n",
        "name,galaxy,z,z_err,z_spec,z_spec_err\na,1,0.3,0.03,,\nb,3,0.3,0.03,0.05,0.0002\nc,7,0.3,0.03,0.1,0\n",
        "galaxy,z,z_err\n3,0.05,0.0002\n4,9.999,9.999\n7,0.1,0\n",
        "galaxy,z,z_cmb,z_err\n3,0.049,0.05,0.0002\n7,0.101,0.1,0\n",
        "galaxy,z,err_z,redshift,redshift_err\n3,17.1,0.02,0.05,0.0002\n7,16.2,0.01,0.1,0\n",
        "galaxy,z [km/s],z_err\n3,14989.6229,0.0002\n7,29979.2458,0\n",
    ],
)
def test_a_table_as_people_fill_it_in(text):
    assert read(text, "utf-16") == {3: pytest.approx((0.05, 2e-4)), 7: pytest.approx((0.1, 0))}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("galaxy,z\n3,0.05\n", "no column z_err"),
        ("galaxy,z,z_err,z_spec\n3,0.3,0.03,0.05\n", "no pair"),
        ("galaxy,z,z_err\n1,,\n2,0.1,0\n10,0.05,0\n", "entry 3: galaxy 10 is no row"),
        ("galaxy,z,z_err,z_spec_err\n3,0.3,0.03,0.0002\n", "no pair"),
        ("galaxy,z,z_err,redshift\n3,17.1,0.02,0.05\n", "z_err is not the error of redshift"),
        ("galaxy,z_phot,z_err,Z,z\n3,0.3,0.03,0.02,0.05\n", "could each be z"),
        ("galaxy,z_helio,z_err\n3,0.05,0\n", "CMB frame"),
        ("galaxy,z,z_err\n2.5,0.05,0\n", "galaxy 2.5 is no row"),
        ("galaxy,z,z_err\n3,15000,50\n", "needs 0 < z < 20"),
        ("galaxy,z,z_err\n3,0.05,\n", "z_err >= 0"),
        ("galaxy,z,z_err\n3,0.05,0\n3,0.06,0\n", "two different redshifts"),
    ],
)
def test_a_bad_table_is_named_with_the_cause(text, message):
    with pytest.raises(InputError, match=f"^spectra.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("galaxy,z,z_err,z_new\n3,0.3,0.03,0.05\n", "z_new could be too"),
        ("galaxy,z,z_err,zwarn\n3,0.3,0.03,4\n", "1 have a nonzero zwarn"),
    ],
)
def test_a_doubtful_table_draws_a_warning(text, warning, caplog):
    assert read(text) == {3: (0.3, 0.03)}
    assert warning in caplog.text


def test_a_mapping_is_checked_in_the_same_way():
    assert read_spectra({3: (0.05, 1e-4)}, rows=10) == {3: (0.05, 1e-4)}
    for bad in ({3: 0.05}, {-1: (0.05, 0)}, {3: (float("nan"), 0)}):
        with pytest.raises(InputError, match="^spectra: "):
            read_spectra(bad, rows=10)
