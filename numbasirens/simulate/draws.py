"""Random draws from tabulated and weighted densities."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid

from numbasirens.errors import InputError

_BATCH = 200_000
_MOST_PROPOSALS = 50_000_000


class Tabulated:
    """A density in one variable, known at rising `nodes` up to a factor."""

    def __init__(self, nodes: np.ndarray, density: np.ndarray) -> None:
        self._nodes = nodes
        self._cumulative = cumulative_trapezoid(density, nodes, initial=0)

    @classmethod
    def from_log(cls, nodes: np.ndarray, log_density: np.ndarray) -> "Tabulated":
        return cls(nodes, np.exp(log_density - log_density.max()))

    def integral(self, x: np.ndarray) -> np.ndarray:
        """The integral from the first node to `x`."""
        return np.interp(x, self._nodes, self._cumulative)

    def draw(
        self,
        rng: np.random.Generator,
        count: int,
        low: np.ndarray | None = None,
        high: np.ndarray | None = None,
    ) -> np.ndarray:
        """Independent draws, each between its own limits if there are any."""
        start = 0.0 if low is None else self.integral(low)
        end = self._cumulative[-1] if high is None else self.integral(high)
        return np.interp(start + (end - start) * rng.random(count), self._cumulative, self._nodes)


def draw_index(rng: np.random.Generator, cumulative: np.ndarray, count: int) -> np.ndarray:
    """Indices drawn in proportion to the weights whose running sum is `cumulative`."""
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")


def draw_by_rejection(
    rng: np.random.Generator, propose: Callable[[int], tuple[np.ndarray, np.ndarray]], count: int
) -> np.ndarray:
    """Independent draws from a proposal times a weight, with the largest weight met as the bound.

    `propose(size)` gives an array with axes (variable, size) and the weights' logarithms.
    """
    batches, levels, bound, proposed = [], [], -np.inf, 0
    size = min(3 * count, _BATCH)
    while proposed < _MOST_PROPOSALS:
        points, log_weight = propose(size)
        proposed += size
        bound = max(bound, log_weight.max())
        level = log_weight + rng.standard_exponential(size)
        batches.append(points[:, level > bound])
        levels.append(level[level > bound])
        accepted = np.concatenate(levels) > bound
        if accepted.sum() >= count:
            return np.concatenate(batches, axis=1)[:, accepted][:, :count]
        size = int(np.clip(1.3 * proposed * (count / (accepted.sum() + 1) - 1), count, _BATCH))
    raise InputError("almost none of the likelihood lies within the physical limits of the parameters")
