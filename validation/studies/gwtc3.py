"""GWTC-3's 69 black-hole binaries without a catalog, with H0 fixed and free, beside gwpopulation (Linux).

    python -m validation.studies.gwtc3 [--gwpopulation-python PYTHON] [--only fixed|free] [--figure FILE]

Both codes run to convergence on all cores, one after the other. A rate is the lowest bulk effective sample
size over the time spent sampling, after warm-up.
"""

import argparse
import subprocess
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure

import numbasirens as ns
from numbasirens.model.mass import mass_model
from numbasirens.sampler.stopping import parameter_diagnostics
from validation.peers.problems import REAL, WORK

EVENTS = REAL / "gwtc3" / "events.h5"
MASS_MODEL, RANGES = "power-law-peak", {"m_max": (50, 200)}
SETUPS = {"fixed": 67.9, "free": (10, 200)}  # of H0


def ours(name: str, priors: dict, rate: str = "madau-dickinson") -> ns.Run:
    run = ns.sample(
        EVENTS,
        mass_model=MASS_MODEL,
        priors=RANGES | priors,
        rate=rate,
        seed=1,
        output=WORK / "gwtc3" / name,
        overwrite=True,
        progress=False,
    )
    print(f"\n## {name}\n\n{run.summary()}", flush=True)
    return run


def draw_figure(free: ns.Run, power_law: ns.Run, path: Path) -> None:
    """H0 and the masses from the run with H0 free, and the rate from the one with a power law."""
    figure = Figure(figsize=(10, 3), layout="constrained")
    hubble, masses, rates = figure.subplots(1, 3)
    hubble.hist(free.draws("H0"), 30, range=SETUPS["free"], density=True, color="C0")
    hubble.set(xlabel="$H_0$ (km/s/Mpc)", ylabel="Posterior density")
    mass, z, model = np.geomspace(3, 100, 300), np.linspace(0, 1.2, 50), mass_model(MASS_MODEL)
    draws = [{name: free.draws(name)[k] for name in free.bounds} for k in range(0, np.prod(free.shape), 10)]
    primary = [model.primary_density(each, mass) for each in draws]
    rate = power_law.draws("R0")[:, None] * (1 + z) ** power_law.draws("gamma")[:, None]
    for axes, x, curves in ((masses, mass, primary), (rates, z, rate)):
        low, median, high = np.quantile(curves, [0.05, 0.5, 0.95], axis=0)
        axes.fill_between(x, low, high, color="C0", alpha=0.3, linewidth=0)
        axes.semilogy(x, median, color="C0")
    masses.set(xlabel=r"$m_1$ ($M_\odot$)", ylabel=r"$p(m_1)$ ($M_\odot^{-1}$)", ylim=(1e-5, 0.5))
    rates.set(xlabel="Redshift", ylabel="Mergers (Gpc$^{-3}$ yr$^{-1}$)")
    figure.savefig(path, dpi=90)


def against_gwpopulation(name: str, run: ns.Run, python: str) -> None:
    trace, script = (
        WORK / "gwtc3" / f"gwpopulation-{name}.nc",
        Path(__file__).parents[1] / "peers" / "gwpopulation_run.py",
    )
    subprocess.run([python, script, EVENTS, trace, "--h0", name], check=True, stdout=subprocess.DEVNULL)
    with h5py.File(trace) as file:
        sizes = [parameter_diagnostics(file["posterior"][each][:])["ess_bulk"] for each in run.bounds]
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
    parser.add_argument("--figure", type=Path, help="draw the result here")
    args = parser.parse_args()
    # First, so that it pays for any compiling.
    power_law = ours("power-law-rate", {"H0": SETUPS["fixed"]}, rate="power-law")
    nearby = np.quantile(power_law.draws("R0") * 1.2 ** power_law.draws("gamma"), [0.05, 0.5, 0.95])
    print("Mergers per Gpc^3 and year at z = 0.2: {1:.1f}, with 90% in {0:.1f} to {2:.1f}".format(*nearby))
    for name in [args.only] if args.only else SETUPS:
        run = ours(name, {"H0": SETUPS[name]})
        if args.figure and name == "free":
            draw_figure(run, power_law, args.figure)
        if args.gwpopulation_python:
            against_gwpopulation(name, run, args.gwpopulation_python)


if __name__ == "__main__":
    main()
