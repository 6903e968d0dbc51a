"""Made-up chains, runs and traces."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from tests.results.made_up import hosts_with, made_up_run

SHAPE = (4, 2000)


def chains(seed, memory=0.8, shape=SHAPE):
    """Standard normal draws with autocorrelation time (1 + memory) / (1 - memory)."""
    noise = np.random.default_rng(seed).normal(size=(shape[0], shape[1] + 500))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, 500:]


def labels(seed, probabilities, rows=(0, 10, 20, -1)):
    """Hosts that are redrawn at every fifth draw."""
    drawn = np.random.default_rng(seed).choice(rows, (SHAPE[0], SHAPE[1] // 5), p=probabilities)
    return np.repeat(drawn, 5, axis=1)[..., None]


def a_run(seed=0, p_abs=(0.5, 0.3, 0.1), **changes):
    fields = {
        "posterior": {"H0": 70 + 3 * chains(seed), "epsilon": 1 + 0.3 * chains(seed + 100)},
        "bounds": {"H0": (20, 140), "epsilon": (-3, 3)},
        "fixed": {"gamma": 3.2},
        "hosts": [hosts_with(p_abs)],
        "event_draws": {"g": labels(seed, [*p_abs, 1 - sum(p_abs)])},
        "sample_stats": {},
        "event_samples": [],
    }
    return replace(made_up_run((5,)), **fields | changes)


def write_trace(path, posterior, sample_stats=None, **keywords):
    import arviz

    groups = {"posterior": posterior} | ({"sample_stats": sample_stats} if sample_stats else {})
    trace = arviz.from_dict(**(groups if arviz.__version__ < "1" else {"data": groups}), **keywords)
    trace.to_netcdf(str(path))
    return trace


def save(run, folder):
    folder.mkdir()
    run._write({name: folder / name for name in run._FILES})
    return folder
