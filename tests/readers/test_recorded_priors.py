"""What bilby, PESummary and PyCBC record of their priors is honoured, or refused."""

import io
import pickle

import h5py
import numpy as np
import pytest
from astropy import cosmology as models
from numpy.testing import assert_allclose, assert_array_equal

from numbasirens import InputError, import_events
from tests.data import made_up
from tests.readers.test_events import COMPONENTS, KNOWN, SQUARE, bilby, pesummary
from tests.readers.writing import warnings_in, write_csv

STOCK = {"srcmass1": "uniform", "srcmass2": "uniform", "comoving_volume": "uniform"}
PLAIN = {"mass1": "uniform", "mass2": "uniform", "distance": "uniform_radius"}
BILBY = COMPONENTS | {"luminosity_distance": SQUARE}


def bell(count=3000, **changed):
    rng = np.random.default_rng(4)
    centres = {"mass_1": (38, 2), "mass_2": (26, 2), "luminosity_distance": (1000, 150), "ra": (4, 0.05)}
    return {name: rng.normal(*x, count) for name, x in (centres | {"dec": (-0.4, 0.05)} | changed).items()}


def pycbc_names(samples):
    return dict(zip(["mass1", "mass2", "distance", "ra", "dec"], samples.values(), strict=True))


def pycbc(samples, *versions, extra="", **attributes):
    """As PyCBC writes it: each version of the settings is a pickled text buffer."""
    with h5py.File("p.hdf", "w") as file:
        file.attrs.update({"filetype": "posterior_file"} | attributes)
        file.create_group("samples").update(samples)
        for number, priors in enumerate(versions):
            text = "".join(f"[prior-{name}]\nname = {kind}\n" for name, kind in priors.items()) + extra
            file[f"config_file/{number}"] = np.frombuffer(pickle.dumps(io.StringIO(text)), "S1")
    return "p.hdf"


def test_pycbc_s_newest_settings_count():
    older = [PLAIN | {"distance": "uniform"}] * 10
    (event,) = import_events(pycbc(pycbc_names(made_up.samples()), *older, PLAIN), name="A")
    assert event.checksum() == made_up.event().checksum()


def test_pycbc_s_settings_are_never_unpickled(tmp_path):
    class MakesAFile:
        def __reduce__(self):
            return open, ("made", "w")

    pycbc(pycbc_names(bell()), variable_params=list(STOCK))
    with h5py.File("p.hdf", "a") as file:
        file["config_file/0"] = np.frombuffer(pickle.dumps(MakesAFile()), "S1")
    with pytest.raises(InputError, match="settings that cannot be read"):
        import_events("p.hdf")
    assert not (tmp_path / "made").exists()


def draws_in_a_box(kind):
    """Masses from a prior, kept within 20 < m2 < m1 < 60."""
    rng = np.random.default_rng(5)
    if kind == "log-uniform":
        masses = np.sort(np.exp(rng.uniform(np.log(20), np.log(60), (2, 40_000))), axis=0)[::-1]
    else:
        chirp_mass, inverse_ratio = rng.uniform(15, 55, 80_000), rng.uniform(1, 3, 80_000)
        masses = chirp_mass * (1 + inverse_ratio) ** 0.2 * np.array([inverse_ratio**0.4, inverse_ratio**-0.6])
    masses = masses[:, (masses[0] < 60) & (masses[1] > 20)]
    return bell(masses.shape[1]) | {"mass_1": masses[0], "mass_2": masses[1]}


@pytest.mark.parametrize(
    ("kind", "priors"),
    [
        ("log-uniform", {"mass1+mass2": "uniform_log10"}),
        ("inverse ratio", {"mchirp": "uniform", "q": "uniform\nmin-q = 1\nmax-q = 3"}),
        ("log-uniform", {"mass_1": "LogUniform(minimum=5)", "mass_2": "PowerLaw(alpha=-1, minimum=5)"}),
    ],
)
def test_power_laws_in_the_masses_become_flat(kind, priors):
    draws = draws_in_a_box(kind)
    if "mass_1" in priors:
        path = bilby("hdf5", draws, priors | {"luminosity_distance": SQUARE})
    else:
        path = pycbc(pycbc_names(draws), priors | {"distance": "uniform_radius"})
    (event,) = import_events(path)
    assert_allclose([event.mass_1.mean(), event.mass_2.mean()], [20 + 80 / 3, 20 + 40 / 3], rtol=0.008)


