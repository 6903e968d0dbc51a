"""Each table format, as its own library writes it."""

import gzip
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest
import xarray
from astropy.io.votable import from_table
from astropy.io.votable.tree import Info
from astropy.table import Table, vstack
from numpy.testing import assert_allclose, assert_array_equal

from numbasirens import InputError, import_catalog, import_events, import_injections
from numbasirens.readers.containers import identified
from numbasirens.readers.tables import fixed_width, open_table
from tests.data import made_up


def write_stream(columns, path):
    table = pa.table(columns)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=70)


def dataset(columns):
    return xarray.Dataset({name: ("row", values) for name, values in columns.items()})


CONTAINERS = {
    "feather": lambda columns, path: pyarrow.feather.write_feather(pa.table(columns), path, chunksize=70),
    "arrow stream": write_stream,
    "netcdf-3": lambda columns, path: dataset(columns).to_netcdf(path, engine="scipy"),
    "netcdf-4": lambda columns, path: dataset(columns).to_netcdf(path, engine="h5netcdf"),
    "netcdf-4 group": lambda columns, path: dataset(columns).to_netcdf(path, engine="h5netcdf", group="a/b"),
}


def convert(path, **keywords):
    return import_catalog(path, output="c.h5", overwrite=True, band="K", **keywords)


@pytest.mark.parametrize("form", CONTAINERS)
def test_a_container_serves_all_three_importers(form):
    rng = np.random.default_rng(1)
    galaxies = made_up.galaxies()
    binaries = {
        "m1_detector": rng.uniform(30, 40, 300),
        "m2_detector": rng.uniform(20, 30, 300),
        "luminosity_distance": rng.uniform(400, 900, 300),
    }
    CONTAINERS[form](galaxies | {"name": [f"NGC {row}" for row in range(300)]}, "galaxies")
    catalog = convert("galaxies")
    for name, values in galaxies.items():
        assert_allclose(made_up.whole(catalog)[name], values)
    assert catalog.names([7, 299]) == ["NGC 7", "NGC 299"]

    CONTAINERS[form](binaries | {"ra": rng.uniform(1, 2, 300), "dec": rng.uniform(0, 1, 300)}, "event")
    (event,) = import_events("event", distance_prior="euclidean", mass_prior="components")
    assert_allclose(event.mass_1, binaries["m1_detector"])

    log_pdraw = rng.uniform(-15, -10, 300)
    CONTAINERS[form](binaries | {"log_pdraw": log_pdraw}, "found")
    assert_allclose(import_injections("found", total_generated=1e4).log_pdraw, log_pdraw)


@pytest.mark.parametrize("form", CONTAINERS)
def test_a_truncated_container_is_refused(form):
    CONTAINERS[form](made_up.galaxies(), "table")
    Path("table").write_bytes(Path("table").read_bytes()[:7001])
    with pytest.raises(InputError, match="^table: is truncated"):
        convert("table")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_units_packing_and_fill_values_are_applied(engine, caplog):
    galaxies = made_up.galaxies()
    stored = dataset(galaxies | {"ra": np.radians(galaxies["ra"]), "z": np.append(np.nan, galaxies["z"][1:])})
    stored["ra"].attrs["units"] = "rad"
    packing = {"dtype": "int32", "scale_factor": 1e-8, "add_offset": 0.5, "_FillValue": 7}
    stored.to_netcdf("t.nc", engine=engine, encoding={"z": packing})
    found = made_up.whole(convert("t.nc"))
    assert_allclose([found["ra"], found["z"]], [galaxies["ra"][1:], galaxies["z"][1:]], atol=1e-7)
    assert "1 with no redshift" in caplog.text


NAMES = ["NGC 4993", "M83", "ESO 508- G 019", "#4", "IC 4197"]
VALUES = {
    "ra": [197.4488, 6.7749, 197.4654, 20.018, 350.5],
    "dec": [-23.3839, -0.677, 24.2391, -3.7968, 1.25],
    "z": [0.0097, np.nan, 0.031, 0.042, 0.055],
    "Kmag": [9.2, 9.5, np.nan, 11.5, 12.25],
}


