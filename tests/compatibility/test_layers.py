"""Imports run one way, and the guide to adding a mass model works as written."""

import ast
import re
from pathlib import Path

import pytest

import numbasirens
from numbasirens.model.mass import MASS_MODELS
from tests.engine import toy

PACKAGE = Path(numbasirens.__file__).parent
LAYERS = [
    "errors atomic caching __version__",
    "compiling",
    "model",
    "data",
    "readers simulate",
    "prepare",
    "sampler",
    "results",
    "settings workers",
    "inputs driver run_folder",
    "analysis likelihood",
    "ensemble",
    "crosscheck demo follow_up",
    "cli",
    "__main__ __init__",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("numbasirens"):
            parts = node.module.split(".")[1:]
            yield from parts[:1] or [alias.name for alias in node.names]


def test_imports_run_one_way():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        upward += [
            (path.name, part) for part in imported_parts(path) if part != own and LEVEL[part] >= LEVEL[own]
        ]
    assert not upward


def test_the_guide_to_adding_a_mass_model(monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    module = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], module)
    monkeypatch.setitem(MASS_MODELS, "power-law", module["MODEL"])
    density = module["MODEL"].density({"slope": 2.0}, 20.0, 10.0)
    assert density == pytest.approx(20.0**-2 / (1 / 5 - 1 / 80) / 15, rel=1e-4)
    keywords = toy.settings_with({"slope": (-4, 12)}, "power-law", draws=200, warmup=64, seed=1)
    run = numbasirens.sample(toy.make_events(), toy.make_catalog(), **keywords)
    assert run.sample_stats["acceptance_rate"].mean() > 0.6
    assert 1 < run.draws("slope").mean() < 5
