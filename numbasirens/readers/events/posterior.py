"""What a format's reader finds in a file of posterior samples."""

from dataclasses import dataclass
from typing import NamedTuple

from numbasirens.model.distance_priors import PE_COSMOLOGY, PE_H0
from numbasirens.readers.columns import BINARY, SKY
from numbasirens.readers.tables.base import Table

ALIASES = {
    **BINARY,
    **SKY,
    "chirp_mass": "chirp_mass mchirp mc chirp_mass_detector",
    "chirp_mass_source": "chirp_mass_source mc_source srcmchirp",
    "total_mass": "total_mass mtotal mtot",
    "mass_ratio": "mass_ratio q",
    "symmetric_mass_ratio": "symmetric_mass_ratio eta",
    "log_distance": "logdistance logdist",
    "weight": "weight weights",
    "log_weight": "log_weight log_weights ln_weight logwt",
}

# What the prior is flat in: the two masses, or the chirp mass and the mass ratio.
MASS_PRIORS = ("components", "chirp-mass-ratio", "source-components", "source-chirp-mass-ratio")


class DistancePrior(NamedTuple):
    """A native prior's name, in some cosmology, or `power-law` with density dL^power."""

    name: str
    power: float = 0.0
    H0: float = PE_H0
    omega_m: float = PE_COSMOLOGY.omega_m


@dataclass
class Posterior:
    """A table of samples, and as much of their priors as the file tells. Each `why` goes to the user."""

    table: Table
    label: str | None = None
    distance_prior: DistancePrior | None = None
    why_distance: str = "the file does not record it"
    mass_prior: str | None = None
    why_mass: str = "the file does not record it"
    mass_frame: str = "detector"
