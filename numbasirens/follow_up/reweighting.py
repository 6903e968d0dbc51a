"""Turning draws of the whole posterior into draws with some parameters held fixed.

With theta the parameters to fix and r the rest, a draw (theta, r) gets the weight

    p(theta_fixed, r) q(theta | r) / p(theta, r).

For any normalised q within the posterior's support, the weighted r follow p(r | theta_fixed) (Chen 1994,
JASA 89, 818). The nearer q is to p(theta | r), the more even the weights.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BINS = 12
_TAIL = 0.01  # q stops short of the posterior's tails, where q / p would have no finite variance


def log_auxiliary_density(
    draws: Mapping[str, NDArray[Any]], names: Sequence[str], bounds: Mapping[str, tuple[float, float]]
) -> NDArray[np.float64]:
    """ln q(theta | r) at each draw: for each of `names`, a histogram of residuals about a linear fit."""
    given = [name for name in draws if name not in names]
    total = np.zeros(len(draws[names[0]]))
    for name in names:
        design = np.column_stack([np.ones(len(total)), *(draws[other] for other in given)])
        fit = design @ np.linalg.lstsq(design, draws[name])[0]
        residual, levels = draws[name] - fit, np.linspace(_TAIL, 1 - _TAIL, _BINS + 1)
        edges = np.quantile(residual, levels)
        low, high = (np.interp(limit - fit, edges, levels) for limit in bounds[name])
        cell = np.searchsorted(edges, residual, "right") - 1
        inside = (cell >= 0) & (cell < _BINS) & (high > low)
        total[inside] -= np.log(np.diff(edges)[cell[inside]] * (high - low)[inside])
        total[~inside] = -np.inf
        given.append(name)
    return total


def effective_count(weights: NDArray[Any]) -> float:
    """Kish's number of equally weighted draws that are worth as much."""
    return float(weights.sum() ** 2 / np.sum(weights**2)) if weights.any() else 0.0


def resample(weights: NDArray[Any], count: int) -> NDArray[np.int64]:
    """`count` indices in proportion to `weights`, evenly spaced along their running sum."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
