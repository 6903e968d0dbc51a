"""Weighted samples: what they are worth, and an unweighted set that stands for them."""

import numpy as np


def effective_count(weights: np.ndarray) -> float:
    """Kish's number of equally weighted draws that are worth as much."""
    return float(weights.sum() ** 2 / np.sum(weights**2)) if weights.any() else 0.0


def resample(weights: np.ndarray, count: int) -> np.ndarray:
    """`count` indices in proportion to `weights`, evenly spaced along their running sum."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
