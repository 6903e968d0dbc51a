import astropy.units as u
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from numbasirens import (
    Event,
    Events,
    Injections,
    InputError,
    read_events,
    read_injections,
    write_catalog,
    write_events,
    write_injections,
)
from tests.data import made_up


def by_hand(path, change=lambda file: None):
    with h5py.File(path, "w") as file:
        file.attrs.update(format="numbasirens-events", format_version=1)
        for name, values in made_up.samples().items():
            file[f"events/A/{name}"] = values
        file["events/A"].attrs["distance_prior"] = "euclidean"
        change(file)
    return path


def test_a_round_trip_keeps_the_order_the_priors_and_the_injections(tmp_path):
    events = Events(
        [made_up.event("Z"), Event("Å b", **made_up.samples(seed=1), distance_prior="comoving")],
        made_up.injections(),
    )
    write_events(tmp_path / "new folder" / "e.h5", events)
    back = read_events(tmp_path / "new folder" / "e.h5")
    assert back.names == ["Z", "Å b"]
    assert back[1].distance_prior == "comoving"
    assert back.checksum() == events.checksum() != events[:1].checksum()
    assert read_injections(back.source).checksum() == events.injections.checksum()


def test_nothing_is_overwritten_unasked(tmp_path):
    path = tmp_path / "e.h5"
    write_events(path, [made_up.event()])
    with pytest.raises(InputError, match="--overwrite"):
        write_injections(path, made_up.injections())
    assert read_events(path).names == ["A"]
    write_events(path, [made_up.event("B")], overwrite=True)
    assert read_events(path).names == ["B"]


def test_swapped_masses_negative_ra_and_a_few_nans_give_the_clean_event(caplog):
    clean = made_up.samples()
    messy = {name: np.append(values, [np.nan, values[0]]) for name, values in clean.items()}
    messy["dec"][-1] = np.inf
    messy["mass_1"][:50], messy["mass_2"][:50] = clean["mass_2"][:50], clean["mass_1"][:50]
    messy["ra"] -= 2 * np.pi
    event = Event("A", **messy)
    for name, values in clean.items():
        assert_allclose(getattr(event, name), values)
    assert "left out 2 of 202" in caplog.text


def test_quantities_are_converted():
    clean = made_up.samples()
    given = clean | {
        "ra": np.degrees(clean["ra"]) * u.deg,
        "luminosity_distance": clean["luminosity_distance"] / 1e3 * u.Gpc,
    }
    event = Event("A", **given)
    assert_allclose([event.ra, event.luminosity_distance], [clean["ra"], clean["luminosity_distance"]])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("dec", np.degrees, "must be in radians"),
        ("ra", np.degrees, "must be in radians"),
        ("mass_2", np.negative, "must be positive"),
        ("mass_1", lambda x: x[:-1], "differ in length"),
        ("mass_1", lambda x: np.where(x > 35, np.nan, x), "no finite value of mass_1"),
        ("ra", lambda x: x.reshape(2, -1), "one-dimensional"),
        ("ra", lambda x: ["east"] * len(x), "real numbers"),
        ("luminosity_distance", lambda x: 0 * x + 40, "fixed distance"),
    ],
)
def test_bad_samples_are_refused(name, change, message):
    columns = made_up.samples()
    with pytest.raises(InputError, match=message):
        Event("A", **columns | {name: change(columns[name])})


def test_a_fixed_sky_needs_saying_and_survives_the_file(tmp_path):
    columns = made_up.samples() | {"ra": np.full(200, 3.4), "dec": np.full(200, -0.4)}
    with pytest.raises(InputError, match="fixed sky"):
        Event("A", **columns)
    write_events(
        tmp_path / "e.h5",
        [Event("A", **columns, fixed_sky=True), Event("B", **made_up.samples(), fixed_sky=True)],
    )
    assert [event.fixed_sky for event in read_events(tmp_path / "e.h5")] == [True, False]


def test_names_must_be_distinct_and_fit_in_hdf5():
    with pytest.raises(InputError, match="2 events are named A"):
        Events([made_up.event(), made_up.event()])
    with pytest.raises(InputError, match="cannot name an event"):
        made_up.event("a/b")


def test_a_copied_event_and_injections_in_gpc_draw_warnings(caplog):
    good = made_up.injections()
    Events([made_up.event("A"), made_up.event("B", seed=1)], good)
    assert not caplog.text
    Events([made_up.event("A"), made_up.event("B")])
    Injections(good.mass_1, good.mass_2, good.luminosity_distance / 1000, good.log_pdraw, 1e4)
    assert "B has the samples of A" in caplog.text
    assert "is it in Gpc" in caplog.text


def test_injections_may_swap_their_columns_but_not_some_rows():
    good = made_up.injections()
    rest = (good.luminosity_distance, good.log_pdraw, 1e4)
    assert Injections(good.mass_2, good.mass_1, *rest).checksum() == good.checksum()
    with pytest.raises(InputError, match="mass_2 exceeds mass_1 in 1 of"):
        Injections(good.mass_1, np.append(good.mass_2[1:], 99), *rest)
    with pytest.raises(InputError, match="missed injections too"):
        Injections(good.mass_1, good.mass_2, *rest[:2], 50)


def test_a_file_written_by_hand_in_other_ways_gives_the_same_event(tmp_path):
    columns = made_up.samples()
    with h5py.File(tmp_path / "e.h5", "w") as file:
        file.attrs.update(Format=np.bytes_("numbasirens-events "), format_version=np.array([1.0]))
        rows = np.rec.fromarrays(list(columns.values()), dtype=[(name.upper(), ">f8") for name in columns])
        file.create_dataset("Events/A", data=rows).attrs["distance_prior"] = [b"Euclidean"]
    event = read_events(tmp_path / "e.h5")[0]
    assert event.checksum() == read_events(by_hand(tmp_path / "clean.h5"))[0].checksum()
    assert_array_equal(event.ra, columns["ra"])


def _huge(file):
    for name in made_up.samples():
        file.create_dataset(f"events/B/{name}", (10**12,), "f8", chunks=(1000,))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 2), "format version 2.*upgrade"),
        (lambda file: file.attrs.pop("format"), "needs the root attribute format"),
        (lambda file: file["events/A"].attrs.pop("distance_prior"), "no attribute distance_prior"),
        (
            lambda file: file["events/A"].attrs.create("distance_prior", "euclidian"),
            "did you mean 'euclidean'",
        ),
        (lambda file: file.move("events/A/ra", "events/A/alpha"), "events/A has no column ra"),
        (lambda file: file.pop("events"), "holds no events"),
        (lambda file: file.create_group("injections"), "injections has no column mass_1"),
        (_huge, "beyond the limit"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=f"^{tmp_path}/e.h5: .*{message}"):
        read_events(by_hand(tmp_path / "e.h5", change))


def test_the_wrong_kind_of_file_is_refused(tmp_path):
    write_catalog(tmp_path / "c.h5", made_up.catalog())
    (tmp_path / "cut.h5").write_bytes(by_hand(tmp_path / "e.h5").read_bytes()[:3000])
    (tmp_path / "text").write_text("ra dec")
    (tmp_path / "empty").touch()
    for name, message in {
        "c.h5": "arguments swapped",
        "cut.h5": "truncated",
        "text": "not an HDF5 file",
        "empty": "is empty",
        "absent": "no such file",
        "": "is a folder",
    }.items():
        with pytest.raises(InputError, match=message):
            read_events(tmp_path / name)
