"""Every event's mixture: from the disk cache, or fitted in parallel."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from importlib.metadata import version
from multiprocessing import current_process
from pathlib import Path

import numpy as np
from tqdm import tqdm

from numbasirens.data import Event
from numbasirens.prepare.mixture import Mixture
from numbasirens.runtime.files import cache_directory, replacing

DEFAULT_MAX_COMPONENTS = 40
_WORTH_PROCESSES = 6  # fewer fits end before the processes have started
_ARRAYS = ("frame", "weights", "means", "choleskys")


def fit_mixtures(
    events: Sequence[Event],
    *,
    max_components: int = DEFAULT_MAX_COMPONENTS,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Mixture]:
    """One mixture per event. Missing fits run on `executor`, or else on up to `workers` processes."""
    method = hashlib.sha256(f"{max_components} {version('scikit-learn')}".encode())
    for name in ("fitting.py", "coordinates.py"):
        method.update(Path(__file__).with_name(name).read_bytes())
    paths = [_cache_path(event, method.digest()) for event in events]
    mixtures = {index: found for index, path in enumerate(paths) if (found := _load(path))}
    if missing := [index for index in range(len(events)) if index not in mixtures]:
        fits = _fit([events[index] for index in missing], max_components, workers, executor)
        bar = tqdm(fits, "fitting events", len(missing), leave=False, disable=None if progress else True)
        for mixture, index in zip(bar, missing, strict=True):
            mixtures[index] = mixture
            _store(paths[index], mixture)
    return [mixtures[index] for index in range(len(events))]


def _fit(
    events: list[Event], max_components: int, workers: int, executor: Executor | None
) -> Iterator[Mixture]:
    # scikit-learn takes a second to import, which a run with cached fits need not pay.
    from joblib.externals.loky import ProcessPoolExecutor  # unlike the standard one, needs no main guard

    from numbasirens.prepare.fitting import fit_mixture

    arguments = events, [max_components] * len(events)
    if executor is not None:
        yield from executor.map(fit_mixture, *arguments)
    elif workers == 1 or len(events) < _WORTH_PROCESSES or current_process().daemon:
        yield from map(fit_mixture, *arguments)
    else:
        pool = ProcessPoolExecutor(min(workers, len(events)))
        try:
            yield from pool.map(fit_mixture, *arguments)
        finally:
            pool.shutdown(kill_workers=True)  # idle workers would hold their memory while the chains run


def _cache_path(event: Event, method: bytes) -> Path:
    digest = hashlib.sha256(method)
    for column in (event.mass_1, event.mass_2, event.luminosity_distance, event.ra, event.dec):
        digest.update(column.tobytes())
    return cache_directory("mixtures") / f"{digest.hexdigest()}.npz"


def _load(path: Path) -> Mixture | None:
    try:
        with open(path, "rb") as file, np.load(file) as stored:  # the zip format's checksums reveal damage
            return Mixture(**{name: stored[name] for name in _ARRAYS}, misfit=str(stored["misfit"]))
    except Exception as error:
        logging.getLogger("numbasirens").debug("no usable cached fit in %s: %s", path, error)
        return None


def _store(path: Path, mixture: Mixture) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            np.savez(temporary, **vars(mixture))
