"""`numbasirens crosscheck`: the main sampler against emcee on the marginal likelihood."""

import argparse

from numbasirens.cli import NOT_CONVERGED
from numbasirens.cli.compare import EXIT_STATUS, add_tolerance_argument
from numbasirens.cli.options import add_model_arguments, model_keywords
from numbasirens.cli.targets import given

_COUNTS = {
    "chains": "of the main sampler; default: 4",
    "draws": "per chain of the main sampler; default: until converged",
    "max_draws": "the cap without --draws",
    "walkers": "of emcee; default: 4 per parameter, and at least 32",
    "max_steps": "emcee stops here if it has not converged; default: 20000",
    "particles": "integration points per event in the likelihood; default: 2039",
    "seed": "default: random",
    "threads": "default: all cores",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("events", metavar="EVENTS", help="events.h5")
    parser.add_argument("catalog", metavar="CATALOG", help="catalog.h5")
    parser.add_argument(
        "--output", metavar="DIR", help="keep the run, emcee's draws and the overlay plot here"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    add_model_arguments(parser)
    for name, text in _COUNTS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", metavar="N", type=int, help=text)
    add_tolerance_argument(parser)


def run(args: argparse.Namespace) -> int:
    from numbasirens.checks.crosscheck import cross_check

    options = given(args, "output", "overwrite", "tolerance", *_COUNTS)
    result = cross_check(args.events, args.catalog, **model_keywords(args), **options)
    print(result.summary())
    if args.output:
        print(f"\nResults are in {args.output}; start with comparison.png.")
    if not result.agrees:
        return EXIT_STATUS[result.verdict]
    return 0 if result.converged else NOT_CONVERGED
