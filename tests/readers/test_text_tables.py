"""Text tables, as people save them and as they break."""

import bz2
import gzip
import lzma
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from numbasirens import InputError, import_catalog, import_events, import_injections
from numbasirens.readers.catalogs.coordinates import parse_sexagesimal
from numbasirens.readers.containers import identified
from numbasirens.readers.tables import delimited, open_table
from numbasirens.readers.tables.cells import parse_number

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
CLEAN = "name,ra,dec,z\nNGC 1,10.5,-3.25,0.01\nNGC 2,200.125,4.5,0.02\nNGC 3,7.0,0.5,0.03\n"
NUMBERS = [[10.5, 200.125, 7], [-3.25, 4.5, 0.5], [0.01, 0.02, 0.03]]


def read(content, texts=("name",)):
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    with (
        identified("table") as (file, kind),
        open_table("table", file, kind, {"name", "ra", "dec", "z"}) as table,
    ):
        batches = list(table.batches(["ra", "dec", "z"], texts))
    numbers = [np.concatenate([batch.numbers[name] for batch in batches]) for name in ("ra", "dec", "z")]
    return numbers, [cell for batch in batches for name in texts for cell in batch.texts[name].to_pylist()]


QUOTED = CLEAN.replace("NGC 1", '"NGC 1"').replace("NGC 2", '"NGC 2"').replace("NGC 3", '"NGC 3"')
SAVED_AS = {
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "title": "Galaxies of 2024, 3 rows\nMade by hand,,,\n\n" + CLEAN,
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "commented header": "# from a survey\n# " + CLEAN,
    "row commented out": CLEAN.replace("NGC 2", "#NGC 9,1.0,1.0,1.0\nNGC 2"),
    "empty rows": CLEAN.replace("\nNGC 2", "\n,,,\n\nNGC 2") + "\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "units and a rule": CLEAN.replace("z\n", "z\n,deg,deg,\n---,---,---,---\n"),
    "header again": CLEAN.replace("NGC 3", "name,ra,dec,z\nNGC 3"),
    "totals": CLEAN + "Total,217.625,1.75,0.06\n",
    "padding": CLEAN.replace(",", " , "),
    "aligned": QUOTED.replace(",", "    "),
    "aligned by tabs": QUOTED.replace(",", "\t").replace("\t7.0", "\t\t7.0"),
    "quoted decimal commas": 'name,ra,dec,z\nNGC 1,"10,5","-3,25","0,01"\n'
    'NGC 2,"200,125","4,5","0,02"\nNGC 3,7,"0,5","0,03"',
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "fortran exponent": CLEAN.replace("0.01", "1.0D-02"),
    "lead-in": "# Columns: " + CLEAN,
    "a line for each column": "# 1 name\n# 2 ra Right ascension\n# 3 dec\n# 4 z\n" + CLEAN.partition("\n")[2],
    "spaces in the last column": "ra dec z name\n10.5 -3.25 0.01 NGC 1\n"
    "200.125 4.5 0.02 NGC 2\n7 .5 .03 NGC 3",
    "markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in CLEAN.splitlines()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_ordinary_file_gives_the_clean_result(form):
    numbers, names = read(SAVED_AS[form])
    assert_array_equal(numbers, NUMBERS)
    assert [name.strip() for name in names] == ["NGC 1", "NGC 2", "NGC 3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "NGC 4,1.5", "line 5 has 2 of the table's 4 cells; is the file truncated"),
        (CLEAN + "NGC 4,1.5,2.5,0.1,9\n", "line 5 has 5 cells"),
        (CLEAN + "NGC 4,about 1,2.5,0.1\n", "line 5, column ra: 'about 1' is not a number"),
        (CLEAN + 'NGC 4,"1,234",2.5,0.1\n', "line 5, column ra: '1,234' is ambiguous"),
        (CLEAN + '"NGC 4,1,2.5,0.1\nNGC 5,1,2.5,0.1\n', "line 5 opens a quote"),
        ("ra,dec,z,name\n1,2,3,a\n#DIV/0!,2,3,b\n", "line 3, column ra"),
        (CLEAN.replace(".", ","), "line 1 names 4 columns, but the rows have 7"),
        ("name ra dec z type\nM1 1.5 2.5 0.1 E\nM22 1 2 0.2 S\nNGC 3 10 2 0.3 S0\n", "line 4 has 6 cells"),
        ("name ra dec z type\nNGC 1 1.5 2.5 0.1 E\nIC 22 100 2 0.2 S\n", "line 1 names 5 columns"),
        ("ra dec z name type\n1.5 2.5 0.1 M1 E\n1 2 0.2 M2 S\n10 2 0.3 Leo I dE\n", "line 4 has 6 cells"),
        ("name,ra,dec,z\n", "holds no table"),
        (gzip.compress(CLEAN.encode())[:-12], "truncated"),
        (b"PK\x03\x04 sheet", "spreadsheet"),
        ("<!DOCTYPE html><p>Not found", "download"),
        (b"1" * 3_500_000, "beyond the limit"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_broken_file_gets_its_cause(content, message):
    with pytest.raises(InputError, match=f"^table: .*{message}"):
        read(content)


def test_aligned_columns_take_the_fast_parser(monkeypatch):
    monkeypatch.delattr(delimited.DelimitedTable, "_parse_lines")
    numbers, _ = read(
        "ra dec z\r\n  10.5   -3.25 0.01 \r\n200.125 \t4.5  0.02\r\n   7  0.5  0.03  ", texts=()
    )
    assert_array_equal(numbers, NUMBERS)


def test_a_legacy_letter_is_read_and_reported(caplog):
    _, names = read(CLEAN.replace("NGC 1", "Côté").encode().replace(b"NGC 2", b"Ma\xefa"))
    assert names == ["Côté", "Maïa", "NGC 3"]
    assert "Windows-1252" in caplog.text


def test_line_numbers_hold_across_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 4096)
    rows = "NGC 1,10.5,-3.25,0.01\n" * 500
    with pytest.raises(InputError, match="line 1508,"):
        read(f"{CLEAN}{rows}\n# remark\n{rows}\n{rows}NGC 4,x,1,1\n")


finite = st.floats(-1e12, 1e12, allow_subnormal=False)


@settings(seeded, max_examples=120)
@given(
    rows=st.lists(st.tuples(finite, finite, st.one_of(finite, st.none())), min_size=1, max_size=6),
    repeats=st.sampled_from([1, 150]),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    title=st.sampled_from(["", "My galaxies\n", "# made today\n\n"]),
    missing=st.sampled_from(["null", "NaN", "N/A", "--"]),
    last_ending=st.booleans(),
    compressed=st.booleans(),
)
def test_any_table_reads_back_exactly(
    monkeypatch, rows, repeats, dialect, ending, encoding, title, missing, last_ending, compressed
):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 4096)
    delimiter, decimal = dialect
    rows = rows * repeats
    lines = [
        ["ra", "dec", "z"],
        *([missing if x is None else repr(x).replace(".", decimal) for x in row] for row in rows),
    ]
    text = title + "\n".join(map(delimiter.join, lines)) + "\n" * last_ending
    content = text.replace("\n", ending).encode(encoding)
    numbers, _ = read(gzip.compress(content) if compressed else content, texts=())
    assert_array_equal(numbers, np.array(rows, dtype=float).T)


@settings(seeded, max_examples=200)
@given(value=finite, form=st.sampled_from(["{!r}", "{:+.17e}", " {:.17G} ", "{:,.20f}"]))
def test_a_number_reads_back_under_either_decimal_mark(value, form):
    text = form.format(value)
    expected = float(text.replace(",", ""))
    assert parse_number(text, ".") == expected
    assert parse_number(text.translate(str.maketrans(".,", ",.")), ",") == expected


@settings(seeded, max_examples=100)
@given(
    sign=st.sampled_from(["", "+", "-", "\u2212"]),
    whole=st.integers(0, 23),
    minutes=st.integers(0, 59),
    seconds=st.floats(0, 59.9),
    marks=st.sampled_from(
        [(":", ":", ""), (" ", " ", ""), ("d", "m", "s"), ("h", "m", "s"), ("° ", "' ", '"')]
    ),
    in_hours=st.booleans(),
)
def test_a_sexagesimal_angle_reads_back(sign, whole, minutes, seconds, marks, in_hours):
    text = f"{sign}{whole:02}{marks[0]}{minutes:02}{marks[1]}{seconds:07.4f}{marks[2]}"
    hours = marks[0] == "h" or (in_hours and marks[0] in ": ")
    expected = (whole + minutes / 60 + seconds / 3600) * (15 if hours else 1) * (1 if sign in "+" else -1)
    assert_allclose(parse_sexagesimal("ra", pa.array([text, None]), in_hours), [expected, np.nan], atol=1e-6)


@settings(seeded, max_examples=100)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 1200),
            st.integers(0, 40),
            st.binary(max_size=4) | st.sampled_from([b",", b'"', b"\n", b"#", b"-", b"e99", b"nan"]),
        ),
        min_size=1,
        max_size=4,
    )
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_damaged_table_gives_a_sound_result_or_an_input_error(edits):
    rows = (
        f"G{i},{1 + i / 50},{i / 90},0.0{i + 10},0.001,1.{i},3{i % 9}.5,2{i % 7}.5,4{i}.5,-9.{i}\n"
        for i in range(24)
    )
    content = ("name,ra,dec,z,z_err,luminosity,m1,m2,distance,log_pdraw\n" + "".join(rows)).encode()
    for start, length, inserted in edits:
        content = content[:start] + inserted + content[start + length :]
    Path("table").write_bytes(content)
    with suppress(InputError):
        event = import_events("table", distance_prior="uniform", mass_prior="components")[0]
        assert np.isfinite(event.ra).all() and (event.mass_1 >= event.mass_2).all()
    with suppress(InputError):
        assert np.isfinite(import_injections("table", total_generated=99).log_pdraw).all()
    with suppress(InputError):
        catalog = import_catalog("table", output="c.h5", band="K", units={"ra": "deg"}, overwrite=True)
        assert sum(len(chunk.row) for chunk in catalog.chunks()) == len(catalog)
