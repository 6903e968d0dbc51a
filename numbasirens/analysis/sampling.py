"""`sample`: the whole analysis, from files or arrays to a finished run."""

import logging
import secrets
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from numbasirens import __version__
from numbasirens.analysis import driver
from numbasirens.analysis.inputs import CatalogLike, EventsLike, InjectionsLike, Inputs, load_inputs, prepare
from numbasirens.analysis.products import Run
from numbasirens.analysis.run_folder import RunFolder, claim_folder, problem_identity, settings_identity
from numbasirens.analysis.settings import Settings, load_settings
from numbasirens.analysis.workers import DaskWorkers, Workers, available_cores, dask_client, executor_of
from numbasirens.data.paths import PathLike
from numbasirens.errors import InputError
from numbasirens.prepare.problem import Problem
from numbasirens.results import assembly, cautions
from numbasirens.results.summary import counted
from numbasirens.sampler.progress import Kept, Progress
from numbasirens.sampler.stopping import Convergence
from numbasirens.sampler.warmup import require_enough_injections, round_lengths

_PLOTTED_SAMPLES = 2000
logger = logging.getLogger("numbasirens")


def sample(
    events: EventsLike,
    catalog: CatalogLike,
    *,
    injections: InjectionsLike = None,
    config: PathLike | None = None,
    output: PathLike | None = None,
    fix: Mapping[str, float] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    scheduler: Any = None,
    **settings: Any,
) -> Run:
    """Sample the posterior, and rank every event's hosts.

    `events`, `catalog` and `injections` are native files, or `Events`, `Catalog` and `Injections`.
    `settings` override `config`, a `run.toml`: `mass_model`, `priors`, `chains`, `draws`, `seed` and the
    others in docs/sampling.md. Without `draws` it runs until converged or until `max_draws`; see
    `Run.converged`. Files are written only if `output` names a folder. `scheduler` is a Dask client or its
    scheduler's address; without one the chains run on up to `threads` local threads.
    """
    began, chosen = time.perf_counter(), load_settings(config, fix, **settings)
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise InputError(f"threads must be a whole number from 1 up, not {threads!r}")
    inputs, threads = load_inputs(events, catalog, injections), threads or available_cores()
    require_enough_injections(len(inputs.events), len(inputs.injections), inputs.injections.total_generated)
    with ExitStack() as stack:
        folder = stack.enter_context(claim_folder(output, resume=resume, overwrite=overwrite))
        seeds = (chosen.seed, folder.saved_seed, secrets.randbelow(2**31))
        chosen = replace(chosen, seed=next(seed for seed in seeds if seed is not None))
        folder.identify(inputs.checksums() | settings_identity(chosen))
        if folder.saved and folder.saved.draws > (chosen.draws or np.inf):
            raise InputError(
                f"{output}: already holds {folder.saved.draws} draws per chain, more than {chosen.draws}"
            )
        client = stack.enter_context(dask_client(scheduler))
        stack.enter_context(
            threadpool_limits(1)
        )  # threaded BLAS would round differently on other core counts

        problem = prepare(inputs, chosen, workers=threads, executor=executor_of(client), progress=progress)
        folder.identify(problem_identity(problem))
        sizes = {"event": len(problem.event_names), "candidate host": problem.candidate_count}
        sizes |= {"injection": len(inputs.injections), "free parameter": len(problem.priors.free)}
        logger.info(f"{', '.join(counted(size, noun) for noun, size in sizes.items())}; seed {chosen.seed}")
        workers = stack.enter_context(
            closing(Workers(problem, threads) if client is None else DaskWorkers(problem, client))
        )
        timings = {"setup_seconds": time.perf_counter() - began}
        reached, convergence = _run_chains(workers, chosen, folder, timings, progress)
        run = _assemble(workers, inputs, chosen, reached, convergence, timings)
        if folder.path:
            run.save(folder.path, overwrite=True)
        return run


