"""How long it takes to save a run, with its report, and to rank hosts from a sky map.

python -m validation.benchmarks.follow_up RUN_DIR [--skymap FILE --catalog FILE]

Saving is timed on the run as it is and with its candidates repeated up to a million, and set against the
run's own recorded time.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import numbasirens
from numbasirens.results.hosts import FLOAT_COLUMNS, EventHosts


def repeated(hosts: EventHosts, times: int) -> EventHosts:
    columns = {name: np.tile(getattr(hosts, name), times) for name in FLOAT_COLUMNS}
    columns["p_abs"] /= times
    return replace(hosts, galaxy=np.arange(len(hosts) * times), name=hosts.name * times, **columns)


def time_saving(run: numbasirens.Run, folder: Path) -> None:
    began = time.perf_counter()
    run.save(folder)
    seconds = time.perf_counter() - began
    sampling = run.attributes["warmup_seconds"] + run.attributes["sampling_seconds"]
    size = (folder / "report.html").stat().st_size / 1e6
    print(
        f"{len(run.hosts)} events, {sum(map(len, run.hosts)):,} candidates: saved in {seconds:.2f} s "
        f"({seconds / sampling:.0%} of the run); report.html {size:.1f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run")
    parser.add_argument("--skymap")
    parser.add_argument("--catalog")
    args = parser.parse_args()
    run = numbasirens.load_run(args.run)
    numbasirens.Likelihood  # noqa: B018 (`sample` has loaded the engine by the time that it saves)
    times = max(1, round(1e6 / sum(map(len, run.hosts))))
    with tempfile.TemporaryDirectory() as scratch:
        time_saving(run, Path(scratch, "as-it-is"))
        time_saving(
            replace(run, hosts=[repeated(hosts, times) for hosts in run.hosts]), Path(scratch, "million")
        )
        if args.skymap:
            command = ["rank", args.skymap, args.catalog, "--output", f"{scratch}/rank"]
            began = time.perf_counter()
            subprocess.run([sys.executable, "-m", "numbasirens", *command], check=True, capture_output=True)
            print(f"numbasirens rank, from start to exit: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
