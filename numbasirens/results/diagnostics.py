"""Convergence diagnostics and the rule for stopping."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Convergence:
    """The diagnostics of a run, and which of them fall short."""

    parameters: dict[str, dict[str, float]]  # r_hat, ess_bulk, ess_tail, mcse_over_sd
    indicator_r_hat: float
    failures: list[str]

    @property
    def converged(self) -> bool:
        return not self.failures
