"""numbasirens's likelihood without a catalog, built from gwpopulation's models.

The population is a power law with a peak, and a Madau-Dickinson rate. Each subclass here keeps the
density of gwpopulation's class, and only makes it cheaper or easier for NUTS. They were written against
gwpopulation 1.4.0. Call `gwpopulation.set_backend("jax")` before building anything.
"""

from pathlib import Path
from typing import Any

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import wcosmo
from gwpopulation.experimental.cosmo_models import CosmoModel
from gwpopulation.hyperpe import HyperparameterLikelihood, Model
from gwpopulation.models.mass import SinglePeakSmoothedMassDistribution
from gwpopulation.models.redshift import MadauDickinsonRedshift
from gwpopulation.utils import ln_powerlaw_from_logs, ln_truncnorm, logaddexp
from gwpopulation.vt import ResamplingVT

OMEGA_M = 0.3065
HIGHEST_MASS = 300.0  # solar masses; gwpopulation also normalises the Gaussian up to here
HIGHEST_REDSHIFT = 20.0  # beyond every sample at every H0; the default of 2.3 would drop some
EDGE_WIDTH = 0.02  # in ln m: how far below m_max a sample feels the edge, in the gradient alone
MASS_NODES, DISTANCE_NODES = 1000, 2000
LEAST_DISTANCE, GREATEST_DISTANCE = 1.0, 1e7  # of the cosmology's table, as H0 dL in km/s
DISTANCE_POWERS = {"euclidean": 2, "uniform": 0}  # the sampling priors, as powers of dL

Values = dict[str, Any]


def interpolate(table: jax.Array, position: jax.Array) -> jax.Array:
    """Read a table linearly at fractional indices, which saves the search that `jnp.interp` makes."""
    cell = jnp.clip(position.astype(int), 0, len(table) - 2)
    return table[cell] + (position - cell) * jnp.diff(table)[cell]


class PowerLawPeak(SinglePeakSmoothedMassDistribution):
    """gwpopulation's power law and peak, with a gradient at m_max and a cheaper normalisation in q."""

    def ln_primary_model(
        mass: jax.Array,  # gwpopulation calls this on the class, so there is no `self`
        alpha: float,
        mmin: float,
        mmax: float,
        lam: float,
        mpp: float,
        sigpp: float,
        gaussian_mass_maximum: float,
    ) -> jax.Array:
        """The value of `ln_two_component_single`, whose step at m_max stays sharp.

        Differentiation misses the samples that cross the step. `edge` adds zero to the value, and to
        the gradient a kernel estimate of their flux. Leapfrog steps are reversible and keep volume
        under any force that depends on position alone, so NUTS still samples the exact density.
        """
        ln_mass, ln_high = jnp.log(mass), jnp.log(mmax)
        edge = -jnp.exp(jnp.minimum(ln_mass - ln_high, 0) / EDGE_WIDTH)
        power = ln_powerlaw_from_logs(ln_mass, -alpha, ln_high=ln_high, ln_low=jnp.log(mmin))
        power += edge - jax.lax.stop_gradient(edge)
        peak = ln_truncnorm(mass, mu=mpp, sigma=sigpp, high=gaussian_mass_maximum, low=mmin)
        return logaddexp(jnp.log1p(-lam) + power, jnp.log(lam) + peak)

    def norm_p_m1(self, delta_m: float, **_: float) -> float:
        """A constant, since it cancels between the events and the selection factor."""
        return 1.0

    def _norm_p_q_at(self, mass_1: jax.Array, beta: float, mmin: float, delta_m: float) -> jax.Array:
        """The share of m2^beta on [m_min, m1] that the taper leaves.

        gwpopulation integrates on a 1,000 by 500 grid, with more points than the data have. One running
        sum gives the same. Its nodes lie evenly in sqrt(ln(m / m_min)), to resolve a narrow taper.
        """
        span = jnp.log(self.mmax / mmin)
        nodes = span * jnp.linspace(0, 1, MASS_NODES + 1) ** 2
        middles = (nodes[1:] + nodes[:-1]) / 2
        plain = jnp.exp((beta + 1) * middles) * jnp.diff(nodes)
        taper = jnp.exp(self.ln_smoothing(mmin * jnp.exp(middles), mmin, self.mmax, delta_m))
        shares = jnp.cumsum(plain * taper) / jnp.cumsum(plain)
        position = MASS_NODES * jnp.sqrt(jnp.clip(jnp.log(mass_1 / mmin) / span, MASS_NODES**-2, 1))
        # The floor keeps the gradient finite in single precision, where the taper is all but zero.
        return interpolate(shares, position - 1) + 1e-12


class Rate(MadauDickinsonRedshift):
    """gwpopulation's Madau-Dickinson rate, for data that bring their own volume element."""

    def ln_prob(self, dataset: Values, **parameters: float) -> jax.Array:
        """ln(psi / (1 + z) dVc/dz), without the normalisation, which cancels."""
        z = dataset["redshift"]
        return self.ln_psi_of_z(z, **parameters) - jnp.log1p(z) + dataset["ln_volume"]


