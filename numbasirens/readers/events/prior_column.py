"""The `prior` column of the population codes: each sample's prior density, in place of a prior's name."""

from collections.abc import Iterator, Mapping

import numpy as np

from numbasirens.data.checks import Floats, logger
from numbasirens.errors import InputError
from numbasirens.model.distance_priors import DISTANCE_PRIORS, PE_COSMOLOGY, PE_H0, log_distance_prior
from numbasirens.readers.columns import Columns
from numbasirens.readers.events.posterior import DistancePrior, MassPrior, Posterior
from numbasirens.readers.tables.names import name_key

# The scatter in ln density within which two priors are the same. It shifts a mean by at most 0.01 sigma.
_SAME_PRIOR = 0.01
_UNEVEN_SPINS = {"chieff", "chip", "chi1", "chi2", "spin1z", "spin2z"}


def applies(posterior: Posterior, columns: Columns) -> bool:
    """Whether the table has such a column. A sampler's own `prior` covers all its parameters instead."""
    if "prior" in columns.chosen:
        return True
    names = set(map(name_key, columns.table.names))
    usual = "prior" in names and {"mass1", "mass1source", "mass1detector"} & names
    return bool(usual) and posterior.mass_frame is None and columns.has("prior")


def interpret(
    source: str, posterior: Posterior, columns: Columns, values: Mapping[str, Floats], overridden: bool
) -> Floats:
    """Set the posterior's priors from the column.

    A column that equals a native prior is taken as that. Any other is taken as a density in the source-frame
    `mass_1`, `mass_ratio` and `redshift`, or in whichever of their counterparts the table has instead.

    Parameters
    ----------
    source
        What warnings call the file.
    posterior
        Receives the priors.
    columns
        The table's columns by role.
    values
        `prior`, `redshift`, the detector-frame `mass_1` and `luminosity_distance` (Mpc) of each sample.
    overridden
        Whether the user has named a prior, which then takes the place of a column that equals no native one.

    Returns
    -------
    array
        ln of the weights that bring the samples to the priors that were set.
    """
    readings = dict(_readings(columns, values))
    nearest = {}
    for variables, log_density in readings.items():
        ratios = {
            name: log_distance_prior(name, values["luminosity_distance"]) - log_density
            for name in DISTANCE_PRIORS
        }
        nearest[variables] = min(ratios.items(), key=lambda item: item[1].std())
    matching = [variables for variables, (_, ratio) in nearest.items() if ratio.std() < _SAME_PRIOR]
    variables = (matching or list(readings))[0]
    name, log_weight = nearest[variables]
    if matching:
        log_weight = np.zeros_like(log_weight)
    elif overridden:
        posterior.why_distance = posterior.why_mass = "a flag takes the place of its prior column"
        logger.warning(f"{source}: its column {columns['prior']} is not used, as you have named the prior")
        return np.zeros_like(log_weight)
    else:
        _check_is_clear(columns, variables)
        logger.warning(
            f"{source}: its column {columns['prior']} equals no usual prior, and is divided out as a density "
            f"in {variables}; if it is not one, pass --distance-prior and --mass-prior"
        )
    posterior.distance_prior, posterior.mass_prior = DistancePrior(name), MassPrior("components")
    posterior.why_distance = posterior.why_mass = f"from its column {columns['prior']}"
    posterior.notes.append(f"{columns['prior']} is a density in {variables}")
    return log_weight


def _readings(columns: Columns, values: Mapping[str, Floats]) -> Iterator[tuple[str, Floats]]:
    """The column as a ln density in detector-frame (m1, m2, dL), for each choice of its variables."""
    z, log_prior = values["redshift"], np.log(values["prior"])
    frames = {}
    if columns.has("redshift"):
        log_jacobian = 2 * np.log1p(z) + np.log(PE_COSMOLOGY.distance_derivative(z, PE_H0))
        frames["source", "redshift"] = (values["mass_1"] / (1 + z), log_prior - log_jacobian)
    if columns.has("luminosity_distance") or not frames:
        frames["detector", "luminosity_distance"] = (values["mass_1"], log_prior)
    for (frame, distance), (mass_1, log_density) in frames.items():
        if columns.has("mass_ratio"):
            yield f"mass_1_{frame}, mass_ratio and {distance}", log_density - np.log(mass_1)
        yield f"mass_1_{frame}, mass_2_{frame} and {distance}", log_density


def _check_is_clear(columns: Columns, variables: str) -> None:
    names = {name_key(name): name for name in columns.table.names}
    # Beside the tilts, chi_1 is a magnitude, in which the prior is flat.
    uneven = _UNEVEN_SPINS - ({"chi1", "chi2"} if "costilt1" in names else set())
    doubts = [names[key] for key in sorted(uneven & set(names))]
    doubts += [columns["luminosity_distance"]] if columns.has("redshift", "luminosity_distance") else []
    if doubts:
        raise InputError(
            f"its column {columns['prior']} equals no usual prior in {variables}, and may be a density in "
            f"{' or '.join(doubts)} too; pass --distance-prior and --mass-prior in its place"
        )
