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
    final = trained if _has_spike(model, len(standard)) else as_mixture(model)
    return replace(final, misfit=_misfit(trained, points[:held], rng))


def _search(points: np.ndarray, max_components: int) -> Any:
    distinct = len(np.unique(points, axis=0))
    # Repeated samples carry no more information than one, so the likelihood counts distinct ones.
    best, lowest, count = None, np.inf, 0
    while count < min(max_components, max(1, distinct // 25), PATIENCE + (best.n_components if best else 1)):
        count += 1
        model = GaussianMixture(count, reg_covar=_FLOOR, max_iter=200, random_state=0).fit(points)
        bic = -2 * distinct * model.score(points) + (21 * count - 1) * np.log(distinct)
        if bic < lowest and not _has_spike(model, distinct):
            best, lowest = model, bic
    return best


def _has_spike(model: Any, samples: int) -> bool:
    """Whether a component has collapsed onto a few samples."""
    narrowest = np.linalg.eigvalsh(model.covariances_).min()
    return model.n_components > 1 and (model.weights_.min() * samples < 8 or narrowest < 3 * _FLOOR)


def _misfit(mixture: Mixture, held_out: np.ndarray, rng: np.random.Generator) -> str:
    """Compare each coordinate, and the density levels, by the Kolmogorov-Smirnov distance."""
    drawn = mixture.draw(20_000, rng)
    pairs = list(zip(LABELS, held_out.T, drawn.T, strict=True))
    for label, size in (("sky credible levels", 2), ("joint credible levels", 5)):
        pairs.append((label, mixture.log_density(held_out[:, :size]), mixture.log_density(drawn[:, :size])))
    shift, label = max((ks_2samp(real, fit, method="asymp").statistic, label) for label, real, fit in pairs)
    if shift <= TOLERATED_SHIFT + 1.63 / np.sqrt(len(held_out)):
        return ""
    return f"a cumulative probability of its {label} is off by {shift:.2f}"
