"""Hyperpriors, masses and merger rate of the PyMC model: the broken power law with two peaks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

Tensor = Any
Choice = float | list[float]  # a fixed value, or the ends of a uniform prior

# name: (low, high, where chains start)
DEFAULTS = {
    "H0": (20, 140, 70.0),
    "epsilon": (-3, 3, 1.0),
    "gamma": (0, 12, 3.2),
    "kappa": (0, 6, 3.0),
    "z_peak": (0, 5, 2.0),
    "alpha_1": (-4, 12, 1.7),
    "alpha_2": (-4, 12, 4.5),
    "m_break": (20, 50, 36.0),
    "mu_1": (5, 20, 9.8),
    "sigma_1": (0, 10, 0.65),
    "mu_2": (25, 60, 33.0),
    "sigma_2": (0, 10, 3.9),
    "m1_min": (2, 10, 2.23),
    "delta_m1": (0, 10, 4.3),
    "delta_m2": (0, 10, 4.9),
    "beta": (-2, 7, 1.2),
}
MASS_LIMIT = 300.0
TAPER_NODES = np.linspace(0.0, 1.0, 257)


def hyperpriors(choices: dict[str, Choice]) -> dict[str, Tensor]:
    """Every hyperparameter, as a random variable of the current model or as a constant."""
    values = {}
    for name, (low, high, start) in DEFAULTS.items():
        choice = choices.get(name, [low, high])
        if isinstance(choice, list):
            start = start if choice[0] < start < choice[1] else None
            values[name] = pm.Uniform(name, *choice, initval=start)
        else:
            values[name] = pt.constant(choice, dtype="float64")
    if "m2_min" in choices:
        values["m2_min"] = pt.constant(choices["m2_min"], dtype="float64")
    else:
        values["m2_min"] = pm.Deterministic("m2_min", 2 + (values["m1_min"] - 2) * pm.Uniform("_m2_share"))
    if "lambda_0" in choices:
        return values | {name: choices[name] for name in ("lambda_0", "lambda_1")}
    shares = pm.Dirichlet("_shares", np.ones(3), initval=np.array([0.36, 0.59, 0.05]))
    return values | {f"lambda_{k}": pm.Deterministic(f"lambda_{k}", shares[k]) for k in range(2)}


def interpolate(table: Tensor, position: Tensor, size: int) -> Tensor:
    """Linear interpolation along the first axis at a fractional index: no search is needed."""
    index = pt.clip(position, 0, size - 2).astype("int64")
    left = table[index]
    return left + (position - index) * (table[index + 1] - left)


def merger_rate(values: dict[str, Tensor], z: Tensor) -> Tensor:
    """psi(z) / (1 + z)."""
    log_scale = pt.log1p(z)
    fall = (values["gamma"] + values["kappa"]) * (log_scale - pt.log1p(values["z_peak"]))
    return pt.exp((values["gamma"] - 1) * log_scale) / (1 + pt.exp(fall))


def mass_density(v: dict[str, Tensor], m1: Tensor, m2: Tensor, log_m1: Tensor, log_m2: Tensor) -> Tensor:
    """p(m1) p(m2 | m1), up to the taper's effect on p(m1)'s normalisation, which cancels against xi."""
    log_break = pt.log(v["m_break"])
    slope = pt.switch(log_m1 < log_break, v["alpha_1"], v["alpha_2"])
    below = -_power_integral(-v["alpha_1"], pt.log(v["m1_min"]) - log_break)
    above = _power_integral(-v["alpha_2"], np.log(MASS_LIMIT) - log_break)
    primary = v["lambda_0"] / (v["m_break"] * (below + above)) * pt.exp(slope * (log_break - log_m1))
    for k, share in ((1, v["lambda_1"]), (2, 1 - v["lambda_0"] - v["lambda_1"])):
        mu, sigma = v[f"mu_{k}"], v[f"sigma_{k}"]
        kept = pt.erf((MASS_LIMIT - mu) / sigma / 2**0.5) - pt.erf((v["m1_min"] - mu) / sigma / 2**0.5)
        height = share / (sigma * np.sqrt(np.pi / 2) * kept)
        primary += height * pt.exp(-0.5 / sigma**2 * (m1 - mu) ** 2)
    primary *= _taper((m1 - v["m1_min"]) / v["delta_m1"]) * (m1 < MASS_LIMIT)
    secondary = pt.exp(v["beta"] * log_m2) * _taper((m2 - v["m2_min"]) / v["delta_m2"])
    return primary * secondary / (_secondary_integral(v, m1, log_m1) + 1e-100)


def _taper(t: Tensor) -> Tensor:
    t = pt.clip(t, 0.005, 0.995)
    return 1 / (1 + pt.exp((1 - 2 * t) / (t * (1 - t))))


def _power_integral(power: Tensor, log_end: Tensor) -> Tensor:
    """The integral of x^power from 1 to exp(log_end)."""
    return (pt.exp((power + 1) * log_end) - 1) / (power + 1)


def _secondary_integral(v: dict[str, Tensor], m1: Tensor, log_m1: Tensor) -> Tensor:
    """The integral of m^beta S(m) up to m1: tabulated across the taper, analytic above it."""
    low, width, size = v["m2_min"], v["delta_m2"], len(TAPER_NODES)
    middles = (TAPER_NODES[1:] + TAPER_NODES[:-1]) / 2
    pieces = (low + width * middles) ** v["beta"] * _taper(middles) * width / (size - 1)
    table = pt.concatenate([np.zeros(1), pt.cumsum(pieces)])
    across = interpolate(table, pt.clip((m1 - low) / width, 0, 1) * (size - 1), size)
    beyond = _power_integral(v["beta"], pt.maximum(log_m1 - pt.log(low + width), 0))
    return across + (low + width) ** (v["beta"] + 1) * beyond
