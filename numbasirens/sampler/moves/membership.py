"""The Bernoulli draw of s: whether each event's host is in the catalog."""

import numpy as np

from numbasirens.runtime.compiling import inner
from numbasirens.sampler.density.cloud import Cloud


@inner
def draw_membership(cloud: Cloud, first: int, end: int, rng: np.random.Generator) -> tuple[bool, float]:
    """s given an event's weighed particles, `first` to `end`, and the weight of the chosen branch.

    The particles of the other branch are the proposals of its variables.
    """
    listed = missing = 0.0
    for p in range(first, end):
        if cloud.source[p]["entry"] >= 0:
            listed += cloud.weight[p]
        else:
            missing += cloud.weight[p]
    in_catalog = rng.random() * (listed + missing) < listed
    return in_catalog, listed if in_catalog else missing
