"""Simulation-based calibration: analyse universes drawn from the prior, and compare with their truth.

    python validation/calibration.py --output validation/output/calibration
        [--universes 200] [--scheduler ADDRESS]

Each universe is saved as it finishes, so the same command carries on after an interruption. The exit
status is 1 if the sampler fails a check, or if the deliberately wrong model passes them all.
"""

import argparse
import pickle
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from tqdm import tqdm

sys.path.insert(0, str(Path(__file__).parent.parent))

from numbasirens.atomic import replacing  # noqa: E402
from validation import calibration_checks, calibration_figures  # noqa: E402
from validation.calibration_universes import KINDS, Outcome, analyse_universe  # noqa: E402


def collect(executor: Executor, folder: Path, count: int, **settings: int) -> dict[str, list[Outcome]]:
    """The first `count` universes of each kind; those not yet in `folder` are analysed on `executor`."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {(kind, i): folder / f"{kind}-{i:04d}.pickle" for i in range(count) for kind in KINDS}
    waiting = [key for key, path in paths.items() if not path.exists()]
    if waiting:
        outcomes = executor.map(partial(analyse_universe, **settings), *zip(*waiting, strict=True))
        for outcome, key in zip(tqdm(outcomes, "universes", len(waiting)), waiting, strict=True):
            with replacing(paths[key]) as temporary:
                temporary.write_bytes(pickle.dumps(outcome))
    return {kind: [pickle.loads(paths[kind, i].read_bytes()) for i in range(count)] for kind in KINDS}


@contextmanager
def open_executor(workers: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler:
        from distributed import Client

        with Client(scheduler) as client:
            yield client.get_executor()
        return
    executor = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--universes", type=int, default=200, help="of each kind of catalog")
    parser.add_argument("--workers", type=int, default=2, help="local processes")
    parser.add_argument("--scheduler", help="a Dask scheduler, whose workers can import this checkout")
    args = parser.parse_args()

    with open_executor(args.workers, args.scheduler) as executor:
        studies = collect(executor, args.output / "universes", args.universes)
    print(calibration_checks.describe(studies))
    calibration_figures.draw_ranks(studies, args.output / "calibration-ranks.png")
    calibration_figures.draw_reliability(studies, args.output / "calibration-hosts.png")
    return int(not calibration_checks.passes(studies))


if __name__ == "__main__":
    sys.exit(main())
