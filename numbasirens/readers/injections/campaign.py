"""What a layout's reader finds in an injection file, and the thresholds that it is given."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from numbasirens.data.checks import Floats
from numbasirens.errors import InputError
from numbasirens.model.cosmology import Cosmology
from numbasirens.model.distance_priors import PE_COSMOLOGY, PE_H0


class Thresholds(NamedTuple):
    """What counts as found: a false-alarm rate per year, a network SNR and a 90% sky area in deg^2."""

    far: float | None = None
    snr: float | None = None
    require_snr: bool = False
    max_sky_area: float | None = None


@dataclass
class Campaign:
    """Found injections in detector-frame masses and Mpc. `notes` tell the user what was decided."""

    mass_1: Floats
    mass_2: Floats
    luminosity_distance: Floats
    log_pdraw: Floats
    total_generated: float | None
    notes: list[str] = field(default_factory=list)
    max_sky_area: float | None = None


def from_source_frame(
    mass_1: Floats, mass_2: Floats, z: Floats, log_pdraw: Floats, distance: Floats | None, total: float | None
) -> Campaign:
    """Move a density in (m1_source, m2_source, z) to the detector frame: divide it by (1 + z)^2 dL'(z).

    The cosmology is the LVK's, unless the file's own distances (Mpc) show another.
    """
    if (z <= 0).any():
        raise InputError(f"the injections' redshifts must be positive, but go down to {np.nanmin(z):g}")
    hubble, cosmology = _cosmology(z, distance)
    log_jacobian = 2 * np.log1p(z) + np.log(cosmology.distance_derivative(z, hubble))
    note = f"moved to the detector frame with H0 = {hubble:.2f} and omega_m = {cosmology.omega_m:.4f}"
    distance = cosmology.luminosity_distance(z, hubble)
    return Campaign(mass_1 * (1 + z), mass_2 * (1 + z), distance, log_pdraw - log_jacobian, total, [note])


def _cosmology(z: Floats, distance: Floats | None) -> tuple[float, Cosmology]:
    usable = np.flatnonzero(np.isfinite(z) & (distance > 0)) if distance is not None else np.arange(0)
    if distance is None or not len(usable):
        return PE_H0, PE_COSMOLOGY
    rows = usable[:: len(usable) // 500 + 1]

    def misfit(values: Floats) -> Floats:
        return np.log(Cosmology(values[1]).luminosity_distance(z[rows], values[0]) / distance[rows])

    usual = np.array([PE_H0, PE_COSMOLOGY.omega_m])
    if np.abs(misfit(usual)).max() < 1e-3:
        return PE_H0, PE_COSMOLOGY
    fit = least_squares(misfit, usual, bounds=([20, 0.01], [200, 1]), x_scale=usual)
    if np.abs(fit.fun).max() > 5e-3:
        raise InputError(
            "the injections' distances and redshifts fit no flat cosmology; are the distances in Mpc?"
        )
    return float(fit.x[0]), Cosmology(fit.x[1])