def test_pycbc_assumes_the_stock_prior_only_if_it_records_none(caplog):
    samples = pycbc_names(bell())
    with pytest.raises(InputError, match="records gaussian in srcmass1.*--mass-prior"):
        import_events(pycbc(samples, STOCK | {"srcmass1": "gaussian"}, variable_params=list(STOCK)))
    import_events("p.hdf", mass_prior="components")
    assert "although the file records gaussian" in caplog.text
    recorded = import_events(pycbc(samples, STOCK)).checksum()
    assert (
        import_events(pycbc(samples, variable_params=["srcmchirp", "q", "comoving_volume"])).checksum()
        == recorded
    )
    assert caplog.text.count("stores no settings") == 1


@pytest.mark.parametrize("name", ["Planck15", "WMAP9"])
def test_pycbc_s_comoving_volume_gives_the_distance(name):
    model, clean = getattr(models, name), bell(200)
    z = np.linspace(0.2, 0.201, 200)  # so narrow that no row is lost to reweighting
    samples = {
        "srcmass1": clean["mass_1"],
        "srcmass2": clean["mass_2"],
        "ra": clean["ra"],
        "dec": clean["dec"],
    }
    samples["comoving_volume"] = model.comoving_volume(z).value
    keyword = ", cosmology='WMAP9'" * (name == "WMAP9")
    transform = (
        f"[waveform_transforms-redshift]\nredshift = redshift_from_comoving_volume(comoving_volume{keyword})"
    )
    (event,) = import_events(pycbc(samples, STOCK, extra=transform))
    assert_allclose(event.luminosity_distance, model.luminosity_distance(z).value, rtol=2e-4)
    assert_allclose(event.mass_1, clean["mass_1"] * (1 + z), rtol=2e-4)


def test_logwt_weighs_only_rows_that_were_not_drawn_by_it(caplog):
    clean = bell()
    heavy = clean["mass_1"] > 38
    samples = pycbc_names(clean) | {"logwt": np.where(heavy, 0, -np.inf)}
    assert_array_equal(import_events(pycbc(samples, PLAIN))[0].mass_1, clean["mass_1"])
    (event,) = import_events(pycbc(samples, PLAIN, filetype="dynesty_file"))
    assert_array_equal(event.mass_1, clean["mass_1"][heavy])
    assert f"{(~heavy).sum():,} of 3,000 rows have no weight" in caplog.text
    assert not warnings_in(caplog)
    assert len(import_events(write_csv("e.csv", samples), **KNOWN)[0]) == heavy.sum()
    assert "logwt is applied as a weight" in caplog.text


def test_repeated_rows_are_counted(caplog):
    import_events(write_csv("e.csv", {name: np.tile(x, 3) for name, x in bell(300).items()}), **KNOWN)
    assert "600 of its 900 rows repeat" in caplog.text
    assert "only 300 effective samples" in caplog.text


def test_a_mass_frame_against_the_file_s_record_draws_a_warning(caplog):
    clean = bell()
    pycbc(pycbc_names(clean), PLAIN, remapped_params=[["primary_mass(srcmass1, srcmass2)", "mass1"]])
    assert np.median(import_events("p.hdf")[0].mass_1 / clean["mass_1"]) == pytest.approx(1.2, abs=0.01)
    assert_array_equal(import_events("p.hdf", mass_frame="detector")[0].mass_1, clean["mass_1"])
    assert "--mass-frame detector overrides source" in caplog.text
    import_events(bilby("json", clean, BILBY), mass_frame="source")
    assert "--mass-frame source overrides detector" in caplog.text


def test_a_sky_that_the_prior_has_localised_is_refused(caplog):
    samples = bell()
    boxed = {name: values[np.abs(samples["ra"] - 4) < 0.03] for name, values in samples.items()}
    no_sky = {name: values for name, values in pycbc_names(samples).items() if name not in ("ra", "dec")}
    for write in [
        lambda: bilby("json", boxed, BILBY | {"ra": "Uniform(minimum=3.97, maximum=4.03)"}),
        lambda: bilby("json", samples, BILBY | {"dec": "Gaussian(mu=-0.4, sigma=0.05)"}),
        lambda: pycbc(pycbc_names(boxed), PLAIN | {"ra+dec": "uniform_sky\nmin-ra = 3.97\nmax-ra = 4.03"}),
        lambda: pycbc(pycbc_names(samples), PLAIN | {"ra+dec": "fisher_sky"}),
        lambda: pycbc(no_sky, PLAIN, static_params=["ra", "dec"], ra=4.0, dec=-0.4),
    ]:
        with pytest.raises(InputError, match="a dark siren needs.*--counterpart"):
            import_events(write())
        assert import_events(write(), counterpart=True)[0].ra.mean() == pytest.approx(4, abs=0.01)
    import_events(bilby("json", samples, BILBY | {"ra": "Uniform(minimum=0, maximum=6.283)"}))
    assert not warnings_in(caplog)
    import_events(bilby("json", samples, BILBY | {"dec": "Cosine(minimum=-1.5708, maximum=0)"}))
    assert "keeps dec between -90 and 0 degrees" in caplog.text


