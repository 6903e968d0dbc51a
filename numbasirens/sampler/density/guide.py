"""The probability with which each of an event's cells is proposed, given the anchors."""

from typing import NamedTuple

import numpy as np

from numbasirens.model.host_weights import nearest_node
from numbasirens.model.priors import HUBBLE, XI_0, XI_N
from numbasirens.model.propagation import log_ratio
from numbasirens.prepare.problem import Sources
from numbasirens.prepare.proposals import BEST_SHIFT, CELL_STRETCH, PRECISION, TAIL_FACTOR
from numbasirens.runtime.compiling import inner, kernel
from numbasirens.runtime.elementary import exp
from numbasirens.sampler.density.target import LOG_LIGHT_SPEED

_TAIL_SHARE = 0.05  # a host that is proposed too rarely would hold the chain once it got there


class Guide(NamedTuple):
    """Per cell, and normalised within each event."""

    shift: np.ndarray  # depth - ln dL at the anchors
    chance: np.ndarray
    tail: np.ndarray


def allocate_guide(sources: Sources) -> Guide:
    """Room for all cells."""
    return Guide(*np.zeros((3, len(sources.proposals.cells))))


@inner
def _normalise(chance: np.ndarray, tail: np.ndarray) -> None:
    core_total = tail_total = 0.0
    for c in range(len(chance)):
        core_total += chance[c]
        tail_total += tail[c]
    core_share = 1 - _TAIL_SHARE if core_total > 1e-290 else 0.0
    core_scale, tail_scale = core_share / max(core_total, 1e-290), (1 - core_share) / tail_total
    for c in range(len(chance)):
        chance[c] = core_scale * chance[c] + tail_scale * tail[c]


@kernel
def update_guide(sources: Sources, anchors: np.ndarray, guide: Guide) -> None:
    """A Gaussian in the shift for each cell, mixed with a Student's t of 7 degrees of freedom."""
    shape, count = sources.proposals.shape, len(guide.shift)
    node = nearest_node(sources.exponents, anchors[len(anchors) - len(sources.exponents.size) :])
    shift, weight = anchors[HUBBLE] - LOG_LIGHT_SPEED, sources.proposals.weight[node]
    for c in range(count):
        guide.shift[c] = shift
    if anchors[XI_0] != 0:
        xi_0, xi_n = exp(anchors[XI_0]), max(anchors[XI_N], 0.0)
        for c in range(count):
            guide.shift[c] -= log_ratio(shape[CELL_STRETCH, c], xi_0, xi_n)[0]
    for c in range(count):
        guide.tail[c] = (shape[BEST_SHIFT, c] - guide.shift[c]) ** 2 * shape[PRECISION, c]
    for c in range(count):
        guide.chance[c] = weight[c] * exp(-guide.tail[c] / 2)
    for c in range(count):
        guide.tail[c] = weight[c] * shape[TAIL_FACTOR, c] / (1 + guide.tail[c] / 7) ** 4
    for event in sources.events:
        cells = slice(event["first_cell"], event["end_cell"])
        _normalise(guide.chance[cells], guide.tail[cells])
