"""Each table format, as its own library writes it."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest
import xarray
from numpy.testing import assert_allclose

from numbasirens import InputError, import_catalog, import_events, import_injections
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
