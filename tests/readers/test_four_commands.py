"""The documented path, from files in the released layouts to a host list."""

import csv
import shlex
from pathlib import Path

import h5py
import numpy as np
from numpy.testing import assert_allclose

from numbasirens import read_catalog, read_events, simulate_universe
from numbasirens.cli import main
from numbasirens.model.distance_priors import PE_COSMOLOGY, PE_H0
from tests.data import made_up
from tests.readers.writing import records

COLUMNS = ("mass_1", "mass_2", "luminosity_distance", "ra", "dec")


def write_downloads(mock):
    for day, event in enumerate(mock.events, 1):
        with h5py.File(f"GW19050{day}_000000_mixed_nocosmo.h5", "w") as file:
            file["C01:Mixed/posterior_samples"] = records({name: getattr(event, name) for name in COLUMNS})

    found = mock.events.injections
    z = PE_COSMOLOGY.redshift(found.luminosity_distance, PE_H0)
    masses = {"mass1_source": found.mass_1 / (1 + z), "mass2_source": found.mass_2 / (1 + z)}
    density = np.exp(found.log_pdraw) * (1 + z) ** 2 * PE_COSMOLOGY.distance_derivative(z, PE_H0)
    for mass in masses.values():
        density /= 4 * np.pi * 0.03 * np.where(mass < 2.5, 0.4, 0.99)
    with h5py.File("o3.hdf5", "w") as file:
        group = file.create_group("injections")
        group.update(masses | {"redshift": z, "sampling_pdf": density, "ifar_gstlal": 0 * z + 5})
        group.update({f"spin{body}{axis}": 0 * z + 0.1 for body in "12" for axis in "xyz"})
        group.attrs["total_generated"] = found.total_generated

    galaxies = made_up.whole(mock.catalog, size=10**6)
    modulus = 5 * np.log10(PE_COSMOLOGY.luminosity_distance(galaxies["z"], 100)) + 25
    magnitude = -23.5 - 2.5 * np.log10(galaxies["luminosity"]) + modulus - 6 * np.log10(1 + galaxies["z"])
    line = "{0} null G{0} null null null null G {1} {2}" + " null" * 8 + " {3}" + " null" * 9 + " {4} 1 0 {5}"
    rows = zip(
        *(galaxies[name] for name in ("row", "ra", "dec")),
        magnitude,
        galaxies["z"],
        galaxies["z_err"],
        strict=True,
    )
    Path("GLADE+.txt").write_text(
        "".join(line.format(*row) + " null null 3" + " null" * 5 + "\n" for row in rows)
    )
    return galaxies


def test_downloads_become_a_host_list():
    mock = simulate_universe(
        preset="o2-neutron-stars",
        seed=2,
        samples=1000,
        injections=30_000,
        z_max=0.04,
        luminosity_min=1.0,
        progress=False,
    )
    galaxies = write_downloads(mock)
    for command in (
        "import events GW190501_000000_mixed_nocosmo.h5 --output events.h5",
        "import injections o3.hdf5 --far 1 --output events.h5",
        "import catalog GLADE+.txt --band K --luminosity-min 1 --galactic-cut 10 --output catalog.h5",
    ):
        assert main(shlex.split(command)) == 0
    assert_allclose(
        read_events("events.h5").injections.log_pdraw, mock.events.injections.log_pdraw, atol=1e-6
    )
    assert_allclose(made_up.whole(read_catalog("catalog.h5"))["luminosity"], galaxies["luminosity"])

    Path("run.toml").write_text("[sampler]\nwarmup = 64\n[mixtures]\nmax_components = 2\n")
    sample = (
        "sample events.h5 catalog.h5 --output run --mass-model gaussian --config run.toml --draws 20 --seed 1"
    )
    assert main(shlex.split(sample)) == 3  # too few draws to converge
    with open("run/hosts.csv", encoding="utf-8-sig") as file:
        hosts = list(csv.DictReader(file))
    assert hosts[0]["event"] == "GW190501_000000"
    assert hosts[0]["name"] == f"G{galaxies['row'][int(hosts[0]['galaxy'])]}"
    assert 0 < sum(float(host["p_abs"]) for host in hosts) < 1.0001