def small_table(order):
    table = Table({name: np.ma.masked_invalid(values) for name, values in VALUES.items()})
    table["ra"].unit = table["dec"].unit = "deg"
    table.add_column(NAMES, name="name", index=order)
    return table


def read(path, numbers=tuple(VALUES), texts=("name",), member=None):
    with identified(path) as (file, kind), open_table(path, file, kind, {"name", *VALUES}, member) as table:
        batches = list(table.batches(numbers, texts))
    columns = {name: np.concatenate([batch.numbers[name] for batch in batches]) for name in numbers}
    return table, columns | {x: [c for batch in batches for c in batch.texts[x].to_pylist()] for x in texts}


def assert_is_small_table(columns, names=NAMES):
    assert [name.strip() for name in columns["name"]] == names
    for name, values in VALUES.items():
        assert_array_equal(columns[name], values)


WRITERS = {
    "ipac": {"format": "ascii.ipac"},
    "mrt": {"format": "ascii.mrt"},
    "votable": {"format": "votable"},
    "binary votable": {"format": "votable", "tabledata_format": "binary2"},
    "two lines": {"format": "ascii.fixed_width_two_line"},
    "rst": {"format": "ascii.rst"},
    "bars": {"format": "ascii.fixed_width"},
    "lined up": {"format": "ascii.fixed_width", "delimiter": None},
}


@pytest.mark.parametrize("order", [0, 2, 4])
@pytest.mark.parametrize("form", WRITERS)
def test_names_with_spaces_and_blank_cells_shift_nothing(form, order):
    table = small_table(order)
    if form in ("two lines", "rst", "lined up") and order == 0:
        table["name"][3] = "No. 4"  # here a leading # is a comment
    table.write("table", **WRITERS[form])
    found, columns = read("table")
    assert_is_small_table(columns, list(table["name"]))
    if form in ("ipac", "mrt") or "votable" in form:
        assert found.unit("ra") == "deg"


@pytest.mark.parametrize("form", ["ipac", "mrt", "votable", "two lines"])
@pytest.mark.parametrize("save", [gzip.compress, lambda x: x.decode().replace("\n", "\r\n").encode("utf-16")])
def test_they_may_be_compressed_or_saved_on_windows(form, save):
    small_table(4).write("table", **WRITERS[form])
    Path("table").write_bytes(save(Path("table").read_bytes()))
    assert_is_small_table(read("table")[1])


@pytest.mark.parametrize("form", ["ipac", "mrt", "votable", "two lines"])
def test_a_download_that_ends_inside_a_row_is_refused(form):
    small_table(2).write("table", **WRITERS[form])
    text = Path("table").read_text()
    Path("table").write_text(text[: text.rindex("12.25") + 1])
    with pytest.raises(InputError, match="^table: .*truncated"):
        read("table")


def test_a_table_that_pandas_prints_is_read():
    frame = small_table(0).to_pandas()
    Path("table").write_text(frame.to_string() + "\n")
    assert_is_small_table(read("table")[1])


def test_fixed_width_rows_hold_across_blocks_and_a_stray_one_is_named(monkeypatch):
    monkeypatch.setattr(fixed_width, "BLOCK_BYTES", 4096)
    vstack([small_table(0)] * 100).write("table", format="ascii.ipac")
    assert_array_equal(read("table")[1]["dec"], VALUES["dec"] * 100)
    with open("table", "a") as file:
        file.write(" A very long name indeed 1.5 2.5 0.1 9\n")
    with pytest.raises(InputError, match="line 505 does not keep to the columns"):
        read("table")


IPAC = """\\fixlen = T
|  name |    ra |  dec |   z | Kmag |
|  char |  real | real | real| real |
|       |   deg |  deg |     |  mag |
|  null |  null | null |  -1 |   77 |
"""