def _run_chains(
    workers: Workers, settings: Settings, folder: RunFolder, timings: dict[str, float], show: bool
) -> tuple[Progress, Convergence]:
    """Warm up and sample, with a progress bar and checkpoints."""
    latest, began, rounds = folder.saved, time.perf_counter(), round_lengths(settings.warmup)
    bar = tqdm(
        desc="starting (a first run compiles for a minute)",
        total=settings.warmup,
        unit=" sweeps",
        leave=False,
        disable=None if show else True,
    )

    def report(progress: Progress, goal: int = 0) -> None:
        nonlocal latest
        latest = progress
        # Until the search ends the input may yet be refused, and an old run must survive that.
        if not progress.tuning.soft_cut:
            folder.keep(progress)
        bar.set_description("sampling" if goal else "warming up", refresh=False)
        bar.total = settings.warmup + goal * settings.thin
        bar.update(sum(rounds[: progress.rounds]) + progress.draws * settings.thin - bar.n)

    try:
        latest = latest or driver.start(workers, settings)
        for progress in driver.warm_up(workers, settings, latest):
            report(progress)
        warm = time.perf_counter()
        latest, convergence = driver.draw(workers, settings, latest, report)
        timings |= {"warmup_seconds": warm - began, "sampling_seconds": time.perf_counter() - warm}
        folder.keep(latest, now=True)
        return latest, convergence
    except KeyboardInterrupt:
        if latest and folder.path and not latest.tuning.soft_cut:
            with suppress(OSError):
                folder.keep(latest, now=True)
                logger.info(f"{folder.path}: saved; the same command with --resume carries on")
        raise
    finally:
        bar.close()


def _assemble(
    workers: Workers,
    inputs: Inputs,
    settings: Settings,
    progress: Progress,
    convergence: Convergence,
    timings: dict[str, float],
) -> Run:
    problem, kept = workers.problem, Kept(*map(progress.joined, ("values", "sources", "status")))
    posterior, flat = assembly.named_draws(problem, kept.values), kept.values.reshape(kept.status.size, -1)
    probabilities = driver.host_probabilities(workers, settings, progress, kept)
    warnings = cautions.cut_warnings(kept.status) + cautions.coverage_warnings(problem, flat)
    warnings += cautions.edge_warnings(problem.priors, posterior) + cautions.input_warnings(problem)
    attributes = {"version": __version__, "seed": settings.seed, "settings": settings.to_json(), **timings}
    attributes |= {
        "sweeps": kept.status.size * settings.thin,
        "variance_cut_share": cautions.cut_share(kept.status),
    }
    attributes |= {f"{name}_path": path for name, path in inputs.paths.items()}
    attributes |= {f"{name}_checksum": checksum for name, checksum in inputs.checksums().items()}
    return Run(
        posterior=posterior,
        event_draws=assembly.event_draws(problem, kept.values, kept.sources),
        sample_stats=assembly.sample_stats(kept.status),
        hosts=assembly.event_hosts(problem, probabilities, inputs.catalog.names),
        fixed=problem.priors.fixed,
        bounds=problem.priors.bounds,
        mass_model=settings.mass_model,
        taper=settings.taper,
        omega_m=inputs.catalog.survey.omega_m,
        convergence=convergence,
        warnings=warnings,
        notes=_notes(problem, settings),
        completeness=assembly.completeness_table(problem, flat),
        event_samples=[_plotted_samples(event) for event in inputs.events],
        attributes=attributes,
        regime_p_in=settings.regime_p_in,
        regime_n50=settings.regime_n50,
    )


def _notes(problem: Problem, settings: Settings) -> list[str]:
    bright = [name for name in problem.event_names if name in settings.counterparts]
    if not bright:
        return []
    return [f"Known host for {', '.join(bright)}: any detected event's counterpart is taken to be findable."]


def _plotted_samples(event: Any) -> np.ndarray:
    rows = np.unique(np.linspace(0, len(event.ra) - 1, _PLOTTED_SAMPLES).astype(int))
    return np.column_stack(
        [np.degrees(event.ra[rows]), np.degrees(event.dec[rows]), event.luminosity_distance[rows]]
    )
