"""Fitting one event's mixture with scikit-learn, and checking it on held-out samples."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import ks_2samp
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from numbasirens.data import Event
from numbasirens.prepare.coordinates import LABELS, fit_coordinates
from numbasirens.prepare.mixture import Mixture

PATIENCE = 10  # further components that must fail to improve the BIC
HELD_OUT = 0.2
MOST_SAMPLES = 20_000
TOLERATED_SHIFT = 0.03  # in a cumulative probability, beyond the noise of the held-out samples
_FEWEST_SAMPLES = 12  # in one component
_FLOOR = 1e-9  # on variances, in units of the samples' own


def fit_mixture(event: Event, max_components: int) -> Mixture:
    """The mixture with the lowest BIC. The same samples always give the same mixture."""
    frame, points = fit_coordinates(event)
    rng = np.random.default_rng(0)
    points = points[rng.permutation(len(points))[:MOST_SAMPLES]]
    centre, scale = points.mean(axis=0), points.std(axis=0)
    standard = (points - centre) / scale
    held = max(2, int(HELD_OUT * len(points)))

    def as_mixture(model: Any) -> Mixture:
        choleskys = scale[:, None] * np.linalg.cholesky(model.covariances_)
        return Mixture(frame, model.weights_, centre + scale * model.means_, choleskys)

    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = _search(standard[held:], max_components)
        trained = as_mixture(model)
        model.set_params(warm_start=True, tol=1e-4).fit(standard)
    final = trained if _has_spike(model, standard) else as_mixture(model)
    return replace(final, misfit=_misfit(trained, points[:held], rng))


def _independent(weights: np.ndarray) -> np.ndarray:
    """How many independent samples the weights of distinct ones are worth, for each column."""
    return weights.sum(axis=0) ** 2 / np.maximum(np.sum(weights**2, axis=0), 1e-300)


def _search(points: np.ndarray, max_components: int) -> Any:
    # Reweighting repeats samples, and a repeat carries no new information.
    samples = _independent(np.unique(points, axis=0, return_counts=True)[1])
    best, lowest, count = None, np.inf, 0
    while count < min(max_components, max(1, samples // 25), PATIENCE + (best.n_components if best else 1)):
        count += 1
        model = GaussianMixture(count, reg_covar=_FLOOR, max_iter=200, random_state=0).fit(points)
        bic = -2 * samples * model.score(points) + (21 * count - 1) * np.log(samples)
        if bic < lowest and not _has_spike(model, points):
            best, lowest = model, bic
    return best


def _has_spike(model: Any, points: np.ndarray) -> bool:
    """Whether a component has collapsed onto a few samples."""
    if model.n_components == 1:
        return False
    distinct, repeats = np.unique(points, axis=0, return_counts=True)
    fewest = _independent(model.predict_proba(distinct) * repeats[:, None]).min()
    return bool(fewest < _FEWEST_SAMPLES or np.linalg.eigvalsh(model.covariances_).min() < 3 * _FLOOR)


def _misfit(mixture: Mixture, held_out: np.ndarray, rng: np.random.Generator) -> str:
    """Compare each coordinate, and the density levels, by the Kolmogorov-Smirnov distance."""
    drawn = mixture.draw(20_000, rng)
    pairs = list(zip(LABELS, held_out.T, drawn.T, strict=True))
    for label, size in (("sky credible levels", 2), ("joint credible levels", 5)):
        pairs.append((label, mixture.log_density(held_out[:, :size]), mixture.log_density(drawn[:, :size])))
    shift, label = max((ks_2samp(real, fit, method="asymp").statistic, label) for label, real, fit in pairs)
    if shift <= TOLERATED_SHIFT + 1.63 / np.sqrt(
        _independent(np.unique(held_out, axis=0, return_counts=True)[1])
    ):
        return ""
    return f"a cumulative probability of its {label} is off by {shift:.2f}"
