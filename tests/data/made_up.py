"""Small inputs for the tests of the native files and the importers."""

import numpy as np

from numbasirens.data import Catalog, Event, Injections, Survey

SURVEY = {
    "omega_m": 0.3,
    "z_min": 0.01,
    "z_max": 0.2,
    "complete": False,
    "schechter_alpha": -1.0,
    "schechter_phi_star": 0.01,
    "luminosity_min": 0.1,
    "luminosity_max": 10.0,
}


def samples(count=200, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "mass_1": rng.uniform(33, 40, count),
        "mass_2": rng.uniform(20, 32, count),
        "luminosity_distance": rng.uniform(600, 1500, count),
        "ra": rng.normal(4.0, 0.05, count),
        "dec": rng.normal(-0.4, 0.05, count),
    }


def event(name="A", seed=0):
    return Event(name, **samples(seed=seed))


def injections(count=100):
    columns = samples(count, seed=5)
    return Injections(
        columns["mass_1"], columns["mass_2"], columns["luminosity_distance"], -columns["ra"], 1e4
    )


def galaxies(count=300, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "ra": rng.uniform(0, 360, count),
        "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
        "z": rng.uniform(0.06, 0.2, count),
        "z_err": rng.uniform(1e-3, 2e-3, count),
        "luminosity": rng.uniform(0.1, 3, count),
    }


def catalog(count=300, **keywords):
    return Catalog(**galaxies(count), survey=Survey(**SURVEY), **keywords)


def whole(catalog, size=1000):
    """All usable galaxies, as one array for each field."""
    chunks = list(catalog.chunks(size))
    return {name: np.concatenate([getattr(x, name) for x in chunks]) for name in chunks[0]._fields}
