"""`numbasirens sample`."""

import argparse
import shlex
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numbasirens.cli import NOT_CONVERGED
from numbasirens.cli.options import add_model_arguments, model_keywords
from numbasirens.cli.targets import add_target_arguments, check_target_lists, given, write_target_lists
from numbasirens.errors import InputError


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# Flags that pass straight to `sample`: name, type, placeholder, help.
_GROUPS: dict[str, tuple[tuple[str, Any, str, str], ...]] = {
    "sampler": (
        ("chains", int, "N", "default: 4"),
        ("draws", int, "N", "draws per chain; default: until converged"),
        ("max_draws", int, "N", "the cap without --draws; default: 25000"),
        ("warmup", int, "N", "sweeps per chain before the first draw; default: 400"),
        ("thin", int, "N", "sweeps per stored draw; default: 1"),
        ("seed", int, "N", "default: random, and recorded"),
        ("threads", int, "N", "default: all cores"),
        ("scheduler", str, "ADDRESS", "run on this Dask cluster"),
    ),
    "approximations": (
        ("sky_level", float, "P", "credible level of the sky area searched for hosts; default: 0.999"),
        ("distance_level", float, "P", "the same in distance; default: 0.999"),
        ("distance_sigmas", float, "X", "search the mean distance +- this many standard deviations instead"),
        ("max_candidates", int, "N", "candidates in all, beyond which galaxies are summed; default: 1000000"),
        ("max_hosts", int, "N", "hosts listed for an event whose galaxies are summed; default: 1000"),
        ("max_components", int, "N", "most Gaussians fitted to one event; default: 40"),
        ("mixture_search", str, "NAME", "fast (default) or exhaustive"),
        ("variance_cut", _number_or_text, "X", "limit on the variance of N ln xi (default: 1), or 4N"),
    ),
}
_PASSED_ON = [flag[0] for flags in _GROUPS.values() for flag in flags]
_PASSED_ON += [
    "output",
    "taper",
    "sources_start_at_z_min",
    "spectra_keep_luminosity",
    "regime_p_in",
    "regime_n50",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("events", metavar="EVENTS", help="events.h5")
    parser.add_argument(
        "catalog", metavar="CATALOG", nargs="?", help="catalog.h5; without one, masses alone inform H0"
    )
    parser.add_argument("--output", metavar="DIR", default="numbasirens-run", help="default: %(default)s")
    parser.add_argument(
        "--resume", action="store_true", help="carry on, or extend, the run in the output folder"
    )
    add_model_arguments(parser)
    parser.add_argument("--taper", metavar="NAME", help="exponential (default) or cubic")
    parser.add_argument(
        "--sources-start-at-z-min",
        action=argparse.BooleanOptionalAction,
        help="whether an incomplete catalog's z_min bounds the sources too; default: as its file says",
    )
    parser.add_argument(
        "--spectra-keep-luminosity",
        action=argparse.BooleanOptionalAction,
        help="whether luminosities stay as listed under new spectra; default: they go as dL^2",
    )
    add_target_arguments(parser)
    for title, flags in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, kind, placeholder, text in flags:
            group.add_argument(_flag(name), type=kind, metavar=placeholder, help=text)


def run(args: argparse.Namespace) -> int:
    from numbasirens.analysis.sampling import sample
    from numbasirens.results.summary import draws_needed

    if args.targets and args.catalog is None:
        raise InputError("--targets lists host galaxies, so it needs a catalog")
    check_target_lists(args)
    with _terminate_as_interrupt():
        keywords = given(args, "resume", "overwrite", *_PASSED_ON)
        result = sample(args.events, args.catalog, **model_keywords(args), **keywords)
    write_target_lists(result, args)
    print(result.summary())
    print(f"\nResults are in {args.output}; start with report.html.")
    if draws := draws_needed(result):
        print(f"To extend the run:\n  {_extending_command(args, draws)}")
    return 0 if result.converged else NOT_CONVERGED


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _extending_command(args: argparse.Namespace, draws: int) -> str:
    """The command that was given, changed to resume until it has `draws`."""
    words = ["numbasirens", "sample", args.events, *[args.catalog] * (args.catalog is not None)]
    names = ["config", "injections", "mass_model", "rate", "fix", "prior", *_PASSED_ON]
    for name, value in given(args, *(name for name in names if name not in ("draws", "max_draws"))).items():
        if isinstance(value, bool):
            words.append(_flag(name if value else f"no_{name}"))
        else:
            words += [
                word
                for each in (value if isinstance(value, list) else [value])
                for word in (_flag(name), str(each))
            ]
    return shlex.join([*words, "--resume", "--draws", str(draws)])


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Let a batch system's SIGTERM save a checkpoint, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
