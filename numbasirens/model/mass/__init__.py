"""The registry of mass models."""

from dataclasses import replace

from numbasirens.errors import InputError, unknown_name
from numbasirens.model.mass import broken_power_law_two_peaks, gaussian, power_law_peak
from numbasirens.model.mass.base import TAPERS, MassModel

MASS_MODELS = {
    model.name: model
    for model in (
        broken_power_law_two_peaks.MODEL,
        power_law_peak.MODEL,
        gaussian.MODEL,
    )
}
DEFAULT_MASS_MODEL = broken_power_law_two_peaks.MODEL.name


def mass_model(name: str = DEFAULT_MASS_MODEL, taper: str = TAPERS[0]) -> MassModel:
    """The registered model called `name`, with the given low-mass taper."""
    if name not in MASS_MODELS:
        raise InputError(unknown_name("mass model", name, MASS_MODELS))
    if taper not in TAPERS:
        raise InputError(unknown_name("taper", taper, TAPERS))
    return replace(MASS_MODELS[name], taper=taper)
