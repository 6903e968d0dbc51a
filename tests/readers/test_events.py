import gzip
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from numpy.testing import assert_allclose, assert_array_equal

from numbasirens import Event, InputError, import_events, read_events, write_injections
from numbasirens.readers.events.sky_area import sky_area
from tests.data import made_up
from tests.readers.writing import records, write_csv

KNOWN = {"distance_prior": "euclidean", "mass_prior": "components"}
SQUARE = "PowerLaw(alpha=2, minimum=10, maximum=10000, name='luminosity_distance', unit='Mpc')"
SOURCE_FRAME = (
    "bilby.gw.prior.UniformSourceFrame(minimum=10.0, maximum=10000.0, cosmology=LambdaCDM(name=None, "
    "H0=<Quantity 67.9 km / (Mpc s)>, Om0=0.3065, Ode0=0.6935), name='luminosity_distance')"
)
COMPONENTS = {
    "chirp_mass": "bilby.gw.prior.UniformInComponentsChirpMass(minimum=10, maximum=60)",
    "mass_ratio": "bilby.gw.prior.UniformInComponentsMassRatio(minimum=0.05, maximum=1)",
    "mass_1": "Constraint(minimum=1, maximum=1000)",
}


def pesummary(name, labels):
    with h5py.File(name, "w") as file:
        file.create_group("history")
        for seed, (label, distance) in enumerate(labels.items()):
            file[f"{label}/posterior_samples"] = records(made_up.samples(seed=seed))
            for key, text in ({"luminosity_distance": distance, **COMPONENTS} if distance else {}).items():
                file[f"{label}/priors/analytic/{key}"] = np.array([text], dtype="S")
    return name


def bilby(form, columns, priors):
    if form == "hdf5":
        with h5py.File("result", "w") as file:
            file["priors"] = json.dumps(priors)
            file.create_group("posterior").update(columns)
    else:
        content = {name: values.tolist() for name, values in columns.items()}
        text = json.dumps(
            {"priors": priors, "posterior": {"__dataframe__": True, "content": content}}
        ).encode()
        Path("result").write_bytes(gzip.compress(text) if form == "gzip" else text)
    return "result"


@pytest.mark.parametrize(
    ("name", "labels", "prior"),
    [
        (
            "IGWN-GWTC3p0-v2-GW200129_065458_PEDataRelease_mixed_nocosmo.h5",
            {"C01:Mixed": "", "C01:A": SQUARE},
            "euclidean",
        ),
        (
            "IGWN-GWTC3p0-v2-GW200129_065458_PEDataRelease_mixed_cosmo.h5",
            {"C01:Mixed": "", "C01:A": SQUARE},
            "source-frame",
        ),
        ("GW200129_065458_cosmo.h5", {"C01:Mixed": "", "C01:A": ""}, "source-frame"),
        (
            "IGWN-GWTC4p0-GW200129_065458-combined_PEDataRelease.hdf5",
            {"C00:Mixed": "", "C00:A": SOURCE_FRAME},
            "source-frame",
        ),
        ("GW200129_065458.h5", {"mine": SQUARE}, "euclidean"),
    ],
)
def test_pesummary_gives_the_name_the_label_and_the_prior(name, labels, prior):
    (event,) = import_events(pesummary(name, labels))
    assert (event.name, event.distance_prior) == ("GW200129_065458", prior)
    assert_array_equal(event.mass_1, made_up.samples()["mass_1"])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"C01:Mixed": "", "C01:A": SQUARE}, "neither _nocosmo .* --distance-prior"),
        ({"C00:Mixed": "", "C00:A": SQUARE, "C00:B": SOURCE_FRAME}, "disagree.*--distance-prior"),
        ({"C00:A": SQUARE, "C00:B": SQUARE}, "--label: C00:A, C00:B"),
        ({"mine": "Gaussian(mu=40, sigma=3)"}, "records Gaussian.*--distance-prior"),
        ({"mine": ""}, "--distance-prior.*--mass-prior"),
    ],
)
def test_pesummary_is_never_guessed_at(labels, message):
    with pytest.raises(InputError, match=message):
        import_events(pesummary("renamed.h5", labels))


