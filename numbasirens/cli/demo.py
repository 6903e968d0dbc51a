"""`numbasirens demo`: simulate a small universe and analyse it."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", metavar="DIR", help="keep the mock, the results and the report here")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="another seed, another universe")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier demo")


def run(args: argparse.Namespace) -> int:
    from numbasirens.analysis.demo import run_demo
    from numbasirens.checks.calibration import true_host_ranks
    from numbasirens.cli import NOT_CONVERGED

    mock, result = run_demo(args.output, seed=args.seed, overwrite=args.overwrite)
    ranks = true_host_ranks(result, mock.hosts)["rank"]
    truth = ", ".join(f"{name} = {mock.values[name]:g}" for name in result.posterior)
    print(f"{result.summary()}\n\nThe simulation had {truth}.")
    print(f"{len(ranks)} of its {len(mock.events)} hosts are listed, and {sum(ranks == 1)} came out first.")
    print(
        f"The mock, the tables and report.html are in {args.output}"
        if args.output
        else "Add --output DIR to keep the files and get a report."
    )
    return 0 if result.converged else NOT_CONVERGED
