"""Priors as bilby records them, in its own results and in PESummary's. They are read, never evaluated."""

import json
import re
from collections.abc import Mapping
from typing import Any

from numbasirens.data.checks import logger
from numbasirens.model.distance_priors import PE_COSMOLOGY, PE_H0
from numbasirens.readers.events.posterior import DistancePrior

_NUMBER = r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
# H0 and the matter density, massive neutrinos included.
_COSMOLOGIES = {
    "Planck15_LAL": (PE_H0, PE_COSMOLOGY.omega_m),
    "Planck13": (67.77, 0.3085),
    "Planck15": (67.74, 0.3089),
    "Planck18": (67.66, 0.3111),
}
PLANCK15 = _COSMOLOGIES["Planck15"]
_VOLUME_PRIORS = {"UniformSourceFrame": "source-frame", "UniformComovingVolume": "comoving"}
_MASS_PRIORS = {
    (("mass_1", "Uniform"), ("mass_2", "Uniform")): "components",
    (
        ("chirp_mass", "UniformInComponentsChirpMass"),
        ("mass_ratio", "UniformInComponentsMassRatio"),
    ): "components",
    (("chirp_mass", "Uniform"), ("mass_ratio", "Uniform")): "chirp-mass-ratio",
    (("mass_1_source", "Uniform"), ("mass_2_source", "Uniform")): "source-components",
    (
        ("chirp_mass_source", "UniformInComponentsChirpMass"),
        ("mass_ratio", "UniformInComponentsMassRatio"),
    ): "source-components",
    (("chirp_mass_source", "Uniform"), ("mass_ratio", "Uniform")): "source-chirp-mass-ratio",
}


def prior_text(record: Any) -> str:
    """A prior as `Class(arguments)`, whether bilby saved it so or as a dictionary."""
    if isinstance(record, Mapping):
        return f"{record.get('__name__')}({json.dumps(record.get('kwargs'))})"
    return str(record)


def class_of(text: str) -> str:
    """`bilby.core.prior.Uniform(...)` gives `Uniform`."""
    return text.partition("(")[0].strip().rpartition(".")[2]


def distance_prior(priors: Mapping[str, str]) -> tuple[DistancePrior | None, str]:
    """The distance prior, if it is recorded and known, and the reason."""
    text = priors.get("luminosity_distance")
    if text is None:
        return None, "the file does not record it"
    kind = class_of(text)
    power = {"Uniform": 0.0, "LogUniform": -1.0, "PowerLaw": _argument(text, "alpha")}.get(kind)
    if power is not None:
        return DistancePrior({2.0: "euclidean", 0.0: "uniform"}.get(power, "power-law"), power), "recorded"
    if kind in _VOLUME_PRIORS and (cosmology := _cosmology(text)):
        return DistancePrior(_VOLUME_PRIORS[kind], 0.0, *cosmology), "recorded"
    return None, f"the file records {text[:70]}, which is not known here"


def mass_prior(priors: Mapping[str, str]) -> tuple[str | None, str]:
    """The mass prior, if it is recorded and known, and the reason."""
    sampled = {
        name: class_of(text)
        for name, text in priors.items()
        if "mass" in name and class_of(text) != "Constraint"
    }
    if not sampled:
        return None, "the file does not record it"
    for pairs, name in _MASS_PRIORS.items():
        if dict(pairs) == sampled:
            return name, "recorded"
    listed = " and ".join(f"{kind} in {name}" for name, kind in sampled.items())
    return None, f"the file records {listed}, which is not known here"


def check_isotropic(name: str, priors: Mapping[str, str]) -> None:
    """Warn of a recorded sky prior that favours some directions."""
    for angle, expected in (("ra", "Uniform"), ("dec", "Cosine")):
        if angle in priors and class_of(priors[angle]) not in (expected, "DeltaFunction"):
            logger.warning(
                f"{name}: the prior on {angle} is {class_of(priors[angle])}, "
                f"but is taken as isotropic ({expected})"
            )


def _argument(text: str, name: str) -> float | None:
    found = re.search(
        rf"\b{name}\"?\s*[=:]\s*(?:<Quantity |\{{[^{{}}]*?\"value\":\s*|np\.float64\()?{_NUMBER}", text
    )
    return float(found[1]) if found else None


def _cosmology(text: str) -> tuple[float, float] | None:
    hubble, matter = _argument(text, "H0"), _argument(text, "Om0")
    if hubble and matter:
        return (hubble, matter) if hubble > 0 and 0 < matter <= 1 else None
    named = re.search(r"cosmology\"?\s*[=:]\s*['\"]?(\w+)", text)
    if named is None or named[1] in ("None", "null"):
        return PLANCK15  # bilby's default
    return {name.lower(): values for name, values in _COSMOLOGIES.items()}.get(named[1].lower())
