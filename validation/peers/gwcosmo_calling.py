"""Asking `gwcosmo_run.py`, which runs in gwcosmo's own environment."""

import json
import subprocess
from pathlib import Path
from typing import Any


def ask_gwcosmo(python: str, task: str, folder: Path, **request: Any) -> Any:
    """The answer to one task. gwcosmo prints a line for each pixel, so its output goes to a log."""
    (folder / f"{task}-request.json").write_text(json.dumps(request))
    log, answer = folder / f"{task}.log", folder / f"{task}.json"
    answer.unlink(missing_ok=True)  # gwcosmo can give up with status 0
    with log.open("w") as output:
        command = [python, Path(__file__).with_name("gwcosmo_run.py"), task, folder]
        status = subprocess.run(command, stdout=output, stderr=subprocess.STDOUT).returncode
    if status or not answer.exists():
        raise SystemExit(f"gwcosmo failed; see {log}")
    return json.loads(answer.read_text())
