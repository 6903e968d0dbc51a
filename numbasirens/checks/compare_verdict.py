"""From the shifts between two analyses to a verdict."""

from dataclasses import dataclass
from statistics import NormalDist

from numbasirens.checks.compare_shifts import ParameterShifts, Shift
from numbasirens.checks.compare_traces import Trace

FALSE_ALARM = 1e-3  # the chance that two runs of one posterior are said to disagree


@dataclass(frozen=True, repr=False)
class Verdict:
    """Two analyses and their shifts. Every difference is `second` minus `first`.

    `hosts` is keyed by (event, catalog row); row -1 is the probability that the host is not listed.
    """

    first: Trace
    second: Trace
    parameters: dict[str, ParameterShifts]
    hosts: dict[tuple[str, int], Shift]
    notes: list[str]
    tolerance: float

    def __repr__(self) -> str:
        return f"<Comparison: {'agree' if self.agrees else 'disagree'}>"

    @property
    def threshold(self) -> float:
        """How many Monte Carlo errors a shift may reach. It grows with the number of shifts tested."""
        count = len(self.hosts) + sum(len(entry.shifts) for entry in self.parameters.values())
        return -NormalDist().inv_cdf(FALSE_ALARM / 2 / max(count, 1))

    def differs(self, *shifts: Shift) -> bool:
        """Whether any of these shifts is more than Monte Carlo error and the tolerance explain."""
        threshold = self.threshold
        return any(not abs(s.difference) <= threshold * s.error + self.tolerance * s.spread for s in shifts)

    @property
    def disagreements(self) -> list[str]:
        """The parameters, and the events' hosts, that differ."""
        names = [name for name, entry in self.parameters.items() if self.differs(*entry.shifts)]
        events = {event: None for (event, _), shift in self.hosts.items() if self.differs(shift)}
        return names + [f"the hosts of {event}" for event in events]

    @property
    def agrees(self) -> bool:
        """The verdict."""
        return not self.disagreements
