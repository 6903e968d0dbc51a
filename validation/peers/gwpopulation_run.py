"""Sample events without a catalog by gwpopulation and NumPyro's NUTS. Run by the Python that has them.

That Python needs gwpopulation 1.4, jax, numpyro, unxt, arviz and h5netcdf. Each chain has a process on a core
of its own (Linux). The chains run in rounds until they have converged, and the trace is written after each.
Exit status 3 means that the time ran out first.
"""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import arviz as az
import gwpopulation
import jax
import jax.numpy as jnp
import numpy as np
from gwpopulation_model import OMEGA_M, Values, build_likelihood, evaluate
from jax.scipy.special import ndtr, ndtri
from numpyro.infer import NUTS
from numpyro.infer.util import ParamInfo

# name: (low, high, a value near which chains start). The ranges are numbasirens's defaults, except the
# wider ones of H0 and m_max.
PRIORS = {
    "H0": (10, 200, 70.0),
    "gamma": (0, 12, 3.2),
    "kappa": (0, 6, 3.0),
    "z_peak": (0, 5, 2.0),
    "alpha": (-4, 12, 3.4),
    "beta": (-2, 7, 1.1),
    "m_max": (50, 200, 87.0),
    "m_min": (2, 10, 5.1),
    "delta_m": (0, 10, 4.8),
    "lambda_peak": (0, 1, 0.04),
    "mu_g": (20, 50, 34.0),
    "sigma_g": (1, 10, 3.6),
}
FIXED_H0 = 67.9  # km/s/Mpc
VARIANCE_LIMIT = 1.0  # on the selection term of ln L alone
RHAT_LIMIT, LEAST_BULK_ESS = 1.01, 400
TREE_DEPTHS = (5, 8)  # in warm-up, where a poor metric makes long trajectories a waste, and after it


class Stage(NamedTuple):
    """One chain's warm-up, or one round of its sampling."""

    draws: list[Values]
    cpu_seconds: float

    @property
    def gradients(self) -> int:
        return sum(int(draw["n_steps"]) for draw in self.draws)


def free_names(args: argparse.Namespace) -> list[str]:
    return [name for name in PRIORS if name != "H0" or args.h0 == "free"]


def potential(position: jax.Array, quantities: Values) -> jax.Array:
    """Minus the log posterior.

    A trajectory that meets the variance cut ends there and counts as divergent. That keeps the target.
    """
    allowed = quantities["selection_variance"] < VARIANCE_LIMIT
    return jnp.where(allowed, position @ position / 2 - quantities["ln_likelihood"], jnp.inf)


class Chain:
    """NUTS with a dense metric, in coordinates where each uniform prior is a unit normal."""

    def __init__(self, args: argparse.Namespace, index: int) -> None:
        gwpopulation.set_backend("jax", enable_x64=args.bits == 64)
        np.random.seed(args.seed)  # gwpopulation shuffles the samples, and their order affects rounding
        self.likelihood = build_likelihood(args.events, FIXED_H0 if args.h0 == "fixed" else None)
        self.names = free_names(args)
        self.low, self.high, centre = jnp.array([PRIORS[name] for name in self.names]).T
        scatter = np.random.default_rng([args.seed, index]).normal(0, 0.1, len(self.names))
        start = ndtri((centre - self.low) / (self.high - self.low)) + scatter
        kernel = NUTS(
            potential_fn=lambda position: potential(position, self.quantities(position)),
            dense_mass=True,
            step_size=0.05,
            target_accept_prob=args.target_accept,
            max_tree_depth=TREE_DEPTHS,
        )
        self.describe = jax.jit(self.quantities).lower(start).compile()
        energy = potential(start, self.describe(start))
        if not np.isfinite(energy):
            raise ValueError(f"chain {index} starts where the posterior is zero")
        # A zero gradient misleads only the first step of warm-up, and spares NumPyro a slow compilation.
        first = ParamInfo(z=start, potential_energy=energy, z_grad=jnp.zeros_like(start))
        self.state = kernel.init(jax.random.fold_in(jax.random.key(args.seed), index), args.warmup, first)
        # One compilation serves warm-up and sampling: the state's counter ends the adaptation.
        self.advance = jax.jit(lambda state: kernel.sample(state, (), {})).lower(self.state).compile()

    def quantities(self, position: jax.Array) -> Values:
        """The hyperparameters at a position, with ln L and its Monte Carlo variances."""
        values = dict(zip(self.names, self.low + (self.high - self.low) * ndtr(position), strict=True))
        return values | evaluate(self.likelihood, {"H0": FIXED_H0} | values)

    def draw(self) -> Values:
        state = self.state = self.advance(self.state)
        statistics = {
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }
        return jax.device_get(self.describe(state.z) | statistics)


chain: Chain  # each worker process keeps its own between rounds


def start_chain(args: argparse.Namespace, index: int) -> float:
    """Build and compile this process's chain. Return the CPU seconds so far, imports included."""
    global chain
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[index % len(cores)]})  # before JAX sizes its pool of threads
    chain = Chain(args, index)
    return time.process_time()


def run_chain(most_draws: float, seconds: float) -> Stage:
    """Advance this process's chain until either limit is reached."""
    deadline, began, draws = time.perf_counter() + seconds, time.process_time(), []
    while len(draws) < most_draws and time.perf_counter() < deadline:
        draws.append(chain.draw())
    return Stage(draws=draws, cpu_seconds=time.process_time() - began)


