"""The public API documents itself: every parameter is named, and the examples run."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import numbasirens as ns


def is_ours(function):
    return (getattr(function, "__module__", None) or "").startswith("numbasirens")


def public_objects():
    for name in ns.__all__:
        value = getattr(ns, name)
        yield name, value
        if inspect.isclass(value) and not issubclass(value, Exception):
            for member, inner in inspect.getmembers(value):
                function = inner.fget if isinstance(inner, property) else inner
                function = inner.func if isinstance(inner, cached_property) else function
                ours = inspect.isroutine(function) and is_ours(function)
                if ours and not member.startswith("_"):
                    yield f"{name}.{member}", function


def documented_parameters(docstring):
    """The names that head an entry in a numpydoc section of parameters or attributes."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    text = "\n".join(sections.get(title, "") for title in ("Parameters", "Other Parameters", "Attributes"))
    return set(re.findall(r"\w+", " ".join(re.findall(r"^[^\s:][^:\n]*", text, flags=re.MULTILINE))))


def test_every_public_parameter_is_documented():
    missing = []
    for name, value in public_objects():
        docstring = inspect.getdoc(value)
        if not docstring:
            missing.append(f"{name}: no docstring")
        elif not (inspect.isclass(value) and issubclass(value, Exception)):
            inherited = [inspect.getdoc(base) or "" for base in getattr(value, "__bases__", ())]
            known = {"self", "cls"}.union(*map(documented_parameters, [docstring, *inherited]))
            if absent := [each for each in inspect.signature(value).parameters if each not in known]:
                missing.append(f"{name}: {', '.join(absent)}")
    assert not missing, "\n".join(missing)


# The example of `sample` compiles the sampler, so it runs in tests/analysis/test_precompile.py.
@pytest.mark.parametrize("name", ["Catalog", "Likelihood", "Survey", "compare", "write_events"])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(ns, name))
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed
