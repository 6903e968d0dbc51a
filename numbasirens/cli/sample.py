"""`numbasirens sample`."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from numbasirens.cli import NOT_CONVERGED
from numbasirens.cli.options import add_model_arguments, model_keywords
from numbasirens.cli.targets import add_target_arguments, check_target_lists, given, write_target_lists


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("events", metavar="EVENTS", help="events.h5")
    parser.add_argument("catalog", metavar="CATALOG", help="catalog.h5")
    parser.add_argument("--output", metavar="DIR", default="numbasirens-run", help="default: %(default)s")
    add_model_arguments(parser)
    parser.add_argument("--chains", metavar="N", type=int, help="default: 4")
    parser.add_argument("--draws", metavar="N", type=int, help="draws per chain; default: until converged")
    parser.add_argument("--max-draws", metavar="N", type=int, help="the cap without --draws; default: 25000")
    parser.add_argument("--seed", metavar="N", type=int, help="default: random, and recorded")
    parser.add_argument(
        "--resume", action="store_true", help="carry on, or extend, the run in the output folder"
    )
    parser.add_argument("--threads", metavar="N", type=int, help="default: all cores")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add_target_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from numbasirens.analysis.sampling import sample

    check_target_lists(args)
    names = "output chains draws max_draws seed resume overwrite threads scheduler regime_p_in regime_n50"
    with _terminate_as_interrupt():
        result = sample(args.events, args.catalog, **model_keywords(args), **given(args, *names.split()))
    write_target_lists(result, args)
    print(result.summary())
    print(f"\nResults are in {args.output}; start with report.html.")
    return 0 if result.converged else NOT_CONVERGED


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
