"""The categorical draw of each event's host, together with its redshift and masses."""

import numpy as np

from numbasirens.prepare.problem import Sources
from numbasirens.runtime.compiling import inner, kernel
from numbasirens.sampler.density.cloud import Cloud, copy_source
from numbasirens.sampler.moves.membership import draw_membership


@kernel
def redraw_hosts(cloud: Cloud, state: np.ndarray, rng: np.random.Generator) -> None:
    """Choose each event's branch, then one of the branch's particles by weight, as its new `state`."""
    count = len(cloud.weight) // len(state)
    for event in range(len(state)):
        in_catalog, branch_weight = draw_membership(cloud, event * count, (event + 1) * count, rng)
        remaining, chosen = rng.random() * branch_weight, -1
        for p in range(event * count, (event + 1) * count):
            if remaining >= 0 and cloud.weight[p] > 0 and (cloud.source[p]["entry"] >= 0) == in_catalog:
                remaining, chosen = remaining - cloud.weight[p], p
        if chosen >= 0:
            copy_source(cloud.source[chosen], state[event])


@inner
def tally_hosts(sources: Sources, cloud: Cloud, totals: np.ndarray) -> None:
    """Add each host's probability given the cloud to `totals`: all candidates, then the missing hosts."""
    events = len(sources.events)
    count = len(cloud.weight) // events
    for event in range(events):
        for p in range(event * count, (event + 1) * count):
            entry, place = cloud.source[p]["entry"], len(totals) - events + event
            if entry >= 0:
                place = (
                    sources.events[event]["first_candidate"] + sources.proposals.entries[entry]["candidate"]
                )
            totals[place] += cloud.weight[p]