class TabulatedCosmoModel(CosmoModel):
    """gwpopulation's model in the detector frame, with wcosmo's functions tabulated once.

    `CosmoModel` evaluates a 64-term continued fraction for each sample on each call. At a fixed Omega_m
    every function needed depends on H0 dL alone, up to powers of H0 that cancel.
    """

    def __init__(self, model_functions: list) -> None:
        super().__init__(model_functions, cosmo_model="FlatLambdaCDM")
        cosmology = {"H0": 1.0, "Om0": OMEGA_M}
        fine = np.geomspace(1e-6, 2 * HIGHEST_REDSHIFT, 50_000)
        distances = np.geomspace(LEAST_DISTANCE, GREATEST_DISTANCE, DISTANCE_NODES)
        z = np.interp(distances, wcosmo.luminosity_distance(fine, **cosmology), fine)
        volume = wcosmo.differential_comoving_volume(z, **cosmology) / wcosmo.dDLdz(z, **cosmology)
        self.redshifts = jnp.asarray(z)
        # Taken relative to dL^2 at H0 = 1, so that single precision spends no digits on a constant.
        self.ln_volumes = jnp.asarray(np.log(volume / distances**2))

    def detector_frame_to_source_frame(self, data: Values, **parameters: float) -> tuple[Values, jax.Array]:
        """Source-frame samples with ln(dVc/d dL), and the Jacobian that is left: d m1_detector / d m1."""
        ln_distance = data["ln_luminosity_distance"]
        cells_per_e_fold = (DISTANCE_NODES - 1) / np.log(GREATEST_DISTANCE / LEAST_DISTANCE).item()
        position = (ln_distance + jnp.log(parameters["H0"] / LEAST_DISTANCE)) * cells_per_e_fold
        z = interpolate(self.redshifts, position)
        samples = {
            "redshift": z,
            "mass_1": data["mass_1_detector"] / (1 + z),
            "mass_ratio": data["mass_ratio"],
            "ln_mass_ratio": data["ln_mass_ratio"],
            "ln_volume": interpolate(self.ln_volumes, position) + 2 * ln_distance,
        }
        return samples, 1 + z


def read_samples(group: h5py.Group) -> Values:
    """Detector-frame columns under gwpopulation's names, with the logarithms that never change."""
    mass_1, mass_2, distance = (
        group[name][:].astype(float) for name in ("mass_1", "mass_2", "luminosity_distance")
    )
    return {
        "mass_1_detector": mass_1,
        "mass_ratio": mass_2 / mass_1,
        "ln_mass_ratio": np.log(mass_2 / mass_1),
        "ln_luminosity_distance": np.log(distance),
    }


def read_events(path: Path) -> tuple[list[Values], Values, float]:
    """Each event's samples, the found injections, and the number generated.

    `ln_prior` is a density in (detector-frame m1, q, dL), hence its factor of m1.
    """
    events = []
    with h5py.File(path) as file:
        for name, group in file["events"].items():
            prior = group.attrs["distance_prior"]
            if prior not in DISTANCE_POWERS:
                raise ValueError(f"{path}: {name} has the distance prior {prior!r}, which is not supported")
            samples = read_samples(group)
            ln_prior = DISTANCE_POWERS[prior] * samples["ln_luminosity_distance"]
            events.append(samples | {"ln_prior": ln_prior + np.log(samples["mass_1_detector"])})
        group = file["injections"]
        injections = read_samples(group)
        injections["ln_prior"] = group["log_pdraw"][:] + np.log(injections["mass_1_detector"])
        return events, injections, float(group.attrs["total_generated"])


def build_likelihood(path: Path, fixed_h0: float | None) -> HyperparameterLikelihood:
    """The likelihood of a native events file. A fixed H0 (km/s/Mpc) moves the data to the source frame."""
    events, injections, total = read_events(path)
    parts = [PowerLawPeak(mmax=HIGHEST_MASS), Rate(z_max=HIGHEST_REDSHIFT)]
    model = TabulatedCosmoModel(parts)

    def to_source_frame(data: Values) -> Values:
        samples, jacobian = model.detector_frame_to_source_frame(data, H0=fixed_h0)
        samples |= {"ln_mass_1": np.log(samples["mass_1"]), "ln_prior": data["ln_prior"] + np.log(jacobian)}
        return {name: np.asarray(column) for name, column in samples.items()}

    if fixed_h0 is not None:
        events, injections = [to_source_frame(event) for event in events], to_source_frame(injections)
        model = Model(parts, cache=False)
    # A constant factor, which keeps the square of the selection factor within single precision.
    injections["ln_prior"] = injections["ln_prior"] - injections["ln_prior"].mean().item()
    selection = ResamplingVT(
        model, injections | {"total_generated": total}, n_events=len(events), enforce_convergence=False
    )
    return HyperparameterLikelihood(
        [pd.DataFrame(event) for event in events],
        model,
        selection_function=selection,
        require_equal_samples=len({len(event["ln_prior"]) for event in events}) == 1,
    )


def evaluate(likelihood: HyperparameterLikelihood, values: Values) -> Values:
    """ln L up to a constant, and its two Monte Carlo variances, at `values` under numbasirens's names.

    These are the two halves of `ln_likelihood_and_variance`, which returns only the variances' sum.
    """
    renamed = {"m_min": "mmin", "m_max": "mmax", "lambda_peak": "lam", "mu_g": "mpp", "sigma_g": "sigpp"}
    parameters = {renamed.get(name, name): value for name, value in values.items()}
    parameters["kappa"] = values["gamma"] + values["kappa"]  # gwpopulation's is the denominator's power
    ln_events, event_variances = likelihood._compute_per_event_ln_bayes_factors(parameters)
    ln_selection, selection_variance = likelihood._get_selection_factor(parameters)
    return {
        "ln_likelihood": ln_events.sum() + ln_selection,
        "event_variance": event_variances.sum(),
        "selection_variance": selection_variance,
    }
