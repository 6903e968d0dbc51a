"""GWTC-3's 69 black-hole binaries without a catalog, with H0 fixed and free, beside gwpopulation (Linux).

    python -m validation.studies.gwtc3 [--gwpopulation-python PYTHON] [--only fixed|free]

Both codes run to convergence on all cores, one after the other. A rate is the lowest bulk effective sample
size over the time spent sampling, after warm-up.
"""

import argparse
import subprocess
from pathlib import Path

import h5py
import numpy as np

import numbasirens as ns
from numbasirens.sampler.stopping import parameter_diagnostics
from validation.peers.problems import CASES, WORK

EVENTS = CASES.parent / "real" / "gwtc3" / "events.h5"
SETUPS = {"fixed": 67.9, "free": (10, 200)}  # of H0
# The LVK's rate is a power law. Ours is one too, over these events' redshifts, when it peaks this far away.
POWER_LAW_RATE = {"z_peak": 100.0, "kappa": 30.0, "gamma": (-6, 10)}


def ours(name: str, priors: dict) -> ns.Run:
    run = ns.sample(
        EVENTS,
        mass_model="power-law-peak",
        priors={"m_max": (50, 200)} | priors,
        seed=1,
        output=WORK / "gwtc3" / name,
        overwrite=True,
        progress=False,
    )
    print(f"\n## {name}\n\n{run.summary()}", flush=True)
    return run


def against_gwpopulation(name: str, run: ns.Run, python: str) -> None:
    trace, script = (
        WORK / "gwtc3" / f"gwpopulation-{name}.nc",
        Path(__file__).parents[1] / "peers" / "gwpopulation_run.py",
    )
    subprocess.run([python, script, EVENTS, trace, "--h0", name], check=True, stdout=subprocess.DEVNULL)
    with h5py.File(trace) as file:
        sizes = [parameter_diagnostics(file["posterior"][each][:])["ess_bulk"] for each in run.posterior]
        facts = {key: np.ravel(value)[0] for key, value in file["posterior"].attrs.items()}
    own_sizes = [each["ess_bulk"] for each in run.convergence.parameters.values()]
    theirs, own = (
        min(sizes) / facts["sampling_wall_seconds"],
        min(own_sizes) / run.attributes["sampling_seconds"],
    )
    print(f"\n{ns.compare(run, trace).summary()}\n\ngwpopulation: {facts}")
    print("numbasirens:", {key: value for key, value in run.attributes.items() if key.endswith("_seconds")})
    print(
        f"Effective samples per second: {own:.0f} against {theirs:.2f}, or {own / theirs:.0f} times",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gwpopulation-python", metavar="PYTHON", help="a Python that has gwpopulation")
    parser.add_argument("--only", choices=SETUPS)
    args = parser.parse_args()
    ours(
        "power-law-rate", {"H0": SETUPS["fixed"]} | POWER_LAW_RATE
    )  # first, so that it pays for any compiling
    for name in [args.only] if args.only else SETUPS:
        run = ours(name, {"H0": SETUPS[name]})
        if args.gwpopulation_python:
            against_gwpopulation(name, run, args.gwpopulation_python)


if __name__ == "__main__":
    main()