@pytest.mark.parametrize(("limit", "cut"), [(1000, True), (1200, True), (1450, False), (5000, False)])
def test_a_posterior_that_its_prior_cuts_off_draws_a_warning(limit, cut, caplog):
    samples = bell()
    samples = {name: values[samples["luminosity_distance"] < limit] for name, values in samples.items()}
    import_events(
        bilby("json", samples, BILBY | {"luminosity_distance": f"PowerLaw(alpha=2, maximum={limit})"})
    )
    import_events(
        pycbc(pycbc_names(samples), PLAIN | {"distance": f"uniform_radius\nmax-distance = {limit}"})
    )
    assert (
        len(warnings_in(caplog))
        == caplog.text.count(f"cut off by its prior's upper limit, {limit}")
        == 2 * cut
    )


def test_limits_on_the_masses_and_of_a_mixed_label_count_too(caplog):
    import_events(
        bilby("json", made_up.samples(600), BILBY | {"mass_2": "Constraint(minimum=20, maximum=90)"})
    )
    assert "mass_2 is cut off by its prior's lower limit, 20" in caplog.text
    import_events(pesummary("a.h5", {"C00:Mixed": "", "C00:A": "PowerLaw(alpha=2, maximum=1500)"}))
    assert "luminosity_distance is cut off by its prior's upper limit" in caplog.text


@pytest.mark.parametrize(
    ("model", "recorded"),
    [
        (
            models.FlatwCDM(67.9, 0.3065, w0=-0.4),
            "FlatwCDM(H0=<Quantity 67.9 km / (Mpc s)>, Om0=0.3065, w0=-0.4)",
        ),
        (
            models.Flatw0waCDM(67.9, 0.3065, wa=1.5),
            {"H0": {"value": 67.9}, "Om0": 0.3065, "w0": -1.0, "wa": 1.5},
        ),
        (models.LambdaCDM(67.9, 0.3065, 0.1), "LambdaCDM(H0=67.9 km / (Mpc s), Om0=0.3065, Ode0=0.1)"),
    ],
)
def test_a_prior_s_own_cosmology_is_honoured(model, recorded):
    def quantiles(model):
        z = np.linspace(0.01, 2, 300)
        distance, volume = model.luminosity_distance(z).value, model.comoving_volume(z).value
        return np.interp(np.linspace(*np.interp([500, 7000], distance, volume), 20_000), volume, distance)

    prior = {"__name__": "UniformComovingVolume", "kwargs": {"cosmology": recorded}}
    samples = bell(20_000) | {"luminosity_distance": quantiles(model)}
    (event,) = import_events(bilby("hdf5", samples, COMPONENTS | {"luminosity_distance": prior}))
    expected = quantiles(models.FlatLambdaCDM(67.9, 0.3065)).mean()
    assert samples["luminosity_distance"].mean() != pytest.approx(expected, rel=1e-3)
    assert event.luminosity_distance.mean() == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    "recorded", ["'Mine'", "w0wzCDM(H0=70, Om0=0.3065, Ode0=0.7, w0=-1, wz=0.2)", "Mine(h=0.7)"]
)
def test_a_cosmology_that_is_not_known_is_refused(recorded):
    priors = COMPONENTS | {"luminosity_distance": f"UniformSourceFrame(cosmology={recorded})"}
    with pytest.raises(InputError, match="cosmology that is not known.*--distance-prior"):
        import_events(bilby("json", bell(100), priors))


@pytest.mark.parametrize(
    "labels",
    [
        ["C00:NRSur7dq4", "C00:IMRPhenomXPHM-SpinTaylor", "C00:SEOBNRv5PHM"],
        ["C00:IMRPhenomXPNR", "C00:SEOBNRv5PHM"],
        ["C00:SEOBNRv5PHM:LowSpin", "C00:SEOBNRv5PHM:HighSpin"],
        ["C00:IMRPhenomXPHM-SpinTaylor", "C00:Mixed"],
        ["C00:Mixed:LowSpin", "C00:Mixed:HighSpin", "C00:IMRPhenomXPHM-SpinTaylor:HighSpin"],
    ],
)
def test_gwtc5_s_labels_have_a_default(labels, caplog):
    (event,) = import_events(pesummary("a.h5", dict.fromkeys(labels, SQUARE)))
    assert_array_equal(event.mass_1, made_up.samples(seed=1)["mass_1"])
    assert (f"so {labels[1]} is used" in caplog.text) == ("Mixed" not in labels[1])
