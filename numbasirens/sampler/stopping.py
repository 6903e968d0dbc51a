"""Convergence diagnostics and the rule for stopping."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

R_HAT_LIMIT = 1.01
LEAST_ESS, LEAST_HEADLINE_ESS = 400, 1000
HEADLINE_MCSE = 0.05  # of the standard deviation
_LARGEST_SHORTFALL = 100.0  # chains that far apart say nothing of how long they need
# The Monte Carlo error allowed for p_in and for any host of at least `NOTABLE_HOST`: absolute, and relative.
HOST_ERROR, HOST_RELATIVE_ERROR, NOTABLE_HOST = 0.015, 0.2, 0.01
_HOST_COVERAGE, _LEAST_VISITS = 0.9, 100


@dataclass(frozen=True)
class Convergence:
    """The diagnostics of a run, and which of them fall short."""

    parameters: dict[str, dict[str, float]]  # r_hat, ess_bulk, ess_tail, mcse_over_sd
    indicator_r_hat: float
    failures: list[str]  # the worst first
    shortfall: float | None = None  # about how many times more draws would meet the rule

    @property
    def converged(self) -> bool:
        return not self.failures


def assess(
    posterior: Mapping[str, np.ndarray],
    hosts: np.ndarray,
    events: Sequence[str],
    host_errors: Sequence[float] = (),
) -> Convergence:
    """Apply the rule, and estimate how many times more draws would meet it.

    `posterior` has axes (chain, draw). `hosts` has axes (chain, draw, event), with -1 for a missing host.
    `host_errors` are those of `worst_host_errors`.
    """
    parameters = {name: parameter_diagnostics(draws) for name, draws in posterior.items()}
    checks = []  # how many times over its limit each quantity is, and what to say if that is over 1
    for name, found in parameters.items():
        headline = name == "H0" or name.startswith("epsilon")
        least = LEAST_HEADLINE_ESS if headline else LEAST_ESS
        checks.append(_r_hat_check(name, found["r_hat"]))
        for kind in ("bulk", "tail"):
            ess = found[f"ess_{kind}"]
            checks.append((least / ess, f"{name}: {kind} ESS is {ess:.0f}, below {least}"))
        if headline:
            error = found["mcse_over_sd"]
            checks.append(
                ((error / HEADLINE_MCSE) ** 2, f"{name}: MCSE is {error:.1%} of the standard deviation")
            )
    indicators = [host_r_hat(hosts[:, :, index]) for index in range(len(events))]
    checks += [
        _r_hat_check(f"the hosts of {name}", r_hat) for name, r_hat in zip(events, indicators, strict=True)
    ]
    checks += [
        (excess**2, f"the hosts of {name}: a probability's Monte Carlo error is {excess:.2f} times its limit")
        for name, excess in zip(events, host_errors, strict=False)
    ]
    ranked = sorted(((np.inf if np.isnan(excess) else excess, text) for excess, text in checks), reverse=True)
    return Convergence(
        parameters=parameters,
        indicator_r_hat=max(indicators, default=1.0),
        failures=[text for excess, text in ranked if excess > 1],
        shortfall=min(float(ranked[0][0]), _LARGEST_SHORTFALL) if ranked else 0.0,
    )


def worst_host_errors(probability: np.ndarray, error: np.ndarray, event_of: np.ndarray) -> np.ndarray:
    """Each event's largest error over its limit. The arrays end with each event's missing host."""
    limit = np.where(
        probability >= NOTABLE_HOST, np.minimum(HOST_ERROR, HOST_RELATIVE_ERROR * probability), np.inf
    )
    worst = np.zeros(event_of[-1] + 1)
    limit[-len(worst) :] = HOST_ERROR
    np.maximum.at(worst, event_of, np.nan_to_num(error / limit))
    return worst


def _r_hat_check(name: str, r_hat: float) -> tuple[float, str]:
    return (r_hat - 1) / (R_HAT_LIMIT - 1) + 1e-9, f"{name}: R-hat is {r_hat:.4f}, not below {R_HAT_LIMIT}"


def parameter_diagnostics(draws: np.ndarray) -> dict[str, float]:
    """Rank-normalised split R-hat, bulk and tail ESS, and the mean's MCSE over the standard deviation."""
    from arviz_stats.base import array_stats  # takes a second, which reading a run need not pay

    if np.ptp(draws) == 0:
        return {"r_hat": np.inf, "ess_bulk": 1.0, "ess_tail": 1.0, "mcse_over_sd": 1.0}
    # ArviZ wants two chains, so a single one is compared with itself in quarters.
    several = draws if len(draws) > 1 else draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return {
            "r_hat": float(array_stats.rhat(several)),
            "ess_bulk": float(array_stats.ess(draws, method="bulk")),
            "ess_tail": float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95))),
            "mcse_over_sd": float(array_stats.mcse(draws) / draws.std(ddof=1)),
        }


def host_r_hat(hosts: np.ndarray) -> float:
    """The worst split R-hat of the indicators of s and of the leading `hosts`, (chain, draw).

    The leading hosts carry 90% of the listed probability and get 100 visits per chain. An indicator's R-hat
    follows from its counts, and ranking changes nothing for a variable with two values.
    """
    half = hosts.shape[1] // 2
    halves = np.concatenate([hosts[:, :half], hosts[:, -half:]])
    counts = np.array(
        [np.bincount(each, minlength=max(hosts.max(), -1) + 2) for each in np.maximum(halves, -1) + 1]
    )
    visits = counts[:, 1:].sum(axis=0)
    order = np.argsort(-visits, kind="stable")
    leading = np.cumsum(visits[order]) - visits[order] < _HOST_COVERAGE * visits.sum()
    shares = counts[:, [0, *(1 + order[leading & (visits[order] >= _LEAST_VISITS * len(hosts))])]] / half
    between, within = shares.var(axis=0, ddof=1), np.mean(shares * (1 - shares), axis=0) * half / (half - 1)
    with np.errstate(all="ignore"):
        return float(np.max(np.where(between > 0, np.sqrt((half - 1) / half + between / within), 1.0)))
