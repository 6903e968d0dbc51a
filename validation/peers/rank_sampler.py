"""`rank` against the full sampler, on mock events whose sky maps are made by ligo.skymap.

    pip install ligo.skymap
    python -m validation.peers.rank_sampler [--events 3]

The sampler has the event's masses and the mock's injections; `rank` has neither. Both hold the rate at its
true value, with H0 and epsilon free. The sampler runs twice: with the mass distribution free, and with it
known, when the masses themselves measure the redshift.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
from ligo.skymap.io import write_sky_map
from ligo.skymap.kde import Clustered2Plus1DSkyKDE

import numbasirens

RATE = ("gamma", "kappa", "z_peak")
PRESETS = {"o2-neutron-stars": {"max_sky_area": 100.0}, "small": {}}
HUBBLE_RANGE = (40, 110)


def make_map(event: numbasirens.Event, path: Path) -> Path:
    points = np.column_stack([event.ra, event.dec, event.luminosity_distance])[:5000]
    np.random.seed(0)  # ligo.skymap draws from NumPy's global generator
    estimate = Clustered2Plus1DSkyKDE(points, max_k=3, trials=1)
    table = estimate.as_healpix(rounds=8)
    write_sky_map(str(path), table, nest=True, objid=event.name)
    return path


def difference(ranking: numbasirens.Ranking, run: numbasirens.Run) -> str:
    """p_in of the run, and how far the ranking lies from it."""
    p, q = (dict(zip(x.event().galaxy, x.event().p_abs, strict=True)) for x in (ranking, run))
    gaps = np.array([abs(p.get(row, 0) - q.get(row, 0)) for row in {*p, *q}])
    variation = (gaps.sum() + abs(ranking.event().p_in - run.event().p_in)) / 2
    shared = len(set(ranking.event().galaxy[:10]) & set(run.event().galaxy[:10]))
    flag = "" if run.converged else " (not converged)"
    gap = f"largest gap in p_abs {gaps.max(initial=0):.3f}, total variation {variation:.3f}"
    return f"p_in {run.event().p_in:.2f}, {gap}, {shared} of the top ten shared{flag}"


def compare(preset: str, events: int, scratch: Path) -> None:
    mock = numbasirens.simulate_universe(
        preset=preset, events=events, seed=1, priors={"H0": HUBBLE_RANGE}, progress=False, **PRESETS[preset]
    )
    rate = {name: mock.values[name] for name in RATE}
    known = {name: value for name, value in mock.values.items() if name not in ("H0", "epsilon")}
    for event in mock.events:
        path = make_map(event, scratch / f"{preset}-{event.name}.fits")
        prior = {"H0": HUBBLE_RANGE}
        ranking = numbasirens.rank(
            path, mock.catalog, priors=prior, fix=rate, distance_prior=event.distance_prior
        )
        hosts = ranking.event()
        print(f"{preset}: {hosts}, best {hosts.p_abs[:1].sum():.3f}")
        for label, fix in (("masses free", rate), ("masses known", known)):
            options = {"injections": mock.events.injections, "mass_model": mock.mass_model, "priors": prior}
            run = numbasirens.sample([event], mock.catalog, fix=fix, seed=1, progress=False, **options)
            print(f"  {label:13}{difference(ranking, run)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=3, help="events of each kind")
    args = parser.parse_args()
    logging.getLogger("numbasirens").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        for preset in PRESETS:
            compare(preset, args.events, Path(scratch))


if __name__ == "__main__":
    main()
