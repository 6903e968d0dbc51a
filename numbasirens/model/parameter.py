"""How a factor of the model declares a hyperparameter."""

from dataclasses import dataclass
from math import inf
from typing import Any


@dataclass(frozen=True)
class Ceiling:
    """An upper limit `offset + sign * other` set by an earlier parameter.

    If `conditional`, a uniform prior is normalised again for each value of `other`, which keeps its own
    prior. Otherwise the two share one density over the allowed region.
    """

    other: str
    offset: float = 0.0
    sign: float = 1.0
    conditional: bool = False


@dataclass(frozen=True)
class PowerLawShare:
    """Marks a parameter as the weight of a power law in a mixture, or with `sign` -1 as that of the rest.

    It only helps the sampler (see `transform`). The fields name earlier parameters, or are solar masses.
    """

    slope_below: str
    slope_above: str
    lowest: str | float
    pivot: str | float
    highest: str | float
    sign: float = 1.0


@dataclass(frozen=True)
class Parameter:
    """A hyperparameter: its default prior, a typical value, and the values that make sense.

    `default` takes any form that a user's prior can, usually a uniform range. None asks the user for one.
    """

    name: str
    default: Any
    fiducial: float
    domain: tuple[float, float] = (-inf, inf)
    ceiling: Ceiling | None = None
    may_be_zero: bool = True  # a width of zero can bound a range, but cannot be a fixed value
    width_of: str | None = None  # for a peak's standard deviation, the parameter that is its mean
    share: PowerLawShare | None = None
    multiplied_by: str | None = None  # an earlier weight, if the data fix the two's product (see `transform`)
