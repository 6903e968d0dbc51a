"""The redshift shells in which a catalog's completeness is estimated."""

import numpy as np

from numbasirens.data.survey import Survey
from numbasirens.model.cosmology import HUBBLE_DISTANCE_100, Cosmology
from numbasirens.model.luminosity import weighted_density

SHELL_GROWTH = 0.1  # thickness over redshift
THINNEST_SHELL = 0.002  # about the correlation length of galaxies
GALAXIES_PER_SHELL = 1000  # P_comp is capped at 1, so counting noise lowers it: by about 1% at this count


def shell_edges(survey: Survey) -> np.ndarray:
    """Redshifts from `z_min` to `z_max`. All shells but the last meet the three limits above."""
    cosmology, areas = Cosmology(survey.omega_m), survey.region_areas
    limits = survey.luminosity_min, survey.luminosity_max
    density = weighted_density(0.0, survey.schechter_alpha, survey.schechter_phi_star, *limits)
    smallest_volume = GALAXIES_PER_SHELL / (
        density * HUBBLE_DISTANCE_100**3 * np.average(areas, weights=areas)
    )
    z = np.append(0.0, np.geomspace(1e-5, survey.z_max, 2000))
    volume = cosmology.volume(z)
    edges = [survey.z_min]
    while True:
        filled = float(np.interp(cosmology.volume(edges[-1]) + smallest_volume, volume, z))
        edge = max(filled, edges[-1] * (1 + SHELL_GROWTH), edges[-1] + THINNEST_SHELL)
        if edge + (edge - edges[-1]) / 2 >= survey.z_max:
            return np.array([*edges, survey.z_max])
        edges.append(edge)
