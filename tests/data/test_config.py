import pytest

from numbasirens import InputError
from numbasirens.data.config import read_config

TEXT = '# réglages\n[model]\nmass = "gaussian"\n\n[priors]\nepsilon = [-1, 2.5]\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace('"gaussian"', "\u201cgaussian\u201d")
        .replace("-1", "\u22121")
        .replace(" ", "\u00a0")
        .encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_settings(tmp_path, content):
    (tmp_path / "run.toml").write_bytes(content)
    assert read_config(tmp_path / "run.toml") == {
        "model": {"mass": "gaussian"},
        "priors": {"epsilon": [-1, 2.5]},
    }


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("gamma = 3,2", "decimal mark"),
        ("H0 = (40, 110)", r"\[low, high\]"),
        ("gamma = .5", "digit on each side"),
        ("mass = gaussian", "double quotes"),
        ("gamma: 3", "name = value"),
        ("epsilon = 1", "given twice"),
    ],
)
def test_a_slip_is_shown_with_its_line_and_the_fix(tmp_path, line, hint):
    (tmp_path / "run.toml").write_text(f"{TEXT}{line}\n")
    with pytest.raises(InputError, match=f"run.toml: .*line 7.*{hint}"):
        read_config(tmp_path / "run.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\x89HDF\r\n\x1a\n\0\0\0", "binary"), (b"#" * 2_000_000, "limit")],
    ids=["binary", "huge"],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "run.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "run.toml")
