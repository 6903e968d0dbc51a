"""The first detections of a Poisson process of mergers.

Time is cut into windows that double in length, and each host group has its own random stream in each window.
So the catalog is read a chunk at a time, and asking for more events leaves the earlier ones as they were.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from numbasirens.errors import InputError
from numbasirens.model.cosmology import Cosmology
from numbasirens.model.propagation import distance_ratio
from numbasirens.simulate.hosts import HostPopulation, Hosts, ListedHosts, UnlistedHosts
from numbasirens.simulate.masses import MassPopulation
from numbasirens.simulate.observer import Detections, Observer

_FIRST_WINDOW = 2.0**-40
_FIRST_TRIALS_PER_EVENT = 50
_BATCH = 200_000
_MOST_TRIALS = 2e9
_MOST_TRIALS_WITHOUT_ANY = 5e7


class Merger(NamedTuple):
    """A detected merger; `host` and `detection` have one row each."""

    time: float
    host: Hosts
    detection: Detections


class MergerProcess:
    """Mergers in a host population, as one observer detects them."""

    def __init__(
        self,
        hosts: HostPopulation,
        masses: MassPopulation,
        observer: Observer,
        cosmology: Cosmology,
        values: Mapping[str, float],
    ) -> None:
        self._hosts, self._masses, self._observer = hosts, masses, observer
        self._cosmology, self._values = cosmology, values

    def first(self, count: int, seed: tuple[int, ...], progress: bool) -> list[Merger]:
        """The earliest `count` detections."""
        rate = sum(group.rate for group in self._hosts)
        if not rate > 0:
            raise InputError("no host lies within the network's reach; lower z_min or the SNR threshold")
        mergers: list[Merger] = []
        done, trials = 0, float(_FIRST_TRIALS_PER_EVENT * count)
        with tqdm(total=count, desc="mergers", leave=False, disable=None if progress else True) as bar:
            while len(mergers) < count:
                needed = max(done + 1, math.ceil(math.log2(trials / rate / _FIRST_WINDOW)) + 1)
                for number, group in enumerate(self._hosts):
                    for window in range(done, needed):
                        mergers += self._in_window(
                            np.random.default_rng([*seed, number, window]), group, window
                        )
                        bar.update(min(len(mergers), count) - bar.n)
                done, tried = needed, rate * _FIRST_WINDOW * 2.0 ** (needed - 1)
                trials = tried * min(count / (len(mergers) + 0.01), 16)
                hopeless = trials > _MOST_TRIALS or (not mergers and tried > _MOST_TRIALS_WITHOUT_ANY)
                if hopeless and len(mergers) < count:
                    raise InputError(
                        f"only {len(mergers)} of about {tried:.1g} mergers pass the cuts; "
                        "loosen them, or lower z_min"
                    )
        return sorted(mergers, key=lambda merger: merger.time)[:count]

    def _in_window(
        self, rng: np.random.Generator, group: ListedHosts | UnlistedHosts, window: int
    ) -> Iterator[Merger]:
        end = _FIRST_WINDOW * 2.0**window
        start = end / 2 if window else 0.0
        for left in range(rng.poisson(group.rate * (end - start)), 0, -_BATCH):
            hosts = group.draw(rng, min(left, _BATCH))
            mass_1, mass_2 = np.multiply(self._masses.draw(rng, len(hosts.z)), 1 + hosts.z)
            distance = self._cosmology.luminosity_distance(hosts.z, self._values["H0"])
            if "Xi0" in self._values:
                distance *= distance_ratio(hosts.z, self._values["Xi0"], self._values["Xi_n"])
            found = self._observer.detect(rng, mass_1, mass_2, distance, np.radians(hosts.dec))
            for index, position in enumerate(found.position):
                host = Hosts(*(column[[position]] for column in hosts))
                yield Merger(rng.uniform(start, end), host, found.take(slice(index, index + 1)))
