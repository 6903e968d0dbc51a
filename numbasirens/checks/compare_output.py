"""A comparison as text and as a figure."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from numbasirens.checks.compare_traces import NOT_LISTED
from numbasirens.checks.compare_verdict import Verdict
from numbasirens.data.paths import PathLike, output_file
from numbasirens.errors import InputError
from numbasirens.plots.panels.scene import BLUE, GREY, ORANGE, RED
from numbasirens.results.summary import _aligned, _printable, counted, decimals
from numbasirens.runtime.files import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURE_FORMATS = (".png", ".pdf", ".svg")
_HOSTS_SHOWN = 8


def describe(comparison: Verdict) -> str:
    """The tables, the notes and the verdict."""
    blocks = [_printable(f"A: {comparison.first.label}") + "\n" + _printable(f"B: {comparison.second.label}")]
    if comparison.parameters:
        blocks.append(_parameter_table(comparison))
    if comparison.hosts:
        blocks.append(_host_table(comparison))
    if comparison.notes:
        blocks.append("\n".join(_printable(f"Note: {note}.") for note in comparison.notes))
    limit = f"{comparison.threshold:.1f} Monte Carlo errors (σ)"
    if comparison.tolerance:
        limit += f" plus {comparison.tolerance:g} standard deviations"
    if different := comparison.disagreements:
        named = ", ".join(different[:10]) + (f" and {len(different) - 10} more" if different[10:] else "")
        blocks.append(_printable(f"They DISAGREE, by more than {limit}, on {named}."))
    else:
        blocks.append(f"They AGREE: every shift is within {limit}.")
    return "\n\n".join(blocks)


def _parameter_table(comparison: Verdict) -> str:
    rows = [["parameter", "A", "B", "mean/σ", "width B/A", "width/σ", "quantiles/σ", "ESS A", "ESS B", ""]]
    for name, entry in comparison.parameters.items():
        widths = math.sqrt(entry.variance.first), math.sqrt(entry.variance.second)
        places = decimals(max(widths))
        rows.append(
            [
                name,
                f"{entry.mean.first:.{places}f} ± {widths[0]:.{places}f}",
                f"{entry.mean.second:.{places}f} ± {widths[1]:.{places}f}",
                f"{entry.mean.sigmas:+.1f}",
                f"{entry.width_ratio:.3f}",
                f"{entry.variance.sigmas:+.1f}",
                f"{max(abs(shift.sigmas) for shift in entry.quantiles):.1f}",
                *(f"{size:.0f}" for size in entry.effective_sizes),
                "differs" if comparison.differs(*entry.shifts) else "",
            ]
        )
    return _aligned(rows, (0, 9))


def _host_table(comparison: Verdict) -> str:
    hosts = comparison.hosts
    rows = [["event", "host", "A", "B", "B - A", "shift/σ", ""]]
    for event, row in sorted(hosts, key=lambda key: -abs(hosts[key].sigmas))[:_HOSTS_SHOWN]:
        shift = hosts[event, row]
        numbers = (
            f"{shift.first:.3f}",
            f"{shift.second:.3f}",
            f"{shift.difference:+.3f}",
            f"{shift.sigmas:+.1f}",
        )
        host = "not listed" if row == NOT_LISTED else f"row {row}"
        rows.append([event, host, *numbers, "differs" if comparison.differs(shift) else ""])
    largest = max(abs(shift.difference) for shift in hosts.values())
    events = counted(len({event for event, _ in hosts}), "event")
    heading = (
        f"Host probabilities: {len(hosts)} in {events}, at most {largest:.3f} apart. The largest shifts:"
    )
    return f"{heading}\n{_aligned(rows, (0, 1, 6))}"


def overlay(comparison: Verdict) -> "Figure":
    """A panel for each parameter, and one for the hosts."""
    import matplotlib.pyplot as plt

    count = len(comparison.parameters) + bool(comparison.hosts)
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(max(3.2 * columns, 5), 2.6 * rows + 0.6), layout="constrained")
    sides = (comparison.first, "A", BLUE), (comparison.second, "B", ORANGE)
    for index, (name, entry) in enumerate(comparison.parameters.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        bins = np.histogram_bin_edges(np.concatenate([side[0].parameters[name] for side in sides], None), 40)
        for trace, _, colour in sides:
            axes.stairs(*np.histogram(trace.parameters[name], bins, density=True), color=colour)
        title = f"shift {entry.mean.sigmas:+.1f}σ, width ×{entry.width_ratio:.2f}"
        axes.set_title(title, fontsize=9, color=RED if comparison.differs(*entry.shifts) else "black")
        axes.set_xlabel(name, parse_math=False)
        axes.set_yticks([])
    if comparison.hosts:
        _draw_hosts(comparison, figure.add_subplot(rows, columns, count))
    lines = [plt.Line2D([], [], color=colour, label=f"{side}: {t.label[-70:]}") for t, side, colour in sides]
    for text in figure.legend(handles=lines, loc="outside upper left", frameon=False, fontsize=8).get_texts():
        text.set_parse_math(False)
    return figure


def _draw_hosts(comparison: Verdict, axes: "Axes") -> None:
    shifts = list(comparison.hosts.values())
    first, second, error = np.transpose([(shift.first, shift.second, shift.error) for shift in shifts])
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.5)
    axes.vlines(first, second - error, second + error, color=GREY, linewidth=0.7)
    axes.scatter(first, second, 8, [RED if comparison.differs(shift) else BLUE for shift in shifts], zorder=3)
    axes.set(xlabel="host probability in A", ylabel="in B")


def figure_file(path: PathLike, overwrite: bool) -> Path:
    """`path`, once it is known that a figure may be written there."""
    if Path(path).suffix.lower() not in FIGURE_FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(FIGURE_FORMATS)}")
    return output_file(path, overwrite)


def save_figure(figure: "Figure", path: PathLike, overwrite: bool) -> None:
    """Write the figure in the format that its name gives."""
    with replacing(figure_file(path, overwrite)) as temporary:
        figure.savefig(temporary, dpi=150, format=Path(path).suffix[1:].lower())
