import argparse
import inspect
import shlex

import pytest

import numbasirens
from numbasirens.cli import importing, main
from tests.data import made_up
from tests.readers.writing import write_csv


def run(command):
    return main(shlex.split(command))


def test_import_then_inspect(capsys):
    write_csv("GW190425_samples.csv", made_up.samples())
    write_csv("found.csv", made_up.samples(90) | {"lp": [-9] * 90})
    write_csv("galaxies.csv", made_up.galaxies())
    assert (
        run("import events GW190425_samples.csv -o e.h5 --distance-prior uniform --mass-prior components")
        == 0
    )
    assert run("import injections found.csv --output e.h5 --column log_pdraw=lp --total-generated 1e4") == 0
    assert (
        run("import catalog galaxies.csv --output c.h5 --alpha -1 --phi-star 0.01 --z-max 0.3 --complete")
        == 0
    )
    assert "distance prior uniform (as you said)" in capsys.readouterr().err
    assert run("inspect e.h5 c.h5") == 0
    shown = capsys.readouterr().out
    for fact in (
        "GW190425 ",
        "90 injections found of 10,000",
        "300 of them usable; complete",
        "redshifts 0 to 0.3",
    ):
        assert fact in shown


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("import events absent.h5 -o e.h5", "absent.h5: no such file"),
        ("import events galaxies.csv -o e.h5", "galaxies.csv: found no column for the two masses"),
        ("import injections galaxies.csv -o e.h5", "galaxies.csv: found no column for mass_1"),
        ("import catalog galaxies.csv -o e.h5 --column ra", "expected ROLE=COLUMN"),
        ("import catalog galaxies.csv -o . --band K", "is a folder"),
        ("inspect galaxies.csv", "numbasirens import"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, command, message):
    write_csv("galaxies.csv", made_up.galaxies())
    assert run(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_flags_are_the_functions_keywords():
    parser = argparse.ArgumentParser()
    importing.add_arguments(parser)
    for kind, command in parser._actions[-1].choices.items():
        keywords = inspect.signature(getattr(numbasirens, f"import_{kind}")).parameters
        assert {action.dest for action in command._actions} - {"help"} == set(keywords)
