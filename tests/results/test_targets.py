import io

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import votable
from astropy.table import Table

from numbasirens.analysis.products import Ranking
from numbasirens.cli import main
from numbasirens.errors import InputError
from numbasirens.results.truth import true_hosts, truth_beside
from tests.results.made_up import AWKWARD_NAMES, cut, hosts_with, made_up_run


@pytest.mark.parametrize("ending", [".ecsv", ".vot"])
def test_target_lists_read_back_with_units(tmp_path, ending):
    run, path = made_up_run(), tmp_path / f"targets{ending}"
    run.write_targets(path, top=50)
    table = Table.read(path)
    assert len(table) == 50 + 40 + 50
    assert table["name"][:5].tolist() == [name.replace("\n", " ") for name in AWKWARD_NAMES]
    np.testing.assert_array_equal(SkyCoord.guess_from_table(table).dec.deg[50:90], run.hosts[1].dec)
    assert table["p_cumulative"][89] == pytest.approx(run.hosts[1].p_in)
    with pytest.raises(InputError, match="--overwrite"):
        run.write_targets(path)
    run.write_targets(path, "GW003", overwrite=True)
    assert len(Table.read(path)) == 0


def test_the_votable_is_valid_and_marks_its_positions(tmp_path):
    path, remarks = tmp_path / "targets.vot", io.StringIO()
    Ranking(hosts=[hosts_with([0.5, 0.25])], omega_m=0.3).write_targets(path)
    assert votable.validate(str(path), remarks), remarks.getvalue()
    table = votable.parse_single_table(path)
    assert table.get_field_by_id("ra").ucd == "pos.eq.ra;meta.main"
    assert [(x.name, x.content, x.value) for x in table.infos] == [
        ("p_miss", "GW1", "0.25"),
        ("p_rest", "GW1", "0.0"),
    ]


@pytest.mark.parametrize(("top", "rest"), [(1, 0.35), (100, 0.15), (None, 0.15)])
def test_a_target_list_states_what_it_leaves_out(top, rest, tmp_path):
    result = Ranking(hosts=[cut(hosts_with([0.4, 0.2, 0.1, 0.05]), 2)], omega_m=0.3)
    result.write_targets(tmp_path / "t.ecsv", top=top)
    table = Table.read(tmp_path / "t.ecsv")
    assert (table.meta["p_rest"]["GW1"], table["p_abs_error"][0]) == pytest.approx((rest, 0.008))
    assert table.meta["p_in_error"] == {"GW1": 0.004}


def test_a_name_like_a_formula_stays_text_in_ecsv(tmp_path):
    Ranking(hosts=[hosts_with([0.5], event="#1", names=["=1+1"])], omega_m=0.3).write_targets(
        tmp_path / "t.ecsv"
    )
    assert tuple(Table.read(tmp_path / "t.ecsv")["event", "name"][0]) == ("#1", "=1+1")


def test_the_report_command(tmp_path, capsys):
    made_up_run().save(tmp_path)
    (tmp_path / "report.html").unlink()
    assert (
        main(
            [
                "report",
                str(tmp_path),
                "--regime-n50",
                "77",
                "--event",
                "GW001",
                "--targets",
                str(tmp_path / "t.ecsv"),
            ]
        )
        == 0
    )
    assert 'value="77"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert set(Table.read(tmp_path / "t.ecsv")["event"]) == {"GW001"}
    for flags, message in [
        (["--output", str(tmp_path / "posterior.nc"), "--overwrite"], "ends in .html"),
        (["--regime-p-in", "50"], "between 0 and 1"),
        (["--truth", str(tmp_path / "events.csv")], "columns event and galaxy"),
    ]:
        assert main(["report", str(tmp_path), *flags]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        b"event,galaxy\na,12\nb,-1\n",
        "My hosts\r\n\r\nGalaxy ; Event;z\r\n12,0; a;1\r\n;;\r\n−1;b;2\r\n".encode("utf-16"),
        b'\xef\xbb\xbf"event"\t"galaxy"\n"a"\t12.0\nb\t-1',
    ],
)
def test_truth_as_people_save_it(tmp_path, content):
    (tmp_path / "truth.csv").write_bytes(content)
    assert true_hosts(tmp_path / "truth.csv", ["a", "b"]) == {"a": 12, "b": -1}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1.234", "line 2: galaxy must be"),
        ("a,1\na,2", "two different hosts"),
        ("b,1", "no true host for event 'a'"),
    ],
)
def test_bad_truth_is_refused(tmp_path, rows, message):
    (tmp_path / "truth.csv").write_text(f"event,galaxy\n{rows}\n")
    with pytest.raises(InputError, match=message):
        true_hosts(tmp_path / "truth.csv", ["a"])


def test_truth_is_found_beside_the_inputs_unless_it_is_newer_than_the_run(tmp_path):
    (truth := tmp_path / "truth.csv").write_text("event,galaxy\na,3\n")
    inputs = {"events_path": tmp_path / "events.h5", "catalog_path": tmp_path / "catalog.h5"}
    assert truth_beside(inputs, ["a"], before=truth.stat().st_mtime + 1) == {"a": 3}
    assert truth_beside(inputs, ["a"], before=truth.stat().st_mtime - 1) is None
    assert truth_beside(inputs | {"catalog_path": "/other/catalog.h5"}, ["a"], before=np.inf) is None
