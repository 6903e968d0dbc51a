"""How far a run has got: all that is needed to carry it on."""

from dataclasses import dataclass

import numpy as np

from numbasirens.sampler.state import Chain, Tuning


@dataclass(frozen=True)
class Kept:
    """Draws that are kept, with axes (chain, draw, ...)."""

    values: np.ndarray
    sources: np.ndarray
    status: np.ndarray


@dataclass(frozen=True)
class Progress:
    """It is replaced whole after each stretch of sweeps, so an interruption never sees half an update."""

    chains: list[Chain]
    tuning: Tuning
    rounds: int  # of warm-up that are done
    stretches: tuple[Kept, ...]
    host_totals: np.ndarray
    next_check: int  # the number of draws at which convergence is tested next

    @property
    def draws(self) -> int:
        return sum(stretch.values.shape[1] for stretch in self.stretches)

    def joined(self, name: str) -> np.ndarray:
        """One field of all stretches."""
        return np.concatenate([getattr(stretch, name) for stretch in self.stretches], axis=1)
