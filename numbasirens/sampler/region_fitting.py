"""Finding the regions that the chains enter and leave slowly, and fitting a region swap to each."""

import numpy as np

from numbasirens.sampler.state import SwapProposal

_LEVELS = (0.015, 0.05, 0.15, 0.5, 0.85, 0.95, 0.985)  # the quantiles tried as thresholds
_MOST_SWAPS = 6
_SAME_REGION = 0.3  # the share of two regions' draws that lie in both
_WINDOW = 25  # sweeps over which a visit's length is judged
_SLOW = 5.0  # autocorrelation time, in sweeps, from which a region gets a swap
_FEWEST_DRAWS = 8
_PRIOR_DRAWS = 25  # the weight of the larger side's covariance in the smaller side's


def fit_swaps(position: np.ndarray) -> SwapProposal:
    """Swaps for the slowest regions among `position`, (chain, draw, coordinate). There may be none."""
    size, regions = position.shape[2], _slow_regions(position)
    flat = position.reshape(position.shape[0] * position.shape[1], size)
    matrix, offset = np.zeros((len(regions), 2, size, size)), np.zeros((len(regions), 2, size))
    for k, (coordinate, threshold) in enumerate(regions):
        below, above = flat[flat[:, coordinate] <= threshold], flat[flat[:, coordinate] > threshold]
        up = (
            _linear_map(below, above) if len(below) > len(above) else np.linalg.inv(_linear_map(above, below))
        )
        matrix[k] = up, np.linalg.inv(up)
        offset[k, 0] = above.mean(axis=0) - up @ below.mean(axis=0)
        offset[k, 1] = -matrix[k, 1] @ offset[k, 0]
    return SwapProposal(
        coordinate=np.array([coordinate for coordinate, _ in regions], np.int64),
        threshold=np.array([threshold for _, threshold in regions], float),
        matrix=matrix,
        offset=offset,
        log_jacobian=np.linalg.slogdet(matrix)[1],
    )


def slowest_time(position: np.ndarray) -> float:
    """The autocorrelation time of the slowest region, in draws. It levels off at `_WINDOW`."""
    return max((time for time, _, _ in _timed_regions(position)), default=0.0)


def _timed_regions(position: np.ndarray) -> list[tuple[float, int, float]]:
    """(time, coordinate, threshold) of each coordinate's slowest cut, by batch means of a draw's side."""
    chains, draws, size = position.shape
    windows, found = draws // _WINDOW, []
    if chains * windows < 4:
        return []
    for coordinate in range(size):
        values, options = position[:, draws - windows * _WINDOW :, coordinate], []
        for threshold in np.quantile(values, _LEVELS):
            above = values > threshold
            if _FEWEST_DRAWS <= above.sum() <= above.size - _FEWEST_DRAWS:
                time = _WINDOW * above.reshape(-1, _WINDOW).mean(axis=1).var() / above.var()
                options.append((time, coordinate, float(threshold)))
        found += sorted(options)[-1:]
    return found


def _slow_regions(position: np.ndarray) -> list[tuple[int, float]]:
    """The coordinates and thresholds that get a swap."""
    regions: list[tuple[int, float]] = []
    covered: list[np.ndarray] = []
    for time, coordinate, threshold in sorted(_timed_regions(position), reverse=True):
        above = position[..., coordinate] > threshold
        inside = above if above.mean() < 0.5 else ~above
        # One excursion shows in several coordinates, and needs only one swap.
        overlaps = [np.sum(inside & other) / np.sum(inside | other) for other in covered]
        if time > _SLOW and len(regions) < _MOST_SWAPS and max(overlaps, default=0) < _SAME_REGION:
            regions.append((coordinate, threshold))
            covered.append(inside)
    return regions


def _linear_map(larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    """The matrix that takes one covariance to the other with the least change, in the larger side's units."""
    size = larger.shape[1]
    covariance = np.atleast_2d(np.cov(larger.T))
    root = np.linalg.cholesky(covariance + np.diag(0.01 * np.diag(covariance) + 1e-12))
    whitened = np.atleast_2d(np.cov(np.linalg.solve(root, smaller.T)))
    variances, axes = np.linalg.eigh(
        (len(smaller) * whitened + _PRIOR_DRAWS * np.eye(size)) / (len(smaller) + _PRIOR_DRAWS)
    )
    return root @ (axes * np.sqrt(variances) @ axes.T) @ np.linalg.inv(root)
