"""PyCBC Inference's posterior files."""

import configparser
from contextlib import suppress

import h5py
import numpy as np

from numbasirens.data import hdf5
from numbasirens.errors import InputError
from numbasirens.readers.events.bilby_priors import PLANCK15
from numbasirens.readers.events.posterior import DistancePrior, Posterior
from numbasirens.readers.tables.arrays import node_table

_DISTANCE_PRIORS = {
    ("distance", "uniform_radius"): DistancePrior("euclidean"),
    ("distance", "uniform"): DistancePrior("uniform"),
    ("comoving_volume", "uniform"): DistancePrior("comoving", 0.0, *PLANCK15),
}
_CHIRP, _RATIO = "mchirp_from_uniform_mass1_mass2", "q_from_uniform_mass1_mass2"
_MASS_PRIORS = {
    (("mass1", "uniform"), ("mass2", "uniform")): "components",
    (("mchirp", _CHIRP), ("q", _RATIO)): "components",
    (("srcmass1", "uniform"), ("srcmass2", "uniform")): "source-components",
    (("srcmchirp", _CHIRP), ("q", _RATIO)): "source-components",
}


def recognises(file: h5py.File) -> bool:
    """Whether this HDF5 file was written by PyCBC Inference."""
    return isinstance(file.get("samples"), h5py.Group) and bool(
        {"filetype", "variable_params"} & set(file.attrs)
    )


def read(file: h5py.File, name: str, labels: list[str]) -> Posterior:
    """The samples, their mass frame, and the priors that the stored settings or the parameters tell."""
    samples = file["samples"]
    if any(getattr(column, "ndim", 1) > 1 for column in samples.values()):
        raise InputError("holds PyCBC's raw chains; run pycbc_inference_extract_samples on it first")
    posterior = Posterior(node_table("PyCBC", samples))
    remapped = _words(file, "remapped_params")
    in_source_frame = {("srcmass1", "mass1"), ("srcmchirp", "mchirp")}
    if in_source_frame & set(zip(remapped[::2], remapped[1::2], strict=False)):
        posterior.mass_frame = "source"

    priors, why = _stored_priors(file), "recorded"
    if not priors and {"srcmass1", "srcmass2", "comoving_volume"} <= set(_words(file, "variable_params")):
        priors = {("srcmass1", "uniform"), ("srcmass2", "uniform"), ("comoving_volume", "uniform")}
        why = "it was sampled in source masses and comoving volume"
    for key, distance_prior in _DISTANCE_PRIORS.items():
        if key in priors:
            posterior.distance_prior, posterior.why_distance = distance_prior, why
    for keys, mass_prior in _MASS_PRIORS.items():
        if set(keys) <= priors:
            posterior.mass_prior, posterior.why_mass = mass_prior, why
    return posterior


def _words(file: h5py.File, attribute: str) -> list[str]:
    return [str(hdf5.plain(word)) for word in np.ravel(file.attrs.get(attribute, []))]


def _stored_priors(file: h5py.File) -> set[tuple[str, str]]:
    """Each parameter with its distribution, from the configuration that newer files keep as bytes."""
    stored = file.get("config_file")
    if not isinstance(stored, h5py.Group) or not len(stored):
        return set()
    settings = configparser.ConfigParser(interpolation=None, strict=False)
    with suppress(configparser.Error):
        settings.read_string(np.asarray(stored[max(stored)][()]).tobytes().decode(errors="replace"))
    return {
        (parameter, settings[section].get("name", ""))
        for section in settings.sections()
        if section.startswith("prior-")
        for parameter in section.removeprefix("prior-").split("+")
    }
