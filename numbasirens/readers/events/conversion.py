"""From a table of samples and its priors to an `Event`."""

import numpy as np

from numbasirens.data import Event, limits
from numbasirens.data.checks import Floats, check_positive, finite_rows, logger
from numbasirens.data.events import EVENT_UNITS
from numbasirens.errors import InputError
from numbasirens.model.cosmology import Cosmology
from numbasirens.readers.columns import ANGLE_IN_RADIANS, DISTANCE_IN_MPC, MASS_IN_SUNS, Columns
from numbasirens.readers.events import reweighting
from numbasirens.readers.events.posterior import MASS_PRIORS, DistancePrior, Posterior

_MASS_COLUMNS = (
    ("mass_1", "mass_2"),
    ("chirp_mass", "mass_ratio"),
    ("chirp_mass", "symmetric_mass_ratio"),
    ("total_mass", "mass_ratio"),
    ("mass_1", "mass_ratio"),
    ("mass_1_source", "mass_2_source"),
    ("chirp_mass_source", "mass_ratio"),
    ("mass_1_source", "mass_ratio"),
)
_FEW_SAMPLES = 500


def to_event(
    name: str, source: str, posterior: Posterior, columns: Columns, counterpart: bool
) -> tuple[Event, str]:
    """The event, in the detector frame and under a native prior, and an account of what was decided."""
    mass_roles = columns.first_of(*_MASS_COLUMNS)
    if mass_roles is None:
        raise columns.missing("mass_2" if columns.has("mass_1") else "mass_1", "the two masses")
    from_source = posterior.mass_frame == "source" or mass_roles[0].endswith("source")
    values = _read(source, columns, mass_roles, from_source)
    distance = values["luminosity_distance"]
    prior = posterior.distance_prior or DistancePrior("euclidean")
    z = values.get("redshift", Cosmology(prior.omega_m).redshift(distance, prior.H0))
    mass_1, mass_2 = (mass * (1 + z * from_source) for mass in _components(mass_roles, values))
    samples = dict(zip(EVENT_UNITS, (mass_1, mass_2, distance, values["ra"], values["dec"]), strict=True))
    native_prior = reweighting.native_name(prior)
    # First, so that nobody hunts for the priors of samples that are of no use.
    event = Event(name, distance_prior=native_prior, fixed_sky=counterpart, **samples)

    mass_prior = _require_priors(posterior)
    account = [
        posterior.table.description + (f", label {posterior.label}" if posterior.label else ""),
        f"{' and '.join(columns[role] for role in mass_roles)} "
        f"in the {'source' if from_source else 'detector'} frame",
        f"prior flat in {mass_prior} ({posterior.why_mass})",
        f"distance prior {_describe(prior)} ({posterior.why_distance})",
    ]
    log_weight = values.get("log_weight", 0.0) + reweighting.log_distance_weight(prior, distance)
    log_weight += reweighting.log_mass_weight(mass_prior, mass_1, mass_2, z)
    if np.ptp(log_weight) < reweighting.NEGLIGIBLE_LOG_WEIGHT:
        account.append(f"{len(event):,} samples")
        effective = float(len(event))
    else:
        rows = reweighting.resample(log_weight)
        effective = reweighting.effective_size(log_weight)
        samples = {key: column[rows] for key, column in samples.items()}
        event = Event(name, distance_prior=native_prior, fixed_sky=counterpart, **samples)
        account.append(
            f"{len(distance):,} samples reweighted to {len(rows):,}, "
            f"flat in detector-frame components and {event.distance_prior}"
        )
    if effective < _FEW_SAMPLES:
        logger.warning(
            f"{source}: only {effective:.0f} effective samples, too few to describe a posterior well"
        )
    return event, "; ".join(account)


def _read(source: str, columns: Columns, mass_roles: tuple[str, ...], from_source: bool) -> dict[str, Floats]:
    distance_role = (
        columns.first_of(("luminosity_distance",), ("log_distance",)) or ("luminosity_distance",)
    )[0]
    roles = [*mass_roles, distance_role, "ra", "dec", *(columns.first_of(("weight",), ("log_weight",)) or ())]
    if from_source and columns.has("redshift"):
        roles.append("redshift")
    values = columns.read(roles, limits.MAX_SAMPLES_PER_EVENT)
    with np.errstate(all="ignore"):
        if "weight" in values:
            values["log_weight"] = np.log(values.pop("weight"))
        if "log_distance" in values:
            values["luminosity_distance"] = np.exp(values.pop("log_distance"))
    if "log_weight" in values:
        weighty = values["log_weight"] != -np.inf
        values = {role: column[weighty] for role, column in values.items()}
    values = finite_rows(source, values)
    values["luminosity_distance"] *= columns.scale(distance_role, DISTANCE_IN_MPC)
    for role in mass_roles:
        if "ratio" not in role:
            values[role] *= columns.scale(role, MASS_IN_SUNS)
    for role, limit in (("dec", np.pi / 2), ("ra", 2 * np.pi)):
        values[role] *= columns.scale(role, ANGLE_IN_RADIANS)
        if not columns.unit(role) and (extreme := np.abs(values[role]).max(initial=0)) > limit + 1e-3:
            raise InputError(
                f"column {columns[role]} reaches {extreme:g}, too much for radians; "
                "if the angles are in degrees, pass --unit ra=deg"
            )
    check_positive("samples", values, [*mass_roles, "luminosity_distance"])
    return values


def _components(roles: tuple[str, ...], values: dict[str, Floats]) -> tuple[Floats, Floats]:
    scale, second = (values[role] for role in roles)
    if roles[1].startswith("mass_2"):
        return scale, second
    if roles[1] == "mass_ratio":
        ratio = np.minimum(second, 1 / second)  # PyCBC's is at least 1
    elif (second > 0.2501).any():
        raise InputError(f"the symmetric mass ratio reaches {second.max():g}, but cannot exceed 0.25")
    else:
        difference = np.sqrt(np.maximum(1 - 4 * second, 0))
        ratio = (1 - difference) / (1 + difference)
    if roles[0].startswith("chirp"):
        scale = scale * (1 + ratio) ** 0.2 / ratio**0.6
    elif roles[0] == "total_mass":
        scale = scale / (1 + ratio)
    return scale, scale * ratio


def _require_priors(posterior: Posterior) -> str:
    questions = []
    if posterior.distance_prior is None:
        questions.append(
            f"the distance prior is unknown ({posterior.why_distance}): "
            "pass --distance-prior euclidean, uniform, comoving or source-frame"
        )
    if posterior.mass_prior is None:
        questions.append(
            f"the mass prior is unknown ({posterior.why_mass}): pass --mass-prior with what it is flat in, "
            f"one of {', '.join(MASS_PRIORS)}"
        )
    if questions:
        raise InputError("; and ".join(questions))
    return str(posterior.mass_prior)


def _describe(prior: DistancePrior) -> str:
    return f"dL^{prior.power:g}" if prior.name == "power-law" else prior.name
