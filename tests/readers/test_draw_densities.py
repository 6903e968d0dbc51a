"""One set of injections has to come out the same whichever variables its density is written in."""

import h5netcdf
import h5py
import numpy as np
import pytest
from astropy import units
from astropy.cosmology import FlatLambdaCDM
from numpy.testing import assert_allclose

from numbasirens import Injections, InputError, import_injections, read_injections, write_injections
from tests.data import made_up
from tests.readers.writing import records, warnings_in, write_csv

COUNT = 400
YEAR = 31_557_600


def detector_frame(**source):
    z = source["z"]
    distance = FlatLambdaCDM(67.9, 0.3065).luminosity_distance(z).value
    return {"m1d": source["m1"] * (1 + z), "m2d": source["m2"] * (1 + z), "dL": distance}


def coordinates(m1, m2, z):
    chirp_mass = (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2
    named = {"mass_1_source": m1, "mass_2_source": m2, "redshift": z, "chirp_mass_source": chirp_mass}
    named |= {
        "mass_ratio": m2 / m1,
        "q": m1 / m2,
        "eta": m1 * m2 / (m1 + m2) ** 2,
        "total_mass_source": m1 + m2,
    }
    return named | detector_frame(m1=m1, m2=m2, z=z)


POINTS = np.random.default_rng(6).uniform([30, 10, 0.1], [50, 25, 0.9], (COUNT, 3)).T
VALUES = coordinates(*POINTS)
STEPPED = [coordinates(*(POINTS + 1e-6 * step[:, None])) for step in np.eye(3)]
LOG_PDRAW = -15 - POINTS[0] / 20  # in detector-frame masses and Mpc


def density_in(*names):
    """By finite differences, so that no Jacobian is shared with the reader."""

    def volume(names):
        return np.abs(np.linalg.det(np.array([[x[n] - VALUES[n] for n in names] for x in STEPPED]).T))

    return np.exp(LOG_PDRAW) * volume(("m1d", "m2d", "dL")) / volume(names)


def imported(columns, /, **keywords):
    np.save("set.npy", records(columns))
    return import_injections("set.npy", **{"total_generated": 1e5} | keywords)


def assert_is_the_set(injections):
    found = [injections.mass_1, injections.mass_2, injections.luminosity_distance]
    assert_allclose(found, [VALUES[name] for name in ("m1d", "m2d", "dL")], rtol=1e-5)
    assert_allclose(injections.log_pdraw, LOG_PDRAW, atol=1e-4)


def table(*names):
    return {name: VALUES[name] for name in names}


SOURCE = ("mass_1_source", "mass_2_source", "redshift")
RATIO = ("mass_1_source", "mass_ratio", "redshift")


@pytest.mark.parametrize(
    "names",
    [
        SOURCE,
        RATIO,
        ("mass_1_source", "q", "redshift"),
        ("m1d", "mass_ratio", "dL"),
        ("chirp_mass_source", "mass_ratio", "redshift"),
        ("chirp_mass_source", "eta", "redshift"),
        ("total_mass_source", "mass_ratio", "redshift"),
    ],
)
def test_a_density_is_in_the_table_s_own_columns(names, caplog):
    assert_is_the_set(imported(table(*names) | {"prior": density_in(*names)}))
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    "names",
    [SOURCE, RATIO, ("m1d", "m2d", "redshift"), ("dL", "mass_ratio", "mass_1_source"), ("m1d", "m2d", "dL")],
)
def test_a_prior_among_many_columns_is_asked_about(names):
    columns = table(*SOURCE, "mass_ratio", "m1d", "m2d", "dL") | {"prior": density_in(*names)}
    with pytest.raises(InputError, match="--density-frame"):
        imported(columns)
    with pytest.raises(InputError, match="--density-variables.*mass_1_source,mass_ratio,redshift"):
        imported(columns, density_frame="source")
    assert_is_the_set(imported(columns, density_variables=",".join(names)))


def test_any_other_density_beside_both_masses_is_in_them_with_a_warning(caplog):
    assert_is_the_set(imported(table(*SOURCE, "mass_ratio") | {"pdraw": density_in(*SOURCE)}))
    assert "pdraw is taken as a density in mass_1_source,mass_2_source,redshift" in caplog.text
    plain = {"m1": VALUES["m1d"], "m2": VALUES["m2d"], "log_pdraw": LOG_PDRAW}
    assert_is_the_set(imported(plain | table("dL", "redshift")))
    assert "are taken to be in the detector frame" in caplog.text


