"""Where chains run: on local threads, or on a Dask cluster. The draws are the same."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from numbasirens import __version__
from numbasirens.errors import InputError
from numbasirens.prepare.problem import Problem

Result = TypeVar("Result")
_CONNECT_SECONDS = 10


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Runs functions of one problem on threads; the kernels release the GIL."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self.problem, self.threads, self._pool = problem, threads, ThreadPoolExecutor(threads)

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple]) -> list[Result]:
        """`function(problem, *task)` for each task, in order."""
        return list(self._pool.map(lambda task: function(self.problem, *task), tasks))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class DaskWorkers(Workers):
    """Sends the problem to each worker once. Dask repeats whatever a dying worker loses.

    Everything travels as bytes, since Dask would otherwise rebuild tuples and hand out read-only arrays.
    """

    def __init__(self, problem: Problem, client: Any) -> None:
        self.problem, self.threads, self._client = problem, 1, client
        self._remote = client.submit(_unpack_problem, pickle.dumps(problem), __version__, pure=False)

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple]) -> list[Result]:
        calls = [
            self._client.submit(_call, self._remote, pickle.dumps((function, task)), pure=False)
            for task in tasks
        ]
        return [pickle.loads(result) for result in self._client.gather(calls)]

    def close(self) -> None:
        self._remote.release()


class _Opaque:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __reduce__(self) -> tuple:
        return _unpack_problem, (pickle.dumps(self.problem), __version__)


def _unpack_problem(packed: bytes, version: str) -> _Opaque:
    if version != __version__:
        raise InputError(f"a Dask worker has numbasirens {__version__}, not {version}")
    return _Opaque(pickle.loads(packed))


def _call(remote: _Opaque, packed: bytes) -> bytes:
    function, task = pickle.loads(packed)
    return pickle.dumps(function(remote.problem, *task))


@contextmanager
def dask_client(scheduler: Any) -> Iterator[Any]:
    """A client for `scheduler`: an address, a client that stays open afterwards, or None for none."""
    if not isinstance(scheduler, str):
        if scheduler is not None and not hasattr(scheduler, "get_executor"):
            raise InputError(
                f"scheduler must be a Dask client or an address, not a {type(scheduler).__name__}"
            )
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install the dask extra, or `pip install distributed`"
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: cannot connect: {error}") from None
    with client:
        yield client


def executor_of(client: Any) -> Executor | None:
    """The client as a standard executor."""
    return None if client is None else client.get_executor(pure=False)
