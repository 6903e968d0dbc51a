"""How long it takes to save a run with its report, to answer what-ifs, and to rank hosts from a sky map.

python -m validation.benchmarks.follow_up [RUN_DIR] [--skymap FILE --catalog FILE] [--wide-catalog FILE]
    [--what-if RUN_DIR]

Saving is timed on the run as it is and with its candidates repeated up to a million, and set against the
run's own recorded time. `--wide-catalog` is ranked against a made-up map with a 90% area of 5,000 square
degrees at 1,000 Mpc; it is meant for tens of millions of galaxies.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table
from astropy_healpix import HEALPix
from scipy.stats import norm

import numbasirens
from numbasirens.results.hosts import FLOAT_COLUMNS, EventHosts


def repeated(hosts: EventHosts, times: int) -> EventHosts:
    columns = {name: np.tile(getattr(hosts, name), times) for name in FLOAT_COLUMNS}
    columns["p_abs"] /= times
    if hosts.p_abs_error is not None:
        columns["p_abs_error"] = np.tile(hosts.p_abs_error, times) / times
    galaxy, name = np.arange(len(hosts) * times), hosts.name * times
    return replace(hosts, galaxy=galaxy, name=name, n_candidates=0, **columns)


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


def write_wide_map(path: Path, area: float = 5000.0, mu: float = 1000.0, sigma: float = 300.0) -> Path:
    """A round map whose 90% region covers `area` square degrees."""
    pixels = HEALPix(128, order="nested")
    x = pixels.healpix_to_xyz(np.arange(pixels.npix))[0]
    probability = 10 ** (-2 * np.pi * (1 - x) * np.degrees(1) ** 2 / area)  # the cap's area is 2 pi (1 - x)
    distance_norm = 1 / ((mu**2 + sigma**2) * norm.cdf(mu / sigma) + mu * sigma * norm.pdf(mu / sigma))
    columns = np.broadcast_arrays(probability / probability.sum(), mu, sigma, distance_norm)
    names = ["PROB", "DISTMU", "DISTSIGMA", "DISTNORM"]
    Table(columns, names=names, meta={"ORDERING": "NESTED", "COORDSYS": "C"}).write(path)
    return path


def time_command(folder: Path, *arguments: object) -> None:
    """One command that writes a ranking to `folder`, from start to exit."""
    command = [sys.executable, "-m", "numbasirens", *map(str, arguments), "--output", str(folder)]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    with open(folder / "events.csv", encoding="utf-8") as file:
        candidates = sum(int(event["n_candidates"]) for event in csv.DictReader(file))
    print(
        f"{' '.join(map(str, arguments))}: {seconds:.1f} s and "
        f"{usage.ru_maxrss * (1 if sys.platform == 'darwin' else 1024) / 1e9:.2f} GB for {candidates:,} "
        f"candidates; report.html {(folder / 'report.html').stat().st_size / 1e6:.1f} MB",
        flush=True,
    )


def time_what_ifs(run: str, scratch: str) -> None:
    """Fix H0, and then rule out the first event's best host."""
    time_command(Path(scratch, "fixed"), "whatif", run, "--fix", "H0=70")
    with open(Path(run, "hosts.csv"), encoding="utf-8") as file:
        best = next(csv.DictReader(file))
    time_command(
        Path(scratch, "empty"), "whatif", run, "--event", best["event"], "--rule-out", best["galaxy"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", nargs="?")
    parser.add_argument("--skymap")
    parser.add_argument("--catalog")
    parser.add_argument("--wide-catalog")
    parser.add_argument("--what-if", metavar="RUN_DIR")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        # Commands come first, since a child's peak memory starts from its parent's.
        if args.skymap:
            time_command(Path(scratch, "rank"), "rank", args.skymap, args.catalog)
        if args.wide_catalog:
            wide = write_wide_map(Path(scratch, "wide.fits"))
            time_command(Path(scratch, "wide"), "rank", wide, args.wide_catalog)
        if args.what_if:
            time_what_ifs(args.what_if, scratch)
        if args.run:
            run = numbasirens.load_run(args.run)
            numbasirens.Likelihood  # noqa: B018 (`sample` has loaded the engine by the time that it saves)
            times = max(1, round(1e6 / sum(map(len, run.hosts))))
            time_saving(run, Path(scratch, "as-it-is"))
            million = replace(run, hosts=[repeated(hosts, times) for hosts in run.hosts])
            time_saving(million, Path(scratch, "million"))


if __name__ == "__main__":
    main()