def test_ipac_nulls_are_the_files_own():
    Path("table").write_text(
        IPAC + "  NGC 1    10.5   -3.5  -1.0     77\n  NGC 2    11.5    3.5  0.25   9.25\n"
    )
    columns = read("table")[1]
    assert_array_equal([columns["z"], columns["Kmag"]], [[np.nan, 0.25], [np.nan, 9.25]])


def test_an_ipac_table_typed_out_of_line_keeps_its_signs():
    Path("table").write_text(IPAC + "  NGC1    10.5  -13.525 0.25 9.25\n")
    assert read("table")[1]["dec"].tolist() == [-13.525]


README = """Byte-by-byte Description of file: other.dat
--------------------------------------------------------------------------------
   Bytes Format Units   Label     Explanations
--------------------------------------------------------------------------------
   1-  9  A9    ---     Ref       Reference
--------------------------------------------------------------------------------

Byte-by-byte Description of file: table1.dat
--------------------------------------------------------------------------------
   Bytes Format Units   Label     Explanations
--------------------------------------------------------------------------------
   1-  8  A8    ---     Name      Galaxy
  10- 11  I2    h       RAh       Right ascension (J2000)
  12- 13  I2    min     RAm       Right ascension (J2000)
  14- 17  F4.1  s       RAs       Right ascension (J2000)
      19  A1    ---     DE-       Declination sign (J2000)
  20- 21  I2    deg     DEd       Declination (J2000)
  22- 23  I2    arcmin  DEm       Declination (J2000)
  24- 25  I2    arcsec  DEs       Declination (J2000)
  27- 31  I5    km/s    cz        ?=7777 Heliocentric velocity
  33- 35  I3    km/s  e_cz        ? Its error
  37- 41  F5.2  mag     Kmag      Total magnitude
--------------------------------------------------------------------------------
(End)
"""


def test_a_cds_data_file_is_read_by_the_readme_beside_it(caplog):
    Path("ReadMe").write_text(README)
    Path("table1.dat").write_text(
        "NGC 1    111146.1 -065638  6000 150 10.50\n"
        "Sextans  120000.0 -003000  9000 150 11.50\n"
        "NGC 3    130000.0 +103000  7777 150 11.50\n"
    )
    found = made_up.whole(convert("table1.dat"))
    assert_allclose([found["ra"], found["dec"]], [[167.942, 180], [-6.944, -0.5]], atol=2e-4)
    # The first lies at the apex of the Sun's motion, and the ReadMe calls its velocity heliocentric.
    assert found["z"][0] * 299792.458 == pytest.approx(6000 + 369.82 * 1.02, abs=1)
    assert "kept 2 of 3" in caplog.text
    with pytest.raises(InputError, match="is a CDS ReadMe"):
        convert("ReadMe")


def test_a_votable_with_several_tables_or_cut_off_by_its_archive(caplog):
    document = from_table(small_table(0))
    second = from_table(small_table(0)[:2]).get_first_table()
    document.get_first_table().name, second.name, second.ID = "VII/1/all", "VII/1/some", "some"
    document.resources[0].tables.append(second)
    document.resources[0].infos.append(Info(name="QUERY_STATUS", value="OVERFLOW"))
    document.to_xml("table")
    with pytest.raises(InputError, match="pick one with --table: VII/1/all, VII/1/some"):
        read("table")
    assert read("table", member="VII/1/some")[1]["name"] == NAMES[:2]
    assert "cut this table off" in caplog.text


def test_a_votable_may_not_point_to_data_elsewhere():
    small_table(0).write("table", format="votable", tabledata_format="binary")
    Path("table").write_text(Path("table").read_text().replace("<STREAM", '<STREAM href="rows.bin"'))
    with pytest.raises(InputError, match="refers to data outside it"):
        read("table")


def test_a_fits_table_that_goes_on_in_another_extension_draws_a_warning(caplog):
    small_table(0).write("t.fits")
    small_table(0).write("t.fits", append=True)
    read("t.fits")
    assert "only the first is read" in caplog.text
