from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from numbasirens.cli import main
from numbasirens.model.cosmology import Cosmology
from numbasirens.results.hosts import EventHosts
from tests.results.made_up import made_up_run


def ranking(z_err, p_abs, *, hubble_spread=0.0, distance_spread=0.01, events=1):
    """Galaxies at the event's own redshift, 0.3."""
    run, rng, count = made_up_run((1,) * events, draws=200), np.random.default_rng(0), len(p_abs)
    ones = np.ones(count)
    hosts = EventHosts(
        "a", np.arange(count), [""] * count, ones, ones, 0.3 * ones, np.array(z_err), ones, np.array(p_abs)
    )
    run.hosts = [replace(hosts, event=each.event) for each in run.hosts]
    run.posterior["H0"] = 70 * np.exp(hubble_spread * rng.standard_normal((2, 200)))
    for samples in run.event_samples:
        samples[:, 2] = Cosmology(run.omega_m).luminosity_distance(0.3, 70) * np.exp(
            distance_spread * rng.standard_normal(len(samples))
        )
    return run


def test_likely_hosts_with_poor_redshifts_come_first():
    table = ranking([1e-4, 0.02, 0.02], [0.5, 0.3, 0.01]).spectroscopy_targets()
    assert list(table["galaxy"]) == [1, 2, 0]
    entropy = -0.3 * np.log2(0.3) - 0.7 * np.log2(0.7)
    assert 0.3 * entropy < table["information"][0] < entropy
    assert table["information"][2] < 1e-3


def test_a_certain_host_informs_h0_as_a_gaussian_channel_does():
    slope = 0.3 / Cosmology(0.3).redshift_per_depth(0.3)  # d ln dL / d ln z
    signal, hubble, noise = (slope * 0.006 / 0.3) ** 2, 0.02**2, 0.02**2
    correlation_squared = signal * hubble / ((signal + noise) * (hubble + noise))
    (found,) = ranking([0.006], [1.0], hubble_spread=0.02, distance_spread=0.02).spectroscopy_targets()[
        "information"
    ]
    assert found == pytest.approx(-np.log2(1 - correlation_squared) / 2, rel=0.2)


def test_a_galaxy_is_listed_once_with_what_it_gives_all_events():
    one, two = (ranking([0.02], [0.3], events=events).spectroscopy_targets() for events in (1, 2))
    assert len(two) == 1 and two["information"][0] == pytest.approx(2 * one["information"][0], rel=0.05)


@pytest.mark.parametrize("name", ["spectra.ecsv", "spectra.vot"])
def test_the_command_writes_the_list(tmp_path, name):
    made_up_run().save(tmp_path)
    command = ["report", str(tmp_path), "--spectra", str(tmp_path / name), "--top", "7"]
    assert main(command) == 0
    information = Table.read(tmp_path / name)["information"]
    assert len(information) == 7 and np.all(np.diff(information) <= 0)
    assert main(command) == 2