def test_gwpopulation_s_mass_1_is_in_the_source_frame():
    columns = {"mass_1": POINTS[0], "prior": density_in(*RATIO)} | table("mass_ratio", "redshift")
    assert_is_the_set(imported(columns))
    with pytest.raises(InputError, match="--density-frame"):
        imported(columns | table("dL"))
    in_detector = {"mass_1_detector": VALUES["m1d"], "prior": density_in("m1d", "mass_ratio", "dL")}
    assert_is_the_set(imported(columns | table("dL") | in_detector, density_frame="detector"))
    with pytest.raises(InputError, match="seems to be a mass ratio"):
        imported(
            table(*SOURCE, "mass_ratio") | {"prior": columns["prior"]},
            columns={"mass_2_source": "mass_ratio"},
        )


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("mass_1,mass_ration,z", "did you mean 'mass_ratio'"),
        ("mass_1,z", "two mass variables"),
        ("m1d,m2_src,z", "of one frame"),
        ("m1,q,z,chi_eff,chi_p", "the spins must be one of"),
        ("m1,q,z,a_1,a_2", "no column for a_1"),
    ],
)
def test_variables_that_cannot_be_used_are_refused(listed, message):
    with pytest.raises(InputError, match=message):
        imported(table(*RATIO) | {"prior": density_in(*RATIO)}, density_variables=listed)


@pytest.mark.parametrize("kind", ["a", "chi", "magnitudes", "aligned", "chi_eff", "gwtc-2"])
def test_spins_are_reweighted_to_the_events_prior(kind):
    """The weights must have a mean of 1, and give an aligned spin the prior's mean square, 0.99^2 / 9."""
    count, rng = 40_000, np.random.default_rng(7)
    sizes, cosines = rng.uniform(0, 1, (2, count)), rng.uniform(-1, 1, (2, count))
    columns, density, square = {
        "a": (
            {"a_1": sizes[0], "a_2": sizes[1], "cos_tilt_1": cosines[0], "cos_tilt_2": cosines[1]},
            1 / 4,
            None,
        ),
        "chi": (
            {"chi_1": sizes[0], "chi_2": sizes[1], "cos_tilt_1": cosines[0], "cos_tilt_2": cosines[1]},
            1 / 4,
            None,
        ),
        "magnitudes": ({"a_1": sizes[0], "a_2": sizes[1]}, 1, sizes[0] ** 2 / 3),
        "aligned": ({"chi_1": cosines[0], "chi_2": cosines[1]}, 1 / 4, cosines[0] ** 2),
        "chi_eff": ({"chi_eff": cosines[0]}, 1 / 2, cosines[0] ** 2 * 1.5**2 / 1.25),
        "gwtc-2": ({"spin1z": cosines[0], "spin2z": cosines[1]}, 1 / 4, cosines[0] ** 2),
    }[kind]
    square = (sizes[0] * cosines[0]) ** 2 if square is None else square
    mass, ones = np.linspace(30, 40, count), np.ones(count)
    spinless = {"mass_1": mass, "mass_ratio": ones / 2, "redshift": ones / 2, "prior": ones * 1e-3}
    without = imported(spinless)
    if kind == "gwtc-2":
        columns |= {
            "mass1_source": mass,
            "mass2_source": mass / 2,
            "redshift": ones / 2,
            "ifar_gstlal": 9 * ones,
        }
        with h5py.File("set.h5", "w") as file:
            file.create_group("injections").update(columns, sampling_pdf=1e-3 * density / mass)
        found = import_injections("set.h5", total_generated=1e5)
    else:
        found = imported(spinless | columns | {"prior": ones * 1e-3 * density})
    rows = np.searchsorted(without.mass_1, found.mass_1 * (1 - 1e-9))
    weights = np.exp(without.log_pdraw[rows] - found.log_pdraw)
    assert weights.sum() / count == pytest.approx(1, rel=0.03)
    assert (weights * square[rows]).sum() / count == pytest.approx(0.99**2 / 9, rel=0.03)


