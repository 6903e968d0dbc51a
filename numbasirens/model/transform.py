"""The map from the sampler's unbounded coordinates to the free parameters.

value = low + (high - low) sigmoid(x), where `high` may depend on an earlier parameter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from numbasirens.model.priors import Priors
from numbasirens.runtime.compiling import inlined, inner, kernel
from numbasirens.runtime.elementary import sigmoid, softplus

_FREE = np.dtype(
    [(name, "i8") for name in ("index", "other", "conditional")]
    + [(name, "f8") for name in ("low", "high", "offset", "sign", "power", "mean", "precision")]
)


class Transform(NamedTuple):
    """`Priors` as arrays."""

    fixed: np.ndarray  # all values; those of free parameters are placeholders
    free: np.ndarray  # one `_FREE` record per coordinate


def build_transform(priors: Priors) -> Transform:
    """Lay out `priors` for the kernels."""
    records = []
    for name in priors.free:
        prior, ceiling = priors.each[name], priors.parameters[name].ceiling
        other = priors.index(ceiling.other) if ceiling else 0
        offset, sign = (ceiling.offset, ceiling.sign) if ceiling else (math.inf, 0.0)
        identity = (priors.index(name), other, priors.is_conditional(name))
        records.append(
            (*identity, prior.low, prior.high, offset, sign, prior.power, prior.mean, prior.precision)
        )
    return Transform(
        priors.vector({name: priors.each[name].low for name in priors.free}), np.array(records, _FREE)
    )


def unconstrain(transform: Transform, values: np.ndarray) -> np.ndarray:
    """The coordinates of `values`: the inverse of `constrain`."""
    free = transform.free
    high = np.minimum(free["high"], free["offset"] + free["sign"] * values[..., free["other"]])
    return logit(np.clip((values[..., free["index"]] - free["low"]) / (high - free["low"]), 1e-12, 1 - 1e-12))


@inlined
def _highest(free: np.void, values: np.ndarray) -> float:
    return min(free["high"], free["offset"] + free["sign"] * values[free["other"]])


@kernel
def constrain(transform: Transform, position: np.ndarray, values: np.ndarray) -> float:
    """Fill `values` from `position`, and return ln of the prior density of `position`."""
    for i in range(len(values)):
        values[i] = transform.fixed[i]
    total = 0.0
    for i in range(len(position)):
        free, x = transform.free[i], position[i]
        width = _highest(free, values) - free["low"]
        # Beyond 30 the value would round to its limit, where a model need not be defined.
        if not (abs(x) < 30 and width > 0):
            return -math.inf
        value = values[free["index"]] = free["low"] + width * sigmoid(x)
        total += x - 2 * softplus(x) - free["precision"] * (value - free["mean"]) ** 2 / 2
        if not free["conditional"]:
            total += math.log(width)
        if free["power"] != 0:
            total += free["power"] * math.log(value)
    return total


@inner
def pull_back(
    transform: Transform, position: np.ndarray, values: np.ndarray, slopes: np.ndarray, gradient: np.ndarray
) -> None:
    """The `gradient` in `position` of ln prior + f, from f's `slopes` in `values`, which it overwrites."""
    for i in range(len(position) - 1, -1, -1):
        free, share = transform.free[i], sigmoid(position[i])
        value, high = values[free["index"]], _highest(free, values)
        width = high - free["low"]
        slope = slopes[free["index"]] - free["precision"] * (value - free["mean"])
        if free["power"] != 0:
            slope += free["power"] / value
        gradient[i] = slope * width * share * (1 - share) + 1 - 2 * share
        if high < free["high"]:
            slopes[free["other"]] += free["sign"] * (
                slope * share + (0 if free["conditional"] else 1 / width)
            )
