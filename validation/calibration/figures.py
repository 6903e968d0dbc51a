"""The figures of the calibration study."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from validation.calibration import checks

COLOURS = {"complete": "C0", "incomplete": "C1", "lvk-shallow": "C2", "no-catalog": "C4"}


def draw_ranks(studies: checks.Studies, path: Path) -> None:
    """Each parameter's cumulative distribution of ranks, less the uniform one."""
    right = {kind: checks.ranks(study) for kind, study in studies.items()}
    panels = [
        (name, {kind: each[name] for kind, each in right.items() if name in each})
        for name in right["complete"]
    ]

    figure, grid = Figure(figsize=(11, 7), layout="constrained"), np.linspace(0, 1, 201)
    count = len(studies["complete"])
    band = [stats.binom.ppf(tail, count, grid) / count - grid for tail in (0.005, 0.995)]
    all_axes = figure.subplots(4, 5, sharex=True, sharey=True).ravel()
    all_axes[-1].set_visible(False)
    for axes, (title, curves) in zip(all_axes[:-1], panels, strict=True):
        axes.fill_between(grid, *band, color="0.9", label="99% at each rank")
        for kind, ranks in curves.items():
            axes.plot(grid, np.mean(ranks[:, None] <= grid, axis=0) - grid, COLOURS[kind], lw=1.2, label=kind)
        axes.set_title(title, fontsize=10)
    figure.legend(
        *all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.supxlabel("Rank of the true value")
    figure.supylabel("Share of universes below that rank, minus the rank")
    figure.savefig(path, dpi=90)


def draw_reliability(studies: checks.Studies, path: Path) -> None:
    """Coverage of the host sets, and the reliability of p_abs and p_in."""
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    studies = {kind: studies[kind] for kind in ("complete", "incomplete")}  # the others list hardly a host
    sets, absolute, listed = figure.subplots(1, 3)
    levels = np.linspace(0.1, 0.9, 9)
    series = [(sets, kind, [checks.coverage(study, x) for x in levels]) for kind, study in studies.items()]
    series += [(absolute, kind, checks.reliability(study, "p_abs")) for kind, study in studies.items()]
    series.append((listed, "incomplete", checks.reliability(studies["incomplete"], "p_in")))
    mistaken = checks.wrong(studies["incomplete"])
    for axes, of in ((absolute, "p_abs"), (listed, "p_in")):
        series.append((axes, "incomplete, wrong model", checks.reliability(mistaken, of)))
    for axes, label, bins in series:
        x, y, error = np.transpose([(each.predicted, each.observed, each.error) for each in bins])
        axes.errorbar(
            x,
            y,
            error,
            fmt="o" if label in COLOURS else "x",
            color=COLOURS.get(label, "C3"),
            ms=4,
            label=label,
        )
    sets.set(xlabel="Level of the host set", ylabel="Share that holds the true host")
    absolute.set(xlabel="p_abs", ylabel="Share that is the host", xscale="log", yscale="log")
    absolute.set(xlim=(1e-5, 1.5), ylim=(1e-5, 1.5))
    listed.set(xlabel="p_in", ylabel="Share whose host is listed")
    for axes in (sets, absolute, listed):
        axes.plot([1e-6, 1], [1e-6, 1], color="0.6", lw=1, zorder=0)
        axes.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=90)
