"""A run's folder: who may write to it, and when a checkpoint there may be continued."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from numbasirens.analysis.checkpoint import Checkpoint
from numbasirens.analysis.products import RESULT_FILES, Run
from numbasirens.analysis.settings import Settings
from numbasirens.errors import InputError
from numbasirens.prepare.problem import Problem
from numbasirens.runtime.files import PARTIAL_PREFIX
from numbasirens.sampler.progress import Progress

CHECKPOINT_SECONDS = 3.0
_MAY_CHANGE = ("draws", "max_draws", "regime_p_in", "regime_n50")


class RunFolder:
    """Keeps checkpoints in `path`, or nowhere if it is None. `saved` is the progress to resume from."""

    def __init__(self, path: Path | None, resume: bool) -> None:
        self.path, self._checkpoint = path, Checkpoint(path) if path else None
        self.saved: Progress | None = None
        self._identity: dict[str, Any] = {}
        self._last_save = -np.inf
        if resume and self._checkpoint and self._checkpoint.exists():
            self.saved, self._identity = self._checkpoint.load()
        self._holds_other_run = self.saved is None

    @property
    def saved_seed(self) -> int | None:
        return self._identity.get("seed")

    def identify(self, facts: dict[str, Any]) -> None:
        """Record what the draws depend on, and refuse to resume if any of it has changed."""
        changes = [
            _change(key, self._identity.get(key), x)
            for key, x in facts.items()
            if self._identity.get(key, x) != x
        ]
        if changes:
            raise InputError(f"{self.path}: cannot resume, because {'; '.join(changes)}")
        self._identity |= facts

    def keep(self, progress: Progress, *, now: bool = False) -> None:
        """Save a checkpoint, if one is due."""
        if (
            self.path
            and self._checkpoint
            and (now or time.monotonic() > self._last_save + CHECKPOINT_SECONDS)
        ):
            self._checkpoint.save(progress, self._identity)
            self._last_save = time.monotonic()
            if self._holds_other_run:
                for name in RESULT_FILES:
                    (self.path / name).unlink(missing_ok=True)
                self._holds_other_run = False


@contextmanager
def claim_folder(output: Any, *, resume: bool, overwrite: bool) -> Iterator[RunFolder]:
    """Hold the folder's lock. The system releases it however the process ends."""
    if resume and (overwrite or output is None):
        raise InputError("--resume needs an output folder, and cannot go with --overwrite")
    if output is None:
        yield RunFolder(None, False)
        return
    path = Path(output).expanduser()
    Run.check_output(path, overwrite=True)
    created = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{path}: another run is using this folder") from None
    try:
        resumable = Checkpoint(path).exists()
        if resumable and not (resume or overwrite):
            raise InputError(
                f"{path}: holds a run; continue it with --resume, or replace it with --overwrite"
            )
        Run.check_output(path, overwrite=overwrite or resumable)
        for leftover in [*path.glob(f"{PARTIAL_PREFIX}*"), *path.glob(f"checkpoint/{PARTIAL_PREFIX}*")]:
            leftover.unlink()
        yield RunFolder(path, resume)
    finally:
        unused = created and {each.name for each in path.iterdir()} <= {".lock"}
        lock.release()
        if unused:
            with suppress(OSError):
                (path / ".lock").unlink(missing_ok=True)
                path.rmdir()


def settings_identity(settings: Settings) -> dict[str, Any]:
    """The settings that shape the draws, with each parameter's prior on its own."""
    facts = {key: value for key, value in json.loads(settings.to_json()).items() if key not in _MAY_CHANGE}
    # The files that [hosts] names may move. `problem_identity` covers what they hold.
    facts["hosts"] = {
        key: value for key, value in facts["hosts"].items() if key not in ("reference", "spectra")
    }
    priors = settings.build_priors()
    del facts["priors"]
    described = {name: str(priors.each[name]) if name in priors.each else "unused" for name in priors.layout}
    return facts | {f"the prior of {name}": text for name, text in described.items()}


def problem_identity(problem: Problem) -> dict[str, str]:
    """A digest of the tables to which a chain's state refers, coarse enough to be the same on any machine."""
    proposals, digest = problem.sources.proposals, hashlib.sha256()
    for labels in (proposals.cells["end_entry"], proposals.entries["candidate"]):
        digest.update(np.ascontiguousarray(labels, "<i8").data)
    for values in (
        problem.grid.log_total,
        problem.grid.log_expected,
        proposals.entries["z"],
        proposals.entries["z_err"],
    ):
        digest.update(np.ascontiguousarray(values, "<f4").data)
    return {"tables": digest.hexdigest()}


def _change(key: str, before: Any, after: Any) -> str:
    if key == "tables":
        return "the host tables differ: a property, reference sample, spectrum or mixture fit changed"
    if key in ("events", "injections", "catalog"):
        return f"the {key} changed"
    return f"{key} was {before} and is now {after}"
