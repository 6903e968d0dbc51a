"""How far GWTC-3's posterior moves if each event's samples are summed, in place of its mixture.

    python -m validation.studies.raw_samples [RUN_DIR]

It reweights a run of gwtc3.py to the sum over samples, which is what gwpopulation evaluates. The sum has
noise of its own, so it is also done on random halves of each event's samples: half their difference
estimates that noise.
"""

import argparse
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.special import softmax

import numbasirens as ns
from numbasirens.model.cosmology import Cosmology
from numbasirens.model.distance_priors import log_distance_prior
from numbasirens.model.mass import mass_model
from numbasirens.simulate.injections import population_density
from validation.peers.problems import WORK
from validation.studies.gwtc3 import EVENTS, MASS_MODEL, RANGES

DRAWS, SPLITS = 2000, 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path, nargs="?", default=WORK / "gwtc3" / "fixed")
    run, events = ns.load_run(parser.parse_args().run), ns.read_events(EVENTS)
    hubble = run.bounds.get("H0") or run.fixed["H0"]
    likelihood = ns.Likelihood(events, mass_model=MASS_MODEL, priors=RANGES | {"H0": hubble}, particles=2039)
    model, cosmology = mass_model(MASS_MODEL), Cosmology(run.omega_m)
    samples = SimpleNamespace(  # each column has the axes (event, sample)
        **{
            name: np.array([getattr(event, name) for event in events])
            for name in ("mass_1", "mass_2", "luminosity_distance")
        }
    )
    prior = np.exp([log_distance_prior(each.distance_prior, each.luminosity_distance) for each in events])
    count, rng = prior.shape[1], np.random.default_rng(0)
    halves = np.array([rng.permutation(count) < count // 2 for _ in range(SPLITS)])
    subsets = np.vstack([np.ones(count), halves, ~halves])

    picked = np.linspace(0, np.prod(run.shape) - 1, DRAWS).astype(int)
    draws = np.column_stack([run.draws(name)[picked] for name in run.bounds])
    log_weights = np.empty((DRAWS, len(subsets)))
    for row, draw in zip(log_weights, draws, strict=True):
        free = dict(zip(run.bounds, draw, strict=True))
        values = run.fixed | free
        terms = population_density(model, cosmology, values, samples)[1] / prior
        found = population_density(model, cosmology, values, events.injections)[1]
        selection = len(events) * np.log(found @ np.exp(-events.injections.log_pdraw))
        with np.errstate(divide="ignore"):
            row[:] = np.log(terms @ subsets.T).sum(axis=0) - selection
        row -= likelihood.event_log_likelihoods(free).sum()

    weights = softmax(log_weights, axis=0)
    shifts = weights.T @ draws - draws.mean(axis=0)
    noise = np.sqrt(np.mean((shifts[1 : 1 + SPLITS] - shifts[1 + SPLITS :]) ** 2, axis=0)) / 2
    print(f"{1 / np.sum(weights[:, 0] ** 2):.0f} effective draws of {DRAWS}")
    print("| Parameter | Mean ± sd | Shift | The sum's own noise |\n" + "|---" * 4 + "|")
    for name, shift, error in zip(run.bounds, shifts[0], noise, strict=True):
        every = run.draws(name)
        print(f"| {name} | {every.mean():.3f} ± {every.std():.3f} | {shift:+.3f} | {error:.3f} |")


if __name__ == "__main__":
    main()
