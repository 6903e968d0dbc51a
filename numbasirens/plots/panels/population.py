"""The inferred population, and how complete the catalog is."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from numbasirens.model.mass import mass_model
from numbasirens.model.rate import rate_model
from numbasirens.plots.panels import scene
from numbasirens.plots.panels.scene import Layer, Line, Panel
from numbasirens.results.outcomes import LOCAL_RATE, SampledEvents
from numbasirens.results.population import (
    farthest_event,
    mass_curves,
    rate_curves,
    redshift_reach,
    spaced_draws,
)

_REGIONS_SHOWN = 6


def mass_panel(run: SampledEvents) -> Panel:
    """The median and the 90% band of the primary mass's density."""
    stored = run.population_curves or mass_curves(run, mass_model(run.mass_model, run.taper))
    mass, curves = stored["mass"], stored["primary"]
    upper = np.quantile(curves, 0.95, axis=0)
    floor = upper.max() * (
        1e-7 if mass[0] < 2 and mass[-1] > 20 else 1e-5
    )  # neutron stars tower over the rest
    visible = mass[upper > floor]
    return Panel(
        _bands(mass, np.maximum(curves, floor / 10)),
        "m_{1}, source frame (M_{☉})",
        "p(m_{1}) (1/M_{☉})",
        (0.95 * visible[0], 1.05 * visible[-1]),
        (floor, 4 * upper.max()),
        x_log=visible[-1] > 10 * visible[0],
        y_log=True,
    )


def rate_panel(run: SampledEvents) -> Panel:
    """The median and the 90% band of the merger rate: per Gpc^3 and year, or without R0 over today's."""
    stored = run.population_curves or rate_curves(run, rate_model(run.rate))
    shown = stored["z"] <= redshift_reach(run)
    z, curves, label = stored["z"][shown], stored["rate"][:, shown], "Merger rate ψ(z) / ψ(0)"
    if LOCAL_RATE in run.posterior:  # draw by draw, since R0 falls as the rate's slope rises
        curves = spaced_draws(run, LOCAL_RATE, len(curves))[:, None] * curves
        label = "Merger rate (Gpc⁻³ yr⁻¹)"
    curves = np.maximum(curves, 1e-5 * (np.median(curves[:, 0]) or curves.max()))  # a user's rate may be 0
    low, high = np.quantile(curves, [0.05, 0.95], axis=0)
    layers, limits = _bands(z, curves), (low.min() / 2, 3 * high.max())
    if (farthest := farthest_event(run)) is not None:  # beyond the events, the band is the prior's
        layers.append(Line([farthest] * 2, limits, scene.GREY, 0.9, dashed=True, label="farthest event"))
    return Panel(layers, "Redshift", label, (0, float(z[-1])), limits, y_log=True, legend="upper left")


def completeness_panels(completeness: dict[str, Any], epsilon: float) -> list[Panel]:
    """The listed share of the host weight against z and against epsilon; and by region, at `epsilon`."""
    edges, nodes, area, fraction = (np.asarray(completeness[k]) for k in ("z", "epsilon", "area", "fraction"))
    mean = np.einsum("ers,r->es", fraction, area / area.sum())
    last = np.flatnonzero(fraction.max(axis=(0, 1)) > 0.002).max(initial=0)
    z_limits, y_limits = (0.0, 1.05 * float(edges[last + 1])), (0.0, 1.05)

    def curves(heights: NDArray[Any], labels: list[str]) -> list[Layer]:
        return [
            Line(*scene.steps(edges, row), colour, width=1.2, label=label)
            for row, label, colour in zip(heights, labels, scene.CYCLE, strict=False)
        ]

    wanted = np.array([-2, 0, 1, 2, 3]) if np.ptp(nodes) > 3 else np.linspace(nodes[0], nodes[-1], 3)
    chosen = np.unique(np.abs(nodes - wanted[:, None]).argmin(axis=1))
    layers = curves(mean[chosen], [f"ε = {nodes[i]:.2g}".replace("-", "−") for i in chosen])
    panels = [Panel(layers, "Redshift", "Completeness", z_limits, y_limits, title="Sky average")]
    if len(nodes) > 1:
        middles = (edges[1:] + edges[:-1]) / 2
        shells = np.unique(
            np.abs(middles - edges[last + 1] * np.array([[0.1], [0.25], [0.5], [0.8]])).argmin(axis=1)
        )
        layers = [
            Line(nodes, mean[:, shell], colour, label=f"z = {middles[shell]:.2g}")
            for shell, colour in zip(shells, scene.CYCLE, strict=False)
        ]
        limits = (float(nodes[0]), float(nodes[-1]))
        panels.append(
            Panel(layers, "ε", "Completeness", limits, y_limits, title="Sky average", legend="upper left")
        )
    regions = np.argsort(-area, kind="stable")[: min(_REGIONS_SHOWN, np.count_nonzero(area))]
    if len(regions) > 1:
        node = np.abs(nodes - epsilon).argmin()
        labels = [f"region {region}, {area[region] * np.degrees(1) ** 2:,.0f} deg²" for region in regions]
        title = f"The largest regions, at ε = {nodes[node]:.2g}"
        panels.append(
            Panel(
                curves(fraction[node, regions], labels),
                "Redshift",
                "Completeness",
                z_limits,
                y_limits,
                title=title,
            )
        )
    return panels


def _bands(x: NDArray[Any], curves: NDArray[Any]) -> list[Layer]:
    if (curves == curves[0]).all():
        return [Line(x, curves[0], label="fixed")]
    low, median, high = np.quantile(curves, [0.05, 0.5, 0.95], axis=0)
    return [scene.band(x, low, high, label="90%"), Line(x, median, label="median")]
