"""The numbers that the page's script draws and tabulates, as JSON."""

import base64
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from numbasirens.plots.panels import follow_up, parameters, population, scene
from numbasirens.plots.panels.event import bar_panel, distance_curves, redshift_panel
from numbasirens.plots.panels.hubble import HubbleCurves
from numbasirens.plots.panels.sky import sky_panels
from numbasirens.results.hosts import errors_or_nan
from numbasirens.results.outcomes import RankedEvents, SampledEvents
from numbasirens.results.summary import by_promise

# Shared between the events, so that the page stays small however many candidates there are.
_TABLE_ROWS = 7_000
_SKY_POINTS = 30_000
_TRACE_POINTS = 1_200


def page_content(result: RankedEvents, truth: Mapping[str, int] | None) -> str:
    """JSON text that is safe inside a script element."""
    content = {
        "events": _events(result, truth or {}) if result.hosts else [],
        "first": next(iter(by_promise(result.hosts)), 0),
        "figures": _figures(result, truth),
        "hubble": None if result.hubble_curves is None else _hubble(HubbleCurves(result)),
        "sampled": isinstance(result, SampledEvents),
        "regimes": follow_up.REGIME_COLOURS,
        "targetsShown": follow_up.TARGETS_SHOWN,
        "ramp": scene.RAMP,
    }
    return json.dumps(content, default=_encode, separators=(",", ":"), allow_nan=False).replace(
        "<", "\\u003c"
    )


def _figures(result: RankedEvents, truth: Mapping[str, int] | None) -> dict[str, list[scene.Panel]]:
    """The panels of each element of the page, by its id."""
    names = parameters.headline_parameters(result)
    figures = {"corner": [parameters.marginal_panel(result, name) for name in names]}
    if len(names) == 2:
        figures["corner"].insert(1, parameters.joint_panel(result, *names))
    if result.completeness is not None:
        epsilon = float(np.median(result.draws("epsilon")))
        figures["completeness"] = population.completeness_panels(result.completeness, epsilon)
    if truth is not None:
        figures["ranks"] = [follow_up.rank_panel(result.hosts, truth)]
    if isinstance(result, SampledEvents):
        figures["population"] = [population.mass_panel(result), population.rate_panel(result)]
        traced = result.posterior | {
            k: v for k, v in result.sample_stats.items() if k == "selection_variance"
        }
        points = max(_TRACE_POINTS // result.shape[0], 100)
        figures["traces"] = [parameters.trace_panel(name, chains, points) for name, chains in traced.items()]
    return figures


def _hubble(curves: HubbleCurves) -> dict[str, Any]:
    events = [
        {
            "name": curves.names[index],
            "bits": curves.bits[index],
            "peak": curves.hubble[curves.total[index].argmax()],
            "listed": curves.listed_share[index],
            "panel": curves.event_panel(index),
        }
        for index in curves.order
    ]
    return {"overview": [curves.overlay_panel(), curves.information_panel()], "events": events}


def _events(result: RankedEvents, truth: Mapping[str, int]) -> list[dict[str, Any]]:
    rows = int(np.clip(_TABLE_ROWS // len(result.hosts), 50, 1000))
    points = int(np.clip(_SKY_POINTS // len(result.hosts), 200, 3000))
    curves = distance_curves(result) if result.event_samples else {}
    events = []
    for index, hosts in enumerate(result.hosts):
        panels = [bar_panel(hosts)]
        if result.event_samples:
            samples = result.event_samples[index]
            along = redshift_panel(hosts, samples[:, 2], curves)
            panels = [*sky_panels(hosts, samples, points), along, *panels]
        table = {
            "galaxy": hosts.galaxy[:rows].tolist(),
            "name": hosts.name[:rows],
            "ra": hosts.ra[:rows].round(5).tolist(),  # single precision would not hold these
            "dec": hosts.dec[:rows].round(5).tolist(),
            "p_abs_error": errors_or_nan(hosts)[:rows],
            **{
                column: getattr(hosts, column)[:rows]
                for column in ("z", "z_err", "luminosity", "p_cond", "p_abs")
            },
        }
        event = {
            "name": hosts.event,
            "candidates": hosts.n_candidates,
            "listed": len(hosts),
            "p_in": hosts.p_in,
            "p_in_error": hosts.p_in_error,
            "p_rest": hosts.p_rest,
            "p_below_table": hosts.p_abs[rows:].sum() + hosts.p_rest,
            "p_left_out": hosts.p_left_out,
        }
        if hosts.event in truth:
            event |= {"true_galaxy": truth[hosts.event], "true_rank": hosts.rank_of(truth[hosts.event])}
        events.append(event | hosts.counts | {"panels": panels, "table": table})
    return events


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"float32": base64.b64encode(value.astype("<f4").tobytes()).decode()}
    if isinstance(value, np.generic):
        return value.item()
    return {"kind": type(value).__name__, **vars(value)}
