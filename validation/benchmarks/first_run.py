"""What a first run spends on compiling, here and in another checkout (Linux).

    python -m validation.benchmarks.first_run [OTHER_CHECKOUT]

It is a very short run of an exact case with an empty cache, less the same run again. The case's fits take
under a second, so little of the compilation can hide behind them.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from validation.peers.problems import CASES, ROOT


def compile_seconds(checkout: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        case, config = CASES.resolve() / "incomplete", Path(folder, "run.toml")
        config.write_text("[mixtures]\nmax_components = 1\n[sampler]\nwarmup = 64\ndraws = 10\nseed = 1\n")
        command = [sys.executable, "-m", "numbasirens", "sample", case / "events.h5", case / "catalog.h5"]
        command += ["--config", config, "--output", Path(folder, "run"), "--overwrite"]
        environment, seconds = os.environ | {"NUMBASIRENS_CACHE": str(Path(folder, "cache"))}, []
        for _ in range(2):
            began = time.perf_counter()
            done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)
            seconds.append(time.perf_counter() - began)
            if done.returncode != 3:
                raise SystemExit(done.stderr)
    return seconds[0] - seconds[1]


if __name__ == "__main__":
    for checkout in (ROOT, *map(Path, sys.argv[1:])):
        print(f"{checkout.name}: {compile_seconds(checkout):.0f} s", flush=True)
