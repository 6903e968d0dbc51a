"""Our `multi-peak` and `fullpop` densities against gwcosmo's, at the fiducial point and across the priors.

    python -m validation.peers.gwcosmo_densities --gwcosmo-python PYTHON [--draws N]

gwcosmo normalises `fullpop` by Monte Carlo, so only ratios of p(m1, m2) between pairs of masses are compared.
Exits with status 1 if one differs by more than the tolerance, after `table_shift` or `without_table`.
gwcosmo_run.py says how to install gwcosmo.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit

from numbasirens.model.mass import MassModel, fullpop, mass_model
from validation.peers.gwcosmo_calling import ask_gwcosmo
from validation.peers.problems import WORK

MODELS = ("multi-peak", "fullpop")
PAIRS = 1000
TOLERANCE = 0.01  # in the ln of a ratio, at the worst pair
EDGE = 0.002  # in ln m: our tables spread a step over one of their cells, which are narrower than this
TOP_EDGE = 0.02  # in ln m: our models round off m_max over a tenth of this
TAPER_FOOT = 0.2  # of a taper's width, below which it is under 0.023 and falls faster than any power


def draw_values(model: MassModel, rng: np.random.Generator) -> dict[str, float]:
    """A draw from the default ranges, among those for which the two codes define the same model.

    gwcosmo cuts both Gaussians at the upper one's 5 sigma point, and in `fullpop` moves the upper taper there
    if that lies above m_max. A draw is kept if that cut is also 5 sigma above the lower Gaussian.
    """
    while True:
        values = {}
        for each in model.parameters:
            if isinstance(each.default, dict):
                values[each.name] = float(np.exp(rng.uniform(*np.log(each.default["log_uniform"]))))
            else:
                values[each.name] = float(rng.uniform(*each.default))
        ordered = values["mu_g_low"] < values["mu_g_high"]
        if ordered and five_sigma(values, "low") <= five_sigma(values, "high"):
            return values


def five_sigma(values: dict[str, float], peak: str) -> float:
    return values[f"mu_g_{peak}"] + 5 * values[f"sigma_g_{peak}"]


def draw_pairs(name: str, values: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    """Rows m1 and m2, log-uniform below m_max and gwcosmo's cut of the Gaussians, and away from steps."""
    lowest = values["m_min"] + TAPER_FOOT * values["bottomsmooth" if name == "fullpop" else "delta_m"]
    top = (values["m_max"] - values.get("topsmooth", 0)) * np.exp(-TOP_EDGE)
    highest, steps = min(five_sigma(values, "high"), top), [values["m_min"]]
    if name == "fullpop":
        dip = values["leftdip"] + values["leftdipsmooth"] + values["rightdip"] - values["rightdipsmooth"]
        steps.append(dip / 2)  # where beta changes
    log_masses = np.sort(rng.uniform(np.log(lowest), np.log(highest), (2, PAIRS)), axis=0)[::-1]
    away = (np.abs(log_masses[..., None] - np.log(steps)) > EDGE).all(axis=(0, 2))
    return np.exp(log_masses[:, away])


def table_shift(values: dict[str, float], m1: list[float]) -> np.ndarray:
    """The factor that undoes an offset in gwcosmo's `multi-peak`.

    For m1 within the taper, gwcosmo normalises p(m2 | m1) with a 1,000-node table of the integral over m2,
    which it reads one node too high.
    """
    low, width = values["m_min"], values["delta_m"]
    m2 = np.linspace(low, low + 1.1 * width, 20_001)
    t = np.clip((m2 - low) / width, 1e-9, 1 - 1e-9)
    integral = cumulative_trapezoid(m2 ** values["beta"] * expit(1 / (1 - t) - 1 / t), m2, initial=0)
    shifted = np.multiply(m1, (1 + width / low) ** (1 / 999))
    return np.where(
        np.less(m1, low + width), np.interp(shifted, m2, integral) / np.interp(m1, m2, integral), 1
    )


def without_table(values: dict[str, float], m1: list[float], m2: list[float]) -> np.ndarray:
    """Our `fullpop` from the function that `density` tabulates, whose cells blur the sharpest features."""
    primary, secondary, beta = fullpop.factors(np.array(m1), np.array(m2), **values)
    return primary * secondary * np.divide(m2, m1) ** beta


def ratio_errors(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """ln(ours / theirs) about its median: how the ratio of each pair to a typical one differs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(ours) - np.log(theirs)
    return np.nan_to_num(np.abs(logs - np.median(logs)), nan=np.inf, posinf=np.inf)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gwcosmo-python", required=True, metavar="PYTHON", help="a Python that has gwcosmo")
    parser.add_argument("--work", type=Path, default=WORK / "gwcosmo-densities", metavar="DIR")
    parser.add_argument("--draws", type=int, default=50, help="from each model's ranges")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    rng, cases = np.random.default_rng(args.seed), []
    for name in MODELS:
        model = mass_model(name)
        points = [("fiducial", {each.name: each.fiducial for each in model.parameters})]
        points += [(f"{args.draws} draws", draw_values(model, rng)) for _ in range(args.draws)]
        for point, values in points:
            m1, m2 = draw_pairs(name, values, rng).tolist()
            cases.append({"model": name, "point": point, "values": values, "m1": m1, "m2": m2})

    answers = ask_gwcosmo(args.gwcosmo_python, "densities", args.work, cases=cases)
    groups: dict[tuple[str, str], list[np.ndarray]] = {}
    for case, theirs in zip(cases, answers, strict=True):
        ours = mass_model(case["model"]).density(case["values"], case["m1"], case["m2"])
        errors = ratio_errors(ours, theirs)
        if case["model"] == "multi-peak":
            unexplained = ratio_errors(ours, theirs * table_shift(case["values"], case["m1"]))
        else:
            unexplained = ratio_errors(without_table(case["values"], case["m1"], case["m2"]), theirs)
        groups.setdefault((case["model"], case["point"]), []).append(np.array([errors, unexplained]))
    print("| Model | Values | Pairs | Worst difference in ln ratio | Without the table's error |")
    print("|---" * 5 + "|")
    agrees = True
    for (name, point), parts in groups.items():
        errors, unexplained = np.hstack(parts)
        print(f"| {name} | {point} | {len(errors):,} | {errors.max():.1e} | {unexplained.max():.1e} |")
        agrees &= unexplained.max() < TOLERANCE
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
