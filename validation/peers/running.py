"""Running PyMC and CHIMERA, each by its own Python, and the traces kept from their long runs."""

import argparse
import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

from numbasirens.data import read_catalog, read_events
from validation.peers.problems import TRACES, WORK, problem, read_choices

HERE = Path(__file__).resolve().parent
CHECKSUMS = TRACES / "problems.json"

# Trace -> the peer, the problem and the settings that made it.
RECIPES = {
    "pymc-small-complete": ("pymc", "small-complete", "--backend CVM --tune 300 --draws 2000"),
    "pymc-small-incomplete": ("pymc", "small-incomplete", "--backend CVM --tune 400 --draws 3500 --thin 2"),
    # Fewer injections are noisier, so the variance cut is loosened in proportion.
    "pymc-paper-size-thinned": (
        "pymc",
        "paper-size-thinned",
        "--chains 1 --tune 300 --draws 3000 --variance-limit 30 --smooth",
    ),
    "chimera-as-released": ("chimera", "small-power-law-peak", ""),
    "chimera-matched": ("chimera", "small-power-law-peak", "--matched counts selection pixels"),
    "chimera-thinned": (
        "chimera",
        "power-law-peak-thinned",
        "--samples 500 --walkers 26 --burn-in 300 --steps 1500 --thin 5",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pymc-python", metavar="PYTHON", help="a Python that has PyMC")
    parser.add_argument("--chimera-python", metavar="PYTHON", help="a Python that has CHIMERA")
    parser.add_argument("--resample", action="store_true", help="make the kept traces of those peers anew")
    parser.add_argument("--work", type=Path, default=WORK, metavar="DIR", help="for problems and results")


def _command(args: argparse.Namespace, peer: str, *arguments: object) -> list[str]:
    return [getattr(args, f"{peer}_python"), str(HERE / f"{peer}_run.py"), *map(str, arguments)]


def kept_trace(args: argparse.Namespace, name: str) -> Path:
    """The path of a peer's trace, sampled again first if that was asked for."""
    peer, problem_name, settings = RECIPES[name]
    folder, path = problem(problem_name, args.work), TRACES / f"{name}.nc"
    recorded = json.loads(CHECKSUMS.read_text())
    if args.resample and getattr(args, f"{peer}_python"):
        subprocess.run(_command(args, peer, "sample", folder, path, *settings.split()), check=True)
        CHECKSUMS.write_text(json.dumps(recorded | {name: checksum(folder)}, indent=1) + "\n")
    elif recorded[name] != checksum(folder):
        print(f"warning: {problem_name} is not bit for bit what {path.name} was sampled on", file=sys.stderr)
    return path


def checksum(folder: Path) -> str:
    """Of a problem's data, priors and shells."""
    events, catalog = read_events(folder / "events.h5"), read_catalog(folder / "catalog.h5")
    parts = [events.checksum(), events.injections.checksum(), catalog.checksum(), read_choices(folder)]
    shells = "" if catalog.survey.complete else (folder / "shell_edges.txt").read_text()
    return hashlib.sha256(json.dumps([parts, shells]).encode()).hexdigest()[:16]


def measure_on_every_core(args: argparse.Namespace, peer: str, folder: Path, *settings: object) -> list[dict]:
    """Time a peer with one process on each core at once, as it would run its chains or its walkers."""
    outputs, running = [], []
    # Like numbasirens, the peers may keep compiled code from one run to the next.
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(args.work / "jax-cache")
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    for core in sorted(os.sched_getaffinity(0)):
        outputs.append(args.work / f"{peer}-core-{core}.json")
        command = _command(args, peer, "measure", folder, outputs[-1], "--seed", core, *settings)
        running.append(
            subprocess.Popen(command, preexec_fn=lambda core=core: os.sched_setaffinity(0, {core}))
        )
    if any([process.wait() for process in running]):  # noqa: C419 (wait for all of them)
        raise SystemExit(f"{peer} failed")
    return [json.loads(output.read_text()) for output in outputs]