def test_spins_that_may_be_in_the_density_are_asked_about(caplog):
    spins = {name: np.linspace(0.1, 0.9, COUNT) for name in ("a_1", "a_2", "cos_tilt_1", "cos_tilt_2")}
    effective = {"chi_eff": spins["a_1"], "chi_p": spins["a_1"]}
    for columns in (
        table(*SOURCE) | spins | {"prior": density_in(*SOURCE)},
        table(*SOURCE) | spins | {"sampling_pdf": density_in(*SOURCE)},
        table(*RATIO) | effective | {"prior": density_in(*RATIO)},
    ):
        with pytest.raises(InputError, match="--density-variables"):
            imported(columns)
        assert_is_the_set(imported(columns, density_variables=list(columns)[:3]))
    assert_is_the_set(imported(table(*SOURCE) | spins | {"pdraw": density_in(*SOURCE)}))
    assert "such as mass_1_source,mass_2_source,redshift,a_1,a_2,cos_tilt_1,cos_tilt_2" in caplog.text


def test_an_lvk_set_without_spins_has_a_way_forward():
    columns = dict(zip(("mass1_source", "mass2_source", "redshift"), POINTS, strict=True))
    with h5py.File("set.h5", "w") as file:
        file["injections"] = records(columns | {"sampling_pdf": density_in(*SOURCE), "far": np.zeros(COUNT)})
        file.attrs["total_generated"] = 1e5
    with pytest.raises(InputError, match="--density-variables mass_1_source,mass_2_source,redshift"):
        import_injections("set.h5")
    assert_is_the_set(import_injections("set.h5", density_variables=SOURCE))


def test_gwinferno_s_injections_are_found_beside_its_events():
    columns = {"mass_1": POINTS[0], "prior": density_in(*RATIO)} | table("mass_ratio", "redshift")
    with h5netcdf.File("set.nc", "w") as file:
        for name in ("pe_data", "inj_data"):
            group = file.create_group(name)
            group.dimensions = {"param": 4, "row": COUNT}
            group.create_variable("param", ("param",), h5py.string_dtype())[:] = np.array(
                list(columns), object
            )
            variable = group.create_variable(
                "values", ("param", "row"), data=np.array(list(columns.values()))
            )
        variable.attrs.update(total_generated=1e5, analysis_time=1.5)
    injections = import_injections("set.nc")
    assert_is_the_set(injections)
    assert (injections.total_generated, injections.analysis_time) == (1e5, 1.5)


def write_set(layout, snr, ifar, **attributes):
    common = table("m1d", "m2d", "dL") | {"snr": snr, "ifar": ifar, "pini": np.exp(LOG_PDRAW)}
    with h5py.File("set.h5", "w") as file:
        file.attrs.update(total_generated=1e5, **attributes)
        if layout == "cumulative":
            early = ifar < 0
            spins = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
            columns = dict(zip(("mass1_source", "mass2_source", "redshift"), POINTS, strict=True))
            columns |= dict.fromkeys(spins, np.full(COUNT, 0.1))
            columns["lnpdraw_mass1_source_mass2_source_redshift_" + "_".join(spins)] = LOG_PDRAW
            columns["semianalytic_observed_phase_maximized_snr_net"] = np.where(early, snr, 0)
            columns["estimated_optimal_snr_net"] = np.where(early, 30, snr)
            file["events"] = records(columns | {"o4a_gstlal_far": np.where(early, np.inf, 1 / ifar)})
        else:
            file.update(common)
            if layout == "gwcosmo":
                file.move("dL", "dl")
    return "set.h5"


SNR, IFAR = np.random.default_rng(8).uniform([8.5, 0.1], [14, 8], (COUNT, 2)).T
EARLY = np.arange(COUNT) < 150


@pytest.mark.parametrize(
    ("layout", "mark"), [("gwcosmo", -1), ("table", -1), ("table", np.nan), ("table", 0)]
)
def test_runs_with_only_an_snr_and_runs_with_only_a_far_need_both_thresholds(layout, mark):
    path = write_set(layout, np.where(EARLY, SNR, mark), np.where(EARLY, mark, IFAR))
    found = import_injections(path, snr=10, far=0.25)
    assert_allclose(found.mass_1, VALUES["m1d"][np.where(EARLY, SNR > 10, IFAR > 4)])
    for keywords in ({"snr": 10}, {"far": 0.25}, {}):
        with pytest.raises(InputError, match="150 of its rows have only an SNR.*pass --snr and --far"):
            import_injections(path, **keywords)


