"""The settings of a mock universe, and the presets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from numbasirens.data import Catalog, Injections, Survey, limits
from numbasirens.data.paths import PathLike
from numbasirens.errors import InputError, unknown_name
from numbasirens.model.mass import DEFAULT_MASS_MODEL, MassModel, mass_model
from numbasirens.model.priors import Priors
from numbasirens.simulate.detectors import Detector, detectors_of
from numbasirens.simulate.footprint import round_field
from numbasirens.simulate.generative import LOWEST_THRESHOLD, Generative
from numbasirens.simulate.network import build_network
from numbasirens.simulate.observer import Observer
from numbasirens.simulate.zero_noise import ZeroNoise

MODES: dict[str, type[ZeroNoise | Generative]] = {"zero-noise": ZeroNoise, "generative": Generative}

# What a user's own catalog decides for itself.
GALAXY_SETTINGS = (
    *("area", "centre", "sky_regions", "omega_m", "z_min", "z_max", "redshift_error", "correlation_length"),
    *("schechter_alpha", "schechter_phi_star", "luminosity_min", "luminosity_max"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """Everything that shapes a mock. The defaults are the paper's complete catalog on 200 square degrees."""

    events: int = 70
    mode: str = "zero-noise"
    mass_model: str = DEFAULT_MASS_MODEL
    taper: str = "exponential"
    values: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)

    network: str | Sequence[Detector] = "a-plus"
    snr_threshold: float = 25.0
    max_sky_area: float | None = 2.0
    samples: int = 5000
    injections: int | Injections | None = None

    catalog: Catalog | PathLike | None = None
    area: float = 200.0
    centre: tuple[float, float] = (45.0, 30.0)
    sky_regions: np.ndarray | None = None
    omega_m: float = 0.25
    z_min: float = 0.07
    z_max: float = 1.2
    redshift_error: float = 0.001
    correlation_length: float = 5.0
    schechter_alpha: float = -0.91
    schechter_phi_star: float = 0.0135
    # The paper keeps -21.5 < M - 5 log h70 < -19.5 and has M* - 5 log h70 = -20.28.
    luminosity_min: float = 10 ** (0.4 * (19.5 - 20.28))
    luminosity_max: float = 10 ** (0.4 * (21.5 - 20.28))
    magnitude_star: float = -20.28 - 5 * math.log10(0.7)
    magnitude_limit: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(unknown_name("mode", str(self.mode), MODES))
        check_whole("events", self.events, 1, limits.MAX_EVENTS)
        check_whole("samples", self.samples, 100, min(1_000_000, limits.MAX_SAMPLES // self.events))
        if not isinstance(self.injections, Injections | None):
            check_whole("injections", self.injections, 100, limits.MAX_INJECTIONS)
        _check_number(
            "snr_threshold", self.snr_threshold, LOWEST_THRESHOLD if self.mode == "generative" else 1, 1e4
        )
        if self.max_sky_area is not None:
            _check_number("max_sky_area", self.max_sky_area, 1e-6, math.inf)
        _check_number("area", self.area, 0.01, 41253)
        if np.shape(self.centre) != (2,):
            raise InputError(f"centre = {self.centre!r}: expected ra and dec in degrees")
        _check_number("the centre's ra", self.centre[0], -360, 360)
        _check_number("the centre's dec", self.centre[1], -90, 90)
        _check_number("redshift_error", self.redshift_error, 0, 0.2)
        _check_number("correlation_length", self.correlation_length, 0, 20)
        _check_number("magnitude_star", self.magnitude_star, -35, -5)
        for limit in [] if self.magnitude_limit is None else np.ravel(self.magnitude_limit).tolist():
            _check_number("magnitude_limit", limit, -math.inf, math.inf)
        for name, value in self.values.items():
            _check_number(f"the true {name}", value, -math.inf, math.inf)

    @property
    def generative(self) -> bool:
        return self.mode == "generative"

    def model(self) -> MassModel:
        return mass_model(self.mass_model, self.taper)

    def true_values(self) -> dict[str, float]:
        """Every hyperparameter: as given, else as fixed in the priors, else the fiducial one."""
        priors = Priors(self.model(), self.priors)
        usual = {name: p.fiducial for name, p in priors.parameters.items()} | priors.fixed
        usual = {name: value for name, value in usual.items() if name not in GALAXY_SETTINGS}
        given = {name.lower() for name in self.values}
        if misplaced := given.intersection(GALAXY_SETTINGS):
            raise InputError(f"{min(misplaced)} is a setting of its own, not one of the values")
        values = {name: value for name, value in usual.items() if name.lower() not in given} | dict(
            self.values
        )
        chosen = Priors(self.model(), values)
        return {name: chosen.fixed.get(name, chosen.layout[name]) for name in chosen.names}

    def observer(self) -> Observer:
        no_cut = self.max_sky_area is None or math.isinf(self.max_sky_area)
        network = build_network(detectors_of(self.network))
        return MODES[self.mode](network, self.snr_threshold, None if no_cut else self.max_sky_area)

    def survey(self) -> Survey:
        """The survey of the generated galaxies, before any magnitude limit."""
        regions = round_field(self.area, *self.centre) if self.sky_regions is None else self.sky_regions
        schechter = self.schechter_alpha, self.schechter_phi_star, self.luminosity_min, self.luminosity_max
        return Survey(self.omega_m, self.z_min, self.z_max, True, *schechter, regions)


_PAPER = {"priors": {"H0": (40, 110)}}
PRESETS: dict[str, dict[str, Any]] = {
    "paper-complete": _PAPER,
    "paper-incomplete": {**_PAPER, "magnitude_limit": 21.0},
    "o2-neutron-stars": {
        "events": 1,
        "mode": "generative",
        "mass_model": "gaussian",
        "network": "o2",
        "snr_threshold": 12.0,
        "max_sky_area": None,
        "area": 41253,
        "omega_m": 0.3,
        "z_min": 0.0,
        "z_max": 0.06,
        "redshift_error": 0.0005,
        "luminosity_min": 0.1,
        "luminosity_max": 10.0,
        "magnitude_limit": 15.0,
    },
    "small": {
        "events": 8,
        "mode": "generative",
        "priors": {"H0": (40, 110)},
        "snr_threshold": 60.0,
        "max_sky_area": 0.5,
        "samples": 2000,
        "area": 50.0,
        "z_min": 0.02,
        "z_max": 0.4,
        "schechter_phi_star": 0.002,
        "luminosity_min": 0.2,
        "luminosity_max": 6.0,
        "magnitude_limit": 20.0,
    },
}


def build_scenario(preset: str, settings: Mapping[str, Any]) -> Scenario:
    """A preset with some settings changed. `values` and `priors` are merged entry by entry."""
    if preset not in PRESETS:
        raise InputError(unknown_name("preset", str(preset), PRESETS))
    known = [entry.name for entry in fields(Scenario)]
    for name in settings:
        if name not in known:
            raise InputError(unknown_name("setting", name, known))
    unused = [name for name in GALAXY_SETTINGS if name in settings]
    if unused and settings.get("catalog") is not None:
        raise InputError(f"{unused[0]} shapes generated galaxies, and cannot be used with your own catalog")
    if settings.get("sky_regions") is not None and {"area", "centre"} & set(settings):
        raise InputError("give either sky_regions or an area and centre")
    merged = {**PRESETS[preset], **settings}
    for name in ("values", "priors"):
        if not isinstance(settings.get(name), Mapping | None):
            raise InputError(f"{name} must map parameters' names to their {name}")
        merged[name] = {**PRESETS[preset].get(name, {}), **(settings.get(name) or {})}
    return Scenario(**merged)


def check_whole(name: str, value: Any, low: int, high: int) -> None:
    """Refuse anything but a whole number in a range."""
    if not isinstance(value, Integral) or isinstance(value, bool) or not low <= int(value) <= high:
        raise InputError(f"{name} = {value!r}: expected a whole number from {low:,} to {high:,}")


def _check_number(name: str, value: Any, low: float, high: float) -> None:
    if not isinstance(value, Real) or isinstance(value, bool) or not low <= float(value) <= high:
        within = f" from {low:g} to {high:g}" if math.isfinite(low) else ""
        raise InputError(f"{name} = {value!r}: expected a number{within}")
