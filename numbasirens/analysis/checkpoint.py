"""A run's checkpoint: `state.npz`, and the files of draws that it lists.

Draws are only ever added, in new files, and the state is replaced last. So whenever the process dies, the
folder holds a whole checkpoint, and saving one costs no more late in a run than early.
"""

import json
import secrets
from pathlib import Path
from typing import Any

import numpy as np

from numbasirens.errors import InputError
from numbasirens.prepare.selection import Merged
from numbasirens.runtime.files import replacing
from numbasirens.sampler.progress import Kept, Progress
from numbasirens.sampler.state import Chain, Jumps, Leaps, Schedule, Tuning

FORMAT, FORMAT_VERSION = "numbasirens-checkpoint", 1
_STATE = "state.npz"


class Checkpoint:
    """The folder `checkpoint` of one run. `identity` records what the draws depend on."""

    def __init__(self, run_folder: Path) -> None:
        self.folder = run_folder / "checkpoint"
        self._files: list[str] = []
        self._stretches_saved = 0

    def exists(self) -> bool:
        return (self.folder / _STATE).exists()

    def save(self, progress: Progress, identity: dict[str, Any]) -> None:
        self.folder.mkdir(exist_ok=True)
        files, fresh = list(self._files), progress.stretches[self._stretches_saved :]
        if fresh:
            files.append(f"draws-{len(files):05d}-{secrets.token_hex(4)}.npz")
            self._write(
                files[-1],
                {key: np.concatenate([vars(x)[key] for x in fresh], axis=1) for key in vars(fresh[0])},
            )
        tuning = progress.tuning._asdict()
        arrays = {
            f"{part}.{key}": x
            for part in ("merged", "leaps", "jumps")
            for key, x in tuning.pop(part)._asdict().items()
        }
        arrays |= {
            f"tuning.{key}": tuning.pop(key) for key in list(tuning) if isinstance(tuning[key], np.ndarray)
        }
        arrays |= {
            key: np.array([vars(chain)[key] for chain in progress.chains]) for key in ("position", "sources")
        }
        header = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "identity": identity,
            "files": files,
            "rounds": progress.rounds,
            "next_check": progress.next_check,
            "tuning": tuning | {"schedule": progress.tuning.schedule._asdict()},
            "chains": [
                {"log_step": chain.log_step, "generator": chain.generator} for chain in progress.chains
            ],
        }
        self._write(
            _STATE, arrays | {"host_totals": progress.host_totals, "header": np.array(json.dumps(header))}
        )
        self._files, self._stretches_saved = files, len(progress.stretches)
        for path in self.folder.glob("*draws-*.npz"):  # left by a killed or an overwritten run
            if path.name not in files:
                path.unlink()

    def load(self) -> tuple[Progress, dict[str, Any]]:
        """The saved progress and its identity."""
        arrays = self._read(_STATE)
        try:
            header = json.loads(str(arrays["header"]))
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{self.folder / _STATE}: written by a newer numbasirens; upgrade to resume it"
                )

            def group(prefix: str) -> dict[str, Any]:
                return {
                    key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)
                }

            scalars = header["tuning"] | {"schedule": Schedule(**header["tuning"]["schedule"])}
            leaps = Leaps(**group("leaps."))
            tuning = Tuning(
                **scalars,
                **group("tuning."),
                merged=Merged(**group("merged.")),
                leaps=leaps,
                jumps=Jumps(**group("jumps.")),
            )
            states = zip(arrays["position"], arrays["sources"], header["chains"], strict=True)
            chains = [Chain(position, sources, **rest) for position, sources, rest in states]
            stretches = tuple(Kept(**self._read(Path(name).name)) for name in header["files"])
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise self._damaged(_STATE, error) from None
        self._files, self._stretches_saved = header["files"], len(stretches)
        progress = Progress(
            chains, tuning, header["rounds"], stretches, arrays["host_totals"], header["next_check"]
        )
        return progress, header["identity"]

    def _write(self, name: str, arrays: dict[str, Any]) -> None:
        with replacing(self.folder / name) as temporary:
            np.savez(temporary, **arrays)

    def _read(self, name: str) -> dict[str, Any]:
        try:
            with open(self.folder / name, "rb") as file, np.load(file) as stored:
                return dict(stored)
        except Exception as error:  # zipfile, zlib and NumPy each have their own
            raise self._damaged(name, error) from None

    def _damaged(self, name: str, error: Exception) -> InputError:
        return InputError(
            f"{self.folder / name}: the checkpoint is damaged ({error}); start again with --overwrite"
        )