def test_rows_with_both_pass_either_threshold_only_in_gwcosmo(caplog):
    both, either = ((SNR > 10) & (IFAR > 4)).sum(), ((SNR > 10) | (IFAR > 4)).sum()
    assert len(import_injections(write_set("table", SNR, IFAR), snr=10, far=0.25)) == both
    assert (
        len(import_injections(write_set("table", SNR, np.where(EARLY, np.nan, IFAR)), far=0.25))
        == ((IFAR > 4) & ~EARLY).sum()
    )
    assert len(import_injections(write_set("gwcosmo", SNR, -np.ones(COUNT)), snr=10)) == (SNR > 10).sum()
    assert not warnings_in(caplog)
    assert len(import_injections(write_set("gwcosmo", SNR, IFAR), snr=10, far=0.25)) == either
    assert f"{either - both} rows pass only one" in caplog.text
    assert len(import_injections("set.h5", snr=10, far=0.25, require_snr=True)) == both


def test_a_cumulative_set_can_require_an_snr(caplog):
    path = write_set("cumulative", SNR, np.where(EARLY, -1, IFAR))
    found = import_injections(path, snr=11, require_snr=True)
    assert_allclose(found.mass_1, VALUES["m1d"][(SNR > 11) & (EARLY | (IFAR > 1))])
    assert "estimated_optimal_snr_net, which has no noise" in caplog.text


@pytest.mark.parametrize("layout", ["gwcosmo", "table", "cumulative"])
def test_a_threshold_below_the_set_s_own_cut_draws_a_warning(layout, caplog):
    path = write_set(layout, np.where(EARLY, SNR, -1), np.where(EARLY, -1, IFAR))
    import_injections(path, snr=8.5, far=1)
    assert not warnings_in(caplog)
    import_injections(path, snr=8, far=1)
    assert "cut at an SNR of 8.5" in caplog.text


def test_searches_columns_find_a_table_s_rows(caplog):
    columns = table("m1d", "m2d", "dL") | {"log_pdraw": LOG_PDRAW}
    columns |= {"far_gstlal": np.where(EARLY, 1 / IFAR, np.inf), "ifar_mbta": np.where(EARLY, 0, IFAR)}
    assert len(imported(columns, far=0.25)) == (IFAR > 4).sum()
    imported(columns)
    assert "every row counts as found, although it has far_gstlal" in caplog.text
    imported({name: values[IFAR > 4] for name, values in columns.items()}, far=1)
    assert "cut at a FAR of 0.2" in caplog.text


def test_rows_that_vanish_or_repeat_are_counted(caplog):
    columns = table("m1d", "m2d", "dL") | {"log_pdraw": LOG_PDRAW, "snr": SNR + 5, "weight": 1.0 * ~EARLY}
    columns["snr"][-7:] = np.nan
    assert len(imported({name: np.append(x, x[200:230]) for name, x in columns.items()}, snr=13.5)) == 273
    for count in ("150 of zero weight", "7 rows have no SNR", "30 of the 273 found injections repeat"):
        assert count in caplog.text


@pytest.mark.parametrize(
    ("attributes", "years"),
    [
        ({"Tobs": 1.5}, 1.5),
        ({"analysis_time": 1.5}, 1.5),
        ({"analysis_time": 1.5 * YEAR}, 1.5),
        ({"analysis_time_s": YEAR // 2}, 0.5),
        ({"total_analysis_time": 2 * YEAR}, 2),
        ({"total_analysis_time": 0}, None),
        ({"analysis_time": 365}, None),
        ({}, None),
    ],
)
def test_the_analysis_time_is_kept_in_years(attributes, years, caplog):
    for layout in ("table", "cumulative"):
        import_injections(write_set(layout, SNR, IFAR, **attributes), far=1, output="e.h5", overwrite=True)
        assert read_injections("e.h5").analysis_time == years
    assert ("--analysis-time" in caplog.text) == (years is None and bool(attributes))
    assert import_injections("set.h5", analysis_time=3).analysis_time == 3
    assert ("--analysis-time 3 overrides" in caplog.text) == (years is not None)


def test_the_analysis_time_is_optional_and_outside_the_checksum():
    plain = made_up.injections()
    columns = {
        name: getattr(plain, name) for name in ("mass_1", "mass_2", "luminosity_distance", "log_pdraw")
    }
    timed = Injections(**columns, total_generated=1e4, analysis_time=730.5 * units.day)
    assert (plain.analysis_time, timed.analysis_time, timed.checksum()) == (None, 2, plain.checksum())
    write_injections("e.h5", timed)
    with h5py.File("e.h5") as file:
        assert file["injections"].attrs["analysis_time"] == 2
    write_csv("set.csv", columns | {"Tobs [days]": [182.625] * 100})
    assert import_injections("set.csv", total_generated=1e4).analysis_time == 0.5
    with pytest.raises(InputError, match="analysis_time must be positive"):
        Injections(**columns, total_generated=1e4, analysis_time=0)
