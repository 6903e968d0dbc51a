"""Make overview.png, the README's picture, from a simulated universe.

python docs/images/overview.py
"""

from dataclasses import replace
from pathlib import Path

import numbasirens
from numbasirens.plots.drawing import figure_of
from numbasirens.plots.panels import event, follow_up, parameters, scene, sky


def analyse() -> tuple[numbasirens.Mock, numbasirens.Run]:
    """Thirty events with an incomplete catalog; the masses and the rate are known."""
    mock = numbasirens.simulate_universe(
        preset="small", events=30, snr_threshold=40.0, max_sky_area=1.0, schechter_phi_star=0.0135, seed=1
    )
    known = {name: value for name, value in mock.values.items() if name not in ("H0", "epsilon")}
    return mock, numbasirens.sample(mock.events, mock.catalog, priors={"H0": (40, 110)}, fix=known, seed=1)


def draw(mock: numbasirens.Mock, run: numbasirens.Run, path: Path) -> None:
    joint = parameters.joint_panel(run, "H0", "epsilon")
    joint.layers.append(scene.Points([mock.values["H0"]], [mock.values["epsilon"]], scene.RED, label="truth"))
    # The event to show is chosen without the truth: many candidates, and yet a likely host.
    targets = [index for index, regime in enumerate(run.regimes) if regime == "target now"]
    index = max(targets, key=lambda i: len(run.hosts[i]) * run.hosts[i].p_abs[0])
    hosts = run.hosts[index]
    panels = {
        "Hubble constant and host weighting": joint,
        "Which events to follow up": follow_up.plane_panel(run),
        "Where to point, for one of them": replace(
            sky.sky_panels(hosts, run.event_samples[index], 3000)[0], square=True
        ),
        "Its hosts, listed or not": event.bar_panel(hosts),
    }
    figure = figure_of(
        [replace(panel, title=title) for title, panel in panels.items()], columns=4, size=(3.3, 2.9)
    )
    figure.savefig(path, dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    draw(*analyse(), Path(__file__).with_suffix(".png"))