def as_trace(names: list[str], rounds: list[list[Stage]]) -> az.InferenceData:
    """The draws of all rounds, with every chain cut to the shortest one's length."""
    chains = [[draw for stage in stages for draw in stage.draws] for stages in zip(*rounds, strict=True)]
    length = min(map(len, chains))
    columns = {
        key: np.array([[draw[key] for draw in draws[:length]] for draws in chains]) for key in chains[0][0]
    }
    posterior = {name: columns.pop(name).astype(float) for name in names}
    return az.from_dict(posterior=posterior, sample_stats=columns)


def costs(label: str, stages: list[Stage], wall_seconds: float) -> dict[str, float]:
    """What a phase took. All but the wall time are summed over the chains."""
    return {
        f"{label}_wall_seconds": wall_seconds,
        f"{label}_cpu_seconds": sum(stage.cpu_seconds for stage in stages),
        f"{label}_gradients": sum(stage.gradients for stage in stages),
        f"{label}_iterations": sum(len(stage.draws) for stage in stages),
    }


def settings(args: argparse.Namespace) -> Values:
    """The versions and the set-up, as attributes of the trace."""
    return {
        "inference_library": "gwpopulation",
        "inference_library_version": version("gwpopulation"),
        **{f"{package}_version": version(package) for package in ("numpyro", "jax", "wcosmo")},
        "events_file": args.events.name,
        "h0": "free" if args.h0 == "free" else f"fixed at {FIXED_H0}",
        "omega_m": OMEGA_M,
        "prior_ranges": ", ".join(f"{name} {list(PRIORS[name][:2])}" for name in free_names(args)),
        "variance_limit": VARIANCE_LIMIT,
        "float_bits": args.bits,
        "target_accept": args.target_accept,
        "seed": args.seed,
    }


def sample(args: argparse.Namespace, workers: list[ProcessPoolExecutor]) -> bool:
    """Warm up, then sample in rounds. Return whether the chains converged."""
    began = time.perf_counter()

    def run_all(most_draws: float, seconds: float) -> list[Stage]:
        jobs = [worker.submit(run_chain, most_draws, seconds) for worker in workers]
        return [job.result() for job in jobs]

    jobs = [worker.submit(start_chain, args, index) for index, worker in enumerate(workers)]
    attributes = settings(args) | {"setup_cpu_seconds": sum(job.result() for job in jobs)}
    compiled = time.perf_counter()
    attributes["setup_wall_seconds"] = compiled - began
    print(f"compiled after {compiled - began:.0f} s", flush=True)

    warmup = run_all(args.warmup, np.inf)
    warmed = time.perf_counter()
    attributes |= costs("warmup", warmup, warmed - compiled)
    print(
        f"warmed up after {warmed - began:.0f} s and {attributes['warmup_gradients']} gradients", flush=True
    )

    rounds, sampling_seconds = [], 0.0
    while True:
        # Rounds are set in seconds, so that no chain waits for another. Writing is left out of the timing.
        round_began = time.perf_counter()
        rounds.append(run_all(np.inf, args.round_seconds))
        sampling_seconds += time.perf_counter() - round_began

        trace = as_trace(free_names(args), rounds)
        summary = az.summary(trace, round_to="none")[["mean", "sd", "r_hat", "ess_bulk", "ess_tail"]]
        converged = bool(((summary["r_hat"] < RHAT_LIMIT) & (summary["ess_bulk"] >= LEAST_BULK_ESS)).all())
        attributes |= costs("sampling", [stage for stages in rounds for stage in stages], sampling_seconds)
        trace.posterior.attrs = attributes | {"converged": int(converged)}
        partial = args.output.with_name(args.output.name + ".partial")
        trace.to_netcdf(partial, engine="h5netcdf")
        partial.replace(args.output)

        elapsed = time.perf_counter() - began
        print(
            f"{elapsed:.0f} s: {trace.posterior.sizes['draw']} draws per chain, "
            f"R-hat {summary['r_hat'].max():.3f}, bulk ESS {summary['ess_bulk'].min():.0f}, "
            f"{float(trace.sample_stats['diverging'].mean()):.1%} divergent",
            flush=True,
        )
        if converged or elapsed >= 60 * args.max_minutes:
            print(summary.round(3).to_string(), "converged" if converged else "not converged", sep="\n")
            return converged


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=Path, help="a native events file with injections")
    parser.add_argument("output", type=Path, help="the ArviZ trace to write")
    parser.add_argument("--h0", choices=["fixed", "free"], required=True)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--chains", type=int, default=2, help="at least two; one for each core is fastest")
    parser.add_argument("--warmup", type=int, default=300)
    parser.add_argument("--target-accept", type=float, default=0.7)
    parser.add_argument("--bits", type=int, choices=[32, 64], default=32, help="of floating-point numbers")
    parser.add_argument("--round-seconds", type=float, default=20.0)
    parser.add_argument("--max-minutes", type=float, default=60.0, help="checked after each round")
    args = parser.parse_args()
    if not args.events.is_file() or not args.output.parent.is_dir():
        parser.error(f"the file {args.events} and the folder {args.output.parent} must both exist")
    context = multiprocessing.get_context("spawn")  # JAX does not survive a fork
    with ExitStack() as stack:
        workers = [stack.enter_context(ProcessPoolExecutor(1, context)) for _ in range(args.chains)]
        converged = sample(args, workers)
    sys.exit(0 if converged else 3)


if __name__ == "__main__":
    main()
