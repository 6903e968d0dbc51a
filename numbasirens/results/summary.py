"""The short text that a command prints when it has finished."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from numbasirens.results.hosts import REGIMES, EventHosts

if TYPE_CHECKING:
    from numbasirens.results.outcomes import RankedEvents, SampledEvents

PARAMETER_HEADER = (
    "parameter",
    "median",
    "68% interval",
    "90% interval",
    "R-hat",
    "bulk ESS",
    "tail ESS",
    "injection error",
)

_EVENTS_SHOWN = 8
_HOSTS_SHOWN = 5
_FAILURES_SHOWN = 3
_FARTHEST_ADVICE = 20.0  # times the draws so far; chains that far apart say little of how long they need


def describe_run(run: "SampledEvents") -> str:
    """The parameters, the hosts, and last, where the eye lands, the verdict."""
    parts = [
        _parameters(run, run.convergence.parameters),
        _hosts(run),
        "\n".join([*verdict(run), *_warnings(run)]),
    ]
    return "\n\n".join(part for part in parts if part)


def describe_ranking(ranking: "RankedEvents") -> str:
    """The assumptions, the parameters and the hosts."""
    parts = [
        "\n".join(ranking.notes),
        _parameters(ranking, {}),
        _hosts(ranking),
        "\n".join(_warnings(ranking)),
    ]
    return "\n\n".join(part for part in parts if part)


def verdict(run: "SampledEvents") -> list[str]:
    """Whether the run converged, and if not, its worst quantities and how many more draws it needs."""
    chains, draws = run.shape
    size = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}"
    if "diverging" in run.sample_stats:
        size += f", {counted(int(np.sum(run.sample_stats['diverging'])), 'divergence')}"
    if run.converged:
        return [f"Converged: {size}."]
    by_quantity: dict[str, str] = {}
    for failure in run.convergence.failures:
        by_quantity.setdefault(failure.rpartition(": ")[0] or failure, failure)
    lines = [f"NOT CONVERGED: {size}. Do not rely on these results."]
    lines += [f"  {_printable(failure)}" for failure in list(by_quantity.values())[:_FAILURES_SHOWN]]
    if (others := len(by_quantity) - _FAILURES_SHOWN) > 0:
        lines.append(f"  and {others:,} more {'falls' if others == 1 else 'fall'} short")
    if wanted := draws_needed(run):
        lines.append(f"It needs about {wanted - draws:,} more draws per chain; resume it to {wanted:,}.")
    return lines


def draws_needed(run: "SampledEvents") -> int | None:
    """About how many draws per chain, in all, a run needs. Both the ESS and R-hat - 1 go as their number."""
    if run.converged or run.convergence.shortfall is None:
        return None
    return 250 * math.ceil(1.2 * min(run.convergence.shortfall, _FARTHEST_ADVICE) * run.shape[1] / 250)


def parameter_rows(result: "RankedEvents", diagnostics: dict[str, dict[str, float]]) -> list[list[str]]:
    """The cells under `PARAMETER_HEADER`; without diagnostics, the first four."""
    rows = []
    for name in result.posterior:
        low_90, low, median, high, high_90 = np.quantile(result.draws(name), [0.05, 0.16, 0.5, 0.84, 0.95])
        digits = decimals(high - low)
        row = [name, f"{median:.{digits}f}"]
        row += [f"{a:.{digits}f} to {b:.{digits}f}" for a, b in ((low, high), (low_90, high_90))]
        if diagnostics:
            own = diagnostics.get(name, {})
            formats = {"r_hat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f"}
            row += [format(own.get(key, math.nan), form) for key, form in formats.items()]
            if "injection_error" in own:
                row.append(f"{own['injection_error']:.{digits + 1}f}")
        rows.append(row)
    return rows


def decimals(width: float) -> int:
    """The decimal places that show half of an interval's `width` to two figures."""
    return min(8, max(0, 1 - math.floor(math.log10(width / 2)))) if 0 < width < math.inf else 2


def probability(p: float) -> str:
    """Three decimals, but never a plain 0 or 1 for a probability that is neither."""
    if 0 < p < 0.0005:
        return "<0.001"
    return ">0.999" if 0.9995 <= p < 1 else f"{p:.3f}"


def counted(count: int, noun: str) -> str:
    """Such as "1 event" or "1,200 draws"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def by_promise(hosts: Sequence[EventHosts]) -> list[int]:
    """The events' positions, from the one with the likeliest single host down."""
    return sorted(range(len(hosts)), key=lambda index: -hosts[index].p_abs[:1].sum())


def _parameters(result: "RankedEvents", diagnostics: dict[str, dict[str, float]]) -> str:
    rows = parameter_rows(result, diagnostics)
    return _aligned([PARAMETER_HEADER[: len(rows[0])], *rows], left=(0,)) if rows else ""


def _hosts(result: "RankedEvents") -> str:
    regimes = result.regimes
    if not result.hosts:
        return ""
    if len(result.hosts) == 1:
        return _single_event(result.hosts[0], regimes[0])
    rows = [("event", "candidates", "p_in", "N50|in", "regime", "top host", "p_abs")]
    for index in by_promise(result.hosts)[:_EVENTS_SHOWN]:
        entry = result.hosts[index]
        top = (entry.label(0), probability(entry.p_abs[0])) if len(entry) else ("-", "-")
        n50 = str(entry.counts["n50_cond"] or "-")
        rows.append((entry.event, f"{len(entry):,}", probability(entry.p_in), n50, regimes[index], *top))
    tally = Counter(regimes)
    footer = f"{len(regimes)} events: " + ", ".join(f"{tally[r]} {r}" for r in REGIMES if tally[r]) + "."
    if len(regimes) > _EVENTS_SHOWN:
        footer += f" Shown: the {_EVENTS_SHOWN} with the likeliest hosts."
    return f"{_aligned(rows, left=(0, 4, 5))}\n{footer}"


def _single_event(entry: EventHosts, regime: str) -> str:
    heading = (
        f"{_printable(entry.event)}: {counted(len(entry), 'candidate')}, p_in {probability(entry.p_in)}, "
        f"p_miss {probability(entry.p_miss)}; {regime}"
    )
    rows = [("rank", "host", "ra", "dec", "z", "L/L*", "p_abs")]
    for i in range(min(len(entry), _HOSTS_SHOWN)):
        position = (f"{entry.ra[i]:.4f}", f"{entry.dec[i]:+.4f}", f"{entry.z[i]:.4f}")
        rows.append(
            (
                str(i + 1),
                entry.label(i),
                *position,
                f"{entry.luminosity[i]:.3g}".replace("nan", "-"),
                probability(entry.p_abs[i]),
            )
        )
    return f"{heading}\n{_aligned(rows, left=(1,))}" if len(entry) else heading


def _warnings(result: "RankedEvents") -> list[str]:
    return [f"Warning: {warning}" for warning in result.warnings]


def _aligned(rows: Sequence[Sequence[str]], left: tuple[int, ...]) -> str:
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[index]) if index in left else cell.rjust(widths[index])
            for index, cell in enumerate(row)
        ).rstrip()
        for row in cells
    )


def _printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
