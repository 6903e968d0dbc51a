"""Sample a problem with CHIMERA and emcee, or time CHIMERA on it. Run by the Python that has CHIMERA."""

import argparse
import json
import resource
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

import CHIMERA
import emcee
import h5netcdf
import numpy as np
from chimera_model import NAMES, build_likelihood

# name: (low, high, the simulated value, near which walkers start). The ranges are numbasirens's defaults.
DEFAULTS = {
    "H0": (20, 140, 70.0),
    "gamma": (0, 12, 3.2),
    "kappa": (0, 6, 3.0),
    "z_peak": (0, 5, 2.0),
    "alpha": (-4, 12, 3.4),
    "beta": (-2, 7, 1.1),
    "m_max": (30, 100, 87.0),
    "m_min": (2, 10, 5.1),
    "delta_m": (0, 10, 4.8),
    "lambda_peak": (0, 1, 0.04),
    "mu_g": (20, 50, 34.0),
    "sigma_g": (1, 10, 3.6),
}


def build(args: argparse.Namespace) -> tuple[dict[str, list[float]], Callable[[np.ndarray], float]]:
    """The free parameters' ranges, and the log-likelihood of their values."""
    priors = tomllib.loads((args.problem / "run.toml").read_text())["priors"]
    if priors["epsilon"] != 0:
        raise ValueError("this comparison needs epsilon = 0")
    choices = {name: priors.get(name, [low, high]) for name, (low, high, _) in DEFAULTS.items()}
    free = {name: choice for name, choice in choices.items() if isinstance(choice, list)}
    likelihood = build_likelihood(
        args.problem, free["H0"], kind=args.kind, matched=args.matched, samples=args.samples
    )

    def log_likelihood(point: np.ndarray) -> float:
        values = choices | dict(zip(free, point, strict=True))
        return float(likelihood(**{NAMES.get(name, name): float(value) for name, value in values.items()}))

    return free, log_likelihood


def sample(args: argparse.Namespace) -> None:
    """Write an ArviZ trace, with each walker as a chain."""
    free, log_likelihood = build(args)
    (low, high), calls = np.transpose(list(free.values())), []

    def log_posterior(point: np.ndarray) -> float:
        if (point <= low).any() or (point >= high).any():
            return -np.inf
        calls.append(None)
        value = log_likelihood(point)
        return value if np.isfinite(value) else -np.inf

    np.random.seed(args.seed)  # emcee takes its generator's state from NumPy's
    start = np.array([DEFAULTS[name][2] for name in free]) * np.random.normal(
        1, 0.03, (args.walkers, len(free))
    )
    # Mostly differential evolution, which emcee recommends over its default for harder posteriors.
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(args.walkers, len(free), log_posterior, moves=moves)
    state = sampler.run_mcmc(start, args.burn_in)
    sampler.reset(), calls.clear()
    sampler.run_mcmc(state, args.steps)

    draws, axes = sampler.get_chain(thin=args.thin).transpose(2, 1, 0), ("chain", "draw")
    with h5netcdf.File(args.output, "w") as file:
        group = file.create_group("posterior")
        group.dimensions = dict(zip(axes, draws.shape[1:], strict=True))
        for name, values, steps in zip(free, draws, sampler.get_autocorr_time(tol=0), strict=True):
            variable = group.create_variable(name, axes, data=values.astype("f4"), compression="gzip")
            variable.attrs["autocorrelation_time"] = steps
        group.attrs.update(
            inference_library=f"CHIMERA {CHIMERA.__version__} with emcee {emcee.__version__}",
            evaluations=len(calls),
            steps=args.steps,
        )


def measure(args: argparse.Namespace) -> None:
    """Time the likelihood."""
    began = time.perf_counter()
    free, log_likelihood = build(args)
    point = np.array([DEFAULTS[name][2] for name in free])
    if not np.isfinite(log_likelihood(point)):
        raise ValueError("the likelihood is zero at the simulated values")
    figures = {
        "version": CHIMERA.__version__,
        "kind": args.kind,
        "setup_seconds": time.perf_counter() - began,
    }
    began, times = time.perf_counter(), []
    while len(times) < 5 or time.perf_counter() - began < args.seconds:
        start = time.perf_counter()
        log_likelihood(point * np.random.normal(1, 0.01, len(point)))
        times.append(time.perf_counter() - start)
    figures["evaluation_seconds"] = float(np.median(times))
    figures["peak_megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    args.output.write_text(json.dumps(figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["sample", "measure"])
    parser.add_argument("problem", type=Path, help="folder made by benchmark_problems.py")
    parser.add_argument("output", type=Path)
    parser.add_argument("--kind", choices=["approximate", "marginalized"], default="approximate")
    parser.add_argument("--matched", nargs="*", choices=["counts", "selection", "pixels"], default=[])
    parser.add_argument("--samples", type=int, help="posterior samples per event; default: all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--walkers", type=int, default=8)
    parser.add_argument("--burn-in", type=int, default=60)
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--thin", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=0.0, help="measure: time spent on evaluations")
    args = parser.parse_args()
    {"sample": sample, "measure": measure}[args.task](args)


if __name__ == "__main__":
    main()
