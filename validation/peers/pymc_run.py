"""Sample a problem with PyMC, or time PyMC on it. Run by the Python that has PyMC."""

import argparse
import json
import resource
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.blocking import DictToArrayBijection
from pymc.model.core import ValueGradFunction
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialDiagAdaptExp
from pymc_data import load_problem
from pymc_model import SirenModel
from pymc_step import HostGibbsMetropolis


def build(args: argparse.Namespace) -> SirenModel:
    choices = tomllib.loads((args.problem / "run.toml").read_text())["priors"]
    problem = load_problem(args.problem, tuple(choices["H0"]))
    return SirenModel(problem, choices, args.variance_limit, args.smooth)


def flatten(model: pm.Model, point: dict) -> np.ndarray:
    return DictToArrayBijection.map({var.name: point[var.name] for var in model.continuous_value_vars}).data


def compile_gradient(model: pm.Model, backend: str) -> ValueGradFunction:
    """The log density and its gradient as NumPy arrays: on JAX's own, NUTS's arithmetic is far slower."""
    gradient = model.logp_dlogp_function(ravel_inputs=True, mode=backend)
    compiled = gradient._pytensor_function
    compiled.trust_input = True
    gradient._pytensor_function = lambda position: [np.array(part) for part in compiled(position)]
    return gradient


def sample(args: argparse.Namespace) -> None:
    """Write an ArviZ trace. Its attribute `tuned` holds the last chain's end point, step size and metric."""
    siren = build(args)
    model = siren.model
    start = flatten(model, model.initial_point())
    # Scaling by draws and gradients together ("adapt_diag_grad") suits variables that the labels pin.
    metric = QuadPotentialDiagAdaptExp(
        len(start), start, alpha=0.02, use_grads=True, stop_adaptation=args.tune - 50
    )
    gradient = compile_gradient(model, args.backend)
    nuts = pm.NUTS(model.continuous_value_vars, potential=metric, model=model, logp_dlogp_func=gradient)
    hosts = HostGibbsMetropolis(siren, args.backend, args.seed)
    last, began = {}, time.process_time()

    def watch(trace: object, draw: Any) -> None:
        last.update(draw.point)
        spent = time.process_time() - began
        if draw.draw_idx % 100 == 0:
            print(
                f"draw {draw.draw_idx}: {draw.stats[1]['tree_size']} steps, {spent:.0f} s",
                flush=True,
            )
        if 0 < args.seconds < spent:
            raise KeyboardInterrupt  # PyMC then returns the draws so far

    trace = pm.sample(
        args.draws,
        tune=args.tune,
        chains=args.chains,
        cores=1,
        step=[hosts, nuts],
        model=model,
        random_seed=args.seed,
        initvals=[{"H0": h0} for h0 in 70 + 3 * (np.arange(args.chains) - (args.chains - 1) / 2)],
        var_names=[
            name for name in model.named_vars if name[0] != "_" and name not in ("events", "selection")
        ]
        + ["_candidate"],
        callback=watch,
        progressbar=False,
        compute_convergence_checks=False,
        compile_kwargs={"mode": "CVM"},
    )
    stats = trace.sample_stats
    tuned = {
        "point": {name: value.tolist() for name, value in last.items()},
        "step_size": float(stats["step_size_bar"][-1, -1]),
        "variances": metric.velocity(np.ones(len(start))).tolist(),
    }
    attributes = {
        "inference_library": "pymc",
        "inference_library_version": pm.__version__,
        "gradients_per_iteration": float(stats["n_steps"].mean()),
        "sampling_cpu_seconds": time.process_time() - began,
        "divergent_share": float(stats["diverging"].mean()),
        "iterations": stats["n_steps"].size,
        "tuned": json.dumps(tuned),
    }
    _write(
        args.output, siren, trace.posterior.to_dataset().isel(draw=slice(None, None, args.thin)), attributes
    )


def _write(path: Path, siren: SirenModel, draws: xr.Dataset, attributes: dict) -> None:
    """The hyperparameters, and `g`: the host's catalog row, or -1 if it is not listed."""
    rows = siren.problem.candidates["row"][siren.first + draws["_candidate"].values]
    rows = np.where(draws["s"], rows, -1) if "s" in draws else rows
    posterior = draws[[name for name in draws.data_vars if draws[name].ndim == 2]].astype("float32")
    posterior["g"] = ("chain", "draw", "event"), rows.astype("int32")
    posterior = posterior.assign_coords(event=siren.problem.names)
    posterior.attrs = attributes
    encoding = {name: {"zlib": True, "shuffle": True} for name in posterior.data_vars}
    posterior.to_netcdf(path, group="posterior", engine="h5netcdf", encoding=encoding)


def measure(args: argparse.Namespace) -> None:
    """Time gradients and whole iterations, continuing the tuned chain of a run with fewer injections."""
    began = time.perf_counter()
    siren = build(args)
    tuned = json.loads(xr.open_dataset(args.tuned, group="posterior").attrs["tuned"])
    model, point = siren.model, {name: np.array(value) for name, value in tuned["point"].items()}
    gradient = compile_gradient(model, args.backend)
    gradient.set_extra_values(point)
    position = flatten(model, point)
    nuts = pm.NUTS(
        model.continuous_value_vars,
        model=model,
        logp_dlogp_func=gradient,
        potential=QuadPotentialDiag(np.array(tuned["variances"])),
        step_scale=tuned["step_size"] * len(position) ** 0.25,
        adapt_step_size=False,
    )
    hosts = HostGibbsMetropolis(siren, args.backend, args.seed)
    if not np.isfinite(gradient(position)[0]):
        raise ValueError("the tuned chain ends where this problem's posterior is zero")
    hosts.step(point)
    figures = {
        "version": pm.__version__,
        "backend": args.backend,
        "setup_seconds": time.perf_counter() - began,
    }

    times = []
    for _ in range(30):
        began = time.perf_counter()
        gradient(position)
        times.append(time.perf_counter() - began)
    figures["gradient_seconds"] = float(np.median(times))

    began, steps = time.perf_counter(), []
    while time.perf_counter() - began < args.seconds:
        point, (stats,) = nuts.step(hosts.step(point)[0])
        steps.append(stats["tree_size"])
    if steps:
        figures["iterations"], figures["gradients_per_iteration"] = len(steps), float(np.mean(steps))
        figures["iteration_seconds"] = (time.perf_counter() - began) / len(steps)
    figures["peak_megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    args.output.write_text(json.dumps(figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["sample", "measure"])
    parser.add_argument("problem", type=Path, help="folder made by benchmark_problems.py")
    parser.add_argument("output", type=Path)
    parser.add_argument("--backend", choices=["JAX", "CVM", "NUMBA"], default="JAX")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--tune", type=int, default=500)
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--thin", type=int, default=1)
    parser.add_argument("--variance-limit", type=float, default=1.0)
    parser.add_argument("--tuned", type=Path, help="measure: the trace to continue")
    parser.add_argument("--seconds", type=float, default=0.0, help="time to spend on iterations")
    parser.add_argument("--smooth", action="store_true", help="interpolate P_comp between shells")
    args = parser.parse_args()
    {"sample": sample, "measure": measure}[args.task](args)


if __name__ == "__main__":
    main()
