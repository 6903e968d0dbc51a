"""Released names, arguments and flags keep working. `public.json` may only grow.

`python -m tests.compatibility.test_public_names` adds the new ones to it.
"""

import argparse
import inspect
import json
from dataclasses import fields
from pathlib import Path

import numbasirens
from numbasirens.analysis.settings import Settings
from numbasirens.cli import build_parser
from numbasirens.model.mass import MASS_MODELS
from numbasirens.model.priors import Priors
from numbasirens.results.hosts import EventHosts

PINNED = Path(__file__).with_name("public.json")


def arguments(function):
    """Positional arguments with their place, and keywords."""
    parameters = enumerate(inspect.signature(function).parameters.values())
    return [f"{place}:{x.name}" if x.kind == x.POSITIONAL_OR_KEYWORD else x.name for place, x in parameters]


def commands(parser, name):
    flags = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                yield from commands(subparser, f"{name} {command}")
        else:
            flags += action.option_strings or [f"{len(flags)}:{action.dest}"]
    yield name, flags


def public_surface():
    surface = dict(commands(build_parser(), "$ numbasirens"))
    objects = {name: getattr(numbasirens, name) for name in numbasirens.__all__} | {"EventHosts": EventHosts}
    for name, thing in objects.items():
        if inspect.isclass(thing) and issubclass(thing, Exception):
            surface[name] = []
            continue
        surface[name] = arguments(thing)
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_"):
                surface[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else []
    surface["settings"] = [f"{x.name}={'.'.join(x.metadata['place'])}" for x in fields(Settings)]
    return surface | {f"mass model {name}": list(Priors(model).layout) for name, model in MASS_MODELS.items()}


def test_nothing_public_has_gone():
    pinned, now = json.loads(PINNED.read_text()), public_surface()
    assert not set(pinned) - set(now)
    assert not {name: gone for name in pinned if (gone := set(pinned[name]) - set(now[name]))}


def test_everything_public_is_pinned():
    pinned = json.loads(PINNED.read_text())
    assert not {
        name
        for name, items in public_surface().items()
        if name not in pinned or set(items) - set(pinned[name])
    }


if __name__ == "__main__":
    merged = json.loads(PINNED.read_text())
    for key, items in public_surface().items():
        merged[key] = list(dict.fromkeys([*merged.get(key, []), *items]))
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(merged[key])}" for key in sorted(merged))
    PINNED.write_text(f"{{\n{lines}\n}}\n")