def test_flags_settle_the_label_and_say_when_they_contradict_the_file(caplog):
    path = pesummary("a.h5", {"C00:A": SQUARE, "C00:B": SQUARE})
    (event,) = import_events(path, label=["C00:Mixed", "c00:b"], distance_prior="Uniform")
    assert_array_equal(event.mass_1, made_up.samples(seed=1)["mass_1"])
    assert event.distance_prior == "uniform"
    assert "overrides euclidean" in caplog.text


def prior_draws(mass_prior, count=60_000):
    """Draws from a mass prior and a distance prior flat in dL, within one box in the detector frame."""
    rng = np.random.default_rng(1)
    cosmology = FlatLambdaCDM(67.9, 0.3065)
    distance = rng.uniform(500, 5000, count)
    z = np.interp(distance, cosmology.luminosity_distance(grid := np.linspace(0, 1, 500)).value, grid)
    if mass_prior.endswith("components"):
        mass_1, mass_2 = np.sort(rng.uniform(10, 60, (2, count)), axis=0)[::-1]
    else:
        chirp_mass, ratio = rng.uniform(8, 55, count), rng.uniform(0.3, 1, count)
        mass_1 = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
        mass_2 = mass_1 * ratio
    if mass_prior.startswith("source"):
        mass_1, mass_2 = mass_1 * (1 + z), mass_2 * (1 + z)
    columns = made_up.samples(count) | {"mass_1": mass_1, "mass_2": mass_2, "luminosity_distance": distance}
    return {name: values[(mass_2 > 20) & (mass_1 < 60)] for name, values in columns.items()}


@pytest.mark.parametrize(
    "mass_prior", ["components", "chirp-mass-ratio", "source-components", "source-chirp-mass-ratio"]
)
def test_draws_from_any_mass_prior_become_flat_in_the_components(mass_prior):
    np.save("draws.npy", records(prior_draws(mass_prior)))
    (event,) = import_events("draws.npy", mass_prior=mass_prior, distance_prior="uniform")
    means = [event.mass_1.mean(), event.mass_2.mean(), event.luminosity_distance.mean()]
    assert_allclose(means, [20 + 80 / 3, 20 + 40 / 3, 2750], rtol=0.012)
    assert len(np.unique(event.ra)) == len(event) > 5000


@pytest.mark.parametrize("form", ["json", "gzip", "hdf5"])
def test_bilby_in_chirp_mass_and_ratio_is_converted_and_reweighted(form):
    draws = prior_draws("chirp-mass-ratio")
    mass_1, mass_2 = draws.pop("mass_1"), draws.pop("mass_2")
    draws |= {
        "chirp_mass": (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2,
        "mass_ratio": mass_2 / mass_1,
    }
    uniform = {"__prior__": True, "__name__": "Uniform", "kwargs": {"minimum": 0}}
    priors = dict.fromkeys(("chirp_mass", "mass_ratio", "luminosity_distance"), uniform) | {
        "__name__": "BBHPriorDict"
    }
    (event,) = import_events(bilby(form, draws, priors))
    assert event.distance_prior == "uniform"
    assert_allclose([event.mass_1.mean(), event.mass_2.mean()], [20 + 80 / 3, 20 + 40 / 3], rtol=0.008)


def test_other_distance_priors_are_reweighted_to_a_native_one():
    columns, rng = made_up.samples(30_000), np.random.default_rng(2)
    columns["luminosity_distance"] = 1000 * rng.uniform(0.01, 1, 30_000) ** (1 / 2)
    priors = COMPONENTS | {"luminosity_distance": {"__name__": "PowerLaw", "kwargs": {"alpha": 1}}}
    (event,) = import_events(bilby("hdf5", columns, priors))
    assert event.distance_prior == "euclidean"
    assert event.luminosity_distance.mean() == pytest.approx(750, rel=0.01)

    z = np.linspace(0.05, 1.5, 2000)
    means = []
    for cosmology in (FlatLambdaCDM(100, 0.3), FlatLambdaCDM(67.9, 0.3065)):
        distance, volume = cosmology.luminosity_distance(z).value, cosmology.comoving_volume(z).value
        drawn = np.interp(rng.uniform(*np.interp([500, 7000], distance, volume), 30_000), volume, distance)
        text = f"UniformComovingVolume(cosmology=FlatLambdaCDM(H0={cosmology.H0}, Om0={cosmology.Om0}))"
        path = bilby(
            "hdf5", columns | {"luminosity_distance": drawn}, COMPONENTS | {"luminosity_distance": text}
        )
        means.append([drawn.mean(), import_events(path)[0].luminosity_distance.mean()])
    assert means[0][0] != pytest.approx(means[1][0], rel=0.02)
    assert means[0][1] == pytest.approx(means[1][0], rel=0.01)


def test_every_way_of_giving_masses_distance_and_angles_agrees():
    clean = made_up.samples()
    mass_1, mass_2, distance = clean["mass_1"], clean["mass_2"], clean["luminosity_distance"]
    chirp_mass = (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2
    z = np.interp(
        distance, FlatLambdaCDM(67.9, 0.3065).luminosity_distance(grid := np.linspace(0, 1, 5000)).value, grid
    )
    sky = {"ra": clean["ra"], "dec": clean["dec"]}
    for columns, keywords in [
        ({"mc": chirp_mass, "q": mass_1 / mass_2, "logdistance": np.log(distance), **sky}, {}),
        (
            {"mchirp": chirp_mass, "eta": mass_1 * mass_2 / (mass_1 + mass_2) ** 2, "dist": distance, **sky},
            {},
        ),
        ({"m1_source": mass_1 / (1 + z), "m2_source": mass_2 / (1 + z), "DL": distance, **sky}, {}),
        ({"m1": mass_1 / (1 + z), "m2": mass_2 / (1 + z), "DL": distance, **sky}, {"mass_frame": "source"}),
        (
            {
                "M1": mass_2,
                "M2": mass_1,
                "Distance (Gpc)": distance / 1e3,
                "RA [deg]": np.degrees(clean["ra"]),
                "dec_deg": np.degrees(clean["dec"]),
            },
            {},
        ),
        (
            {"a": mass_1, "b": mass_2, "c": distance, **{k: np.degrees(x) for k, x in sky.items()}},
            {"columns": {"mass_1": "a", "mass_2": 2, "luminosity_distance": "C"}, "units": {"ra": "deg"}},
        ),
    ]:
        (event,) = import_events(write_csv("e.csv", columns), **KNOWN, **keywords)
        for name, values in clean.items():
            assert_allclose(getattr(event, name), values, rtol=1e-6)


def test_degrees_without_a_unit_name_the_flag():
    columns = made_up.samples()
    with pytest.raises(InputError, match="--unit ra=deg"):
        import_events(write_csv("e.csv", columns | {"dec": np.degrees(columns["dec"])}), **KNOWN)


def test_weighted_samples_are_resampled():
    columns = made_up.samples(5000)
    (event,) = import_events(
        write_csv("e.csv", columns | {"weight": 1.0 * (columns["mass_1"] > 37)}), **KNOWN
    )
    assert_array_equal(event.mass_1, columns["mass_1"][columns["mass_1"] > 37])


def test_pycbc_priors_come_from_the_stored_settings():
    settings = "[prior-mass1+mass2]\nname = uniform\n[prior-distance]\nname = uniform_radius\n"
    with h5py.File("p.hdf", "w") as file:
        file.attrs["filetype"] = "posterior_file"
        names = ["mass1", "mass2", "distance", "ra", "dec"]
        file.create_group("samples").update(zip(names, made_up.samples().values(), strict=True))
    with pytest.raises(InputError, match="--distance-prior"):
        import_events("p.hdf")
    with h5py.File("p.hdf", "a") as file:
        file["config_file/0"] = np.frombuffer(settings.encode(), "S1")
    assert import_events("p.hdf", name="A")[0].checksum() == made_up.event().checksum()


@pytest.mark.parametrize(("width", "length"), [(0.01, 0.01), (0.005, 0.05)])
def test_the_sky_area_of_a_gaussian(width, length):
    rng = np.random.default_rng(0)
    event = Event(
        "A", **made_up.samples(8000) | {"ra": rng.normal(0, length, 8000), "dec": rng.normal(0, width, 8000)}
    )
    assert sky_area(event) == pytest.approx(
        2 * np.pi * np.log(10) * np.degrees(width) * np.degrees(length), rel=0.06
    )


def test_events_are_selected_by_area_and_the_injections_draw_a_warning(caplog):
    wide = made_up.samples()
    narrow = wide | {"ra": wide["ra"] / 10}
    files = [write_csv("wide.csv", wide), write_csv("narrow.csv", narrow)]
    assert import_events(files, output="e.h5", max_sky_area=50, **KNOWN).names == ["narrow"]
    assert "injections were not selected" in caplog.text
    with pytest.raises(InputError, match="no event has"):
        import_events(files, max_sky_area=1, **KNOWN)


def test_adding_to_a_file_loses_nothing_unasked():
    for seed, name in enumerate("BA"):
        write_csv(f"{name}.csv", made_up.samples(seed=seed))
    write_injections("e.h5", made_up.injections())
    import_events("B.csv", output="e.h5", **KNOWN)
    with pytest.raises(InputError, match="--append"):
        import_events("A.csv", output="e.h5", **KNOWN)
    import_events("A.csv", output="e.h5", append=True, **KNOWN)
    assert read_events("e.h5").names == ["B", "A"]
    with pytest.raises(InputError, match="holds B already"):
        import_events("A.csv", name="B", output="e.h5", append=True, **KNOWN)
    import_events("A.csv", name="B", output="e.h5", append=True, overwrite=True, **KNOWN)
    assert_array_equal(*(event.ra for event in read_events("e.h5")))
    import_events("A.csv", output="e.h5", overwrite=True, **KNOWN)
    assert read_events("e.h5").names == ["A"]
    assert read_events("e.h5").injections.checksum() == made_up.injections().checksum()
    with pytest.raises(InputError, match="also the input"):
        import_events("A.csv", output="A.csv", overwrite=True, **KNOWN)
    with pytest.raises(InputError, match="exists already"):
        import_events("A.csv", output="B.csv", append=True, **KNOWN)


def test_real_files_are_told_by_content(shared_data, caplog):
    real = shared_data / "real"
    shutil.copy(real / "GW170818_GWTC-1.hdf5", "GW170818.txt")
    gwtc, pycbc = import_events(["GW170818.txt", real / "pycbc_2ogc_GW170814.hdf"])
    assert (gwtc.name, len(gwtc), gwtc.distance_prior) == ("GW170818", 5862, "euclidean")
    assert_allclose(np.median([gwtc.mass_1, gwtc.luminosity_distance], axis=1), [42.75, 1059], rtol=1e-3)
    assert (pycbc.name, pycbc.distance_prior) == ("GW170814", "comoving")
    assert np.median(pycbc.mass_1) == pytest.approx(33.9, abs=0.15)

    (lal,) = import_events(real / "lalinference_posterior_samples.dat", distance_prior="euclidean")
    assert_allclose([lal.mass_1[0], lal.luminosity_distance[0]], [1.441907, 110.2559], rtol=1e-6)
    assert len(import_events(real / "pesummary_gw_asimov_ci.h5", label="fake-pe-2", **KNOWN)[0]) == 50
    assert "only 50 effective samples" in caplog.text
    assert import_events(real / "GW170817_GWTC-1.hdf5", counterpart=True)[0].fixed_sky


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("GW170817_GWTC-1.hdf5", "fixed sky position;"),
        ("bilby_pipe_result.json", "fixed sky position and distance"),
        ("lalinference_posterior_samples.dat", "--distance-prior"),
        ("pesummary_gw_asimov_ci.h5", "--label"),
        ("GW170817_noEM.txt", "the two masses"),
        ("GW170817_skymap.fits.gz", "numbasirens rank"),
    ],
)
def test_real_files_that_do_not_tell_enough(shared_data, name, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        import_events(shared_data / "real" / name)
