"""Inputs of the PyMC model: event mixtures, host candidates and catalog tables.

Written from the formulas in docs/model.md. Nothing here imports numbasirens, so a mistake in the package
cannot hide in both. It covers catalogs with one completeness region and a distance prior of dL^2.
"""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from astropy import units
from astropy_healpix import HEALPix
from scipy import integrate, sparse, stats
from sklearn.mixture import GaussianMixture

LIGHT_SPEED = 299792.458  # km/s
CANDIDATE_LEVEL = 0.999  # in sky and in distance, as in the package
EPSILON_NODES = np.linspace(-3.0, 3.0, 121)
DISTANCE_STEP = 3e-4  # of x = dL H0 / c; a third of the narrowest redshift error


class Background:
    """Flat LambdaCDM on nodes evenly spaced in x = dL H0 / c."""

    def __init__(self, omega_m: float, x_max: float) -> None:
        self.omega_m = omega_m
        self._z = np.linspace(0.0, 5.0, 200_001)
        self._comoving = integrate.cumulative_trapezoid(1 / self.expansion(self._z), self._z, initial=0)
        self.x = np.arange(0.0, x_max + 2 * DISTANCE_STEP, DISTANCE_STEP)
        self.z = self.redshift(self.x)

    def expansion(self, z: np.ndarray) -> np.ndarray:
        return np.sqrt(self.omega_m * (1 + z) ** 3 + 1 - self.omega_m)

    def comoving(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, self._z, self._comoving)

    def redshift(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self._comoving * (1 + self._z), self._z)

    def volume_element(self, z: np.ndarray) -> np.ndarray:
        return self.comoving(np.maximum(z, 0.0)) ** 2 / self.expansion(np.maximum(z, 0.0))


@dataclass
class Problem:
    """Everything the model needs. Axes: event E, mixture component K, candidate C, epsilon node, x node."""

    names: list[str]
    # Mixtures in (ln Mc, logit q, ln dL, sky x, sky y); `whiten @ (x - mean)` is standard normal.
    # `whiten` is lower triangular, so its first three rows describe the marginal without the sky.
    log_weight: np.ndarray  # (E, K)
    mean: np.ndarray  # (E, K, 5)
    whiten: np.ndarray  # (E, K, 5, 5)
    centre: np.ndarray  # (E, 3): mean of the samples
    spread: np.ndarray  # (E, 3, 3): Cholesky factor of their covariance
    inside: np.ndarray  # (E,): share of the samples on sky that has sources
    candidates: dict[str, np.ndarray]  # event, row, z, z_err, log_luminosity, log_norm, sky (C, 2)
    injections: dict[str, np.ndarray]
    total_generated: float
    background: Background
    complete: bool
    area: float  # sr
    log_total_weight: np.ndarray  # (epsilon,): ln W
    line_of_sight: np.ndarray  # (epsilon, x): sum of w Normal / (Z_g W)
    shell_edges: np.ndarray
    log_density_ratio: np.ndarray  # (epsilon, shell): P_comp before it is capped at 1


def load_problem(folder: Path, h0_range: tuple[float, float]) -> Problem:
    """Read events.h5, catalog.h5 and, for an incomplete catalog, shell_edges.txt."""
    with h5py.File(folder / "events.h5") as file:
        if any(group.attrs["distance_prior"] != "euclidean" for group in file["events"].values()):
            raise ValueError("the PyMC model supports only the euclidean distance prior")
        events = {name: _columns(group) for name, group in file["events"].items()}
        injections = _columns(file["injections"])
        total_generated = float(file["injections"].attrs["total_generated"])
    with h5py.File(folder / "catalog.h5") as file:
        survey, galaxies, regions = dict(file.attrs), _columns(file["galaxies"]), file["sky_regions"][:]
    if regions.max() > 0:
        raise ValueError("the PyMC model supports only one completeness region")

    farthest = max(table["luminosity_distance"].max() for table in [injections, *events.values()])
    background = Background(survey["omega_m"], 1.3 * farthest * h0_range[1] / LIGHT_SPEED)
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    z, z_err = galaxies["z"], galaxies["z_err"]
    norm = background.volume_element(z[:, None] + z_err[:, None] * nodes) @ weights / weights.sum()
    galaxies |= {"log_norm": np.log(norm), "log_luminosity": np.log(galaxies["luminosity"])}
    host_weights = np.exp(np.outer(EPSILON_NODES, galaxies["log_luminosity"]))
    total_weight = host_weights.sum(axis=1)

    area = 4 * np.pi * np.mean(regions == 0)
    edges = np.array([0.0, 1.0]) if survey["complete"] else np.loadtxt(folder / "shell_edges.txt")
    sky = HEALPix(int(np.sqrt(len(regions) / 12)), order="nested")
    pixels = [sky.lonlat_to_healpix(e["ra"] * units.rad, e["dec"] * units.rad) for e in events.values()]
    return Problem(
        names=list(events),
        **_describe_events(list(events.values()), galaxies, background, h0_range),
        inside=np.array([np.mean(regions[pixel] == 0) for pixel in pixels]),
        injections=injections,
        total_generated=total_generated,
        background=background,
        complete=bool(survey["complete"]),
        area=area,
        log_total_weight=np.log(total_weight),
        line_of_sight=(host_weights / norm) @ _normals(z, z_err, background.z) / total_weight[:, None],
        shell_edges=edges,
        log_density_ratio=_log_density_ratio(survey, z, host_weights, edges, area, background),
    )


def _columns(group: h5py.Group) -> dict[str, np.ndarray]:
    return {name: column[:].astype(float) for name, column in group.items() if column.dtype.kind == "f"}


def _normals(z: np.ndarray, z_err: np.ndarray, grid: np.ndarray) -> sparse.csr_array:
    """Normal(grid; z, z_err) out to 6 sigma, one row per galaxy."""
    first, last = np.searchsorted(grid, z - 6 * z_err), np.searchsorted(grid, z + 6 * z_err)
    starts = np.concatenate([[0], np.cumsum(last - first)])
    row = np.repeat(np.arange(len(z)), last - first)
    column = np.arange(starts[-1]) - starts[row] + first[row]
    density = stats.norm.pdf(grid[column], z[row], z_err[row])
    return sparse.csr_array((density, column, starts), shape=(len(z), len(grid)))


def _log_density_ratio(
    survey: dict, z: np.ndarray, weights: np.ndarray, edges: np.ndarray, area: float, background: Background
) -> np.ndarray:
    """ln of the catalog's weighted density in each shell over the Schechter function's."""
    volume = area * np.diff(background.comoving(edges) ** 3) / 3 * (LIGHT_SPEED / 100) ** 3
    found = np.array([np.histogram(z, edges, weights=w)[0] for w in weights]) / volume
    luminosity = np.linspace(survey["luminosity_min"], survey["luminosity_max"], 4001)
    schechter = survey["schechter_phi_star"] * luminosity ** survey["schechter_alpha"] * np.exp(-luminosity)
    expected = integrate.simpson(luminosity ** EPSILON_NODES[:, None] * schechter, x=luminosity)
    return np.log(np.maximum(found / expected[:, None], 1e-100))


def _directions(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _equal_area(directions: np.ndarray, pole: np.ndarray) -> np.ndarray:
    """Lambert's projection about `pole`: a density in it is a density per steradian."""
    axes = np.linalg.svd(pole[None, :])[2][1:]
    return directions @ axes.T * np.sqrt(2 / (1 + directions @ pole))[:, None]


def _fit_mixture(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, means and covariances, with components added while BIC improves."""
    centre, scale = x.mean(axis=0), x.std(axis=0)
    scaled = (x - centre) / scale
    best = GaussianMixture(1).fit(scaled)
    while True:
        trial = GaussianMixture(best.n_components + 1, random_state=0).fit(scaled)
        if trial.bic(scaled) >= best.bic(scaled):
            return best.weights_, centre + scale * best.means_, best.covariances_ * np.outer(scale, scale)
        best = trial


def _describe_events(
    events: list[dict], galaxies: dict, background: Background, h0_range: tuple[float, float]
) -> dict:
    """The mixtures and candidates of `Problem`."""
    positions = _directions(np.radians(galaxies["ra"]), np.radians(galaxies["dec"]))
    reach = stats.norm.ppf(0.5 + CANDIDATE_LEVEL / 2)
    fits, samples, rows, skies = [], [], [], []
    for event in events:
        m1, m2 = event["mass_1"], event["mass_2"]
        directions = _directions(event["ra"], event["dec"])
        pole = directions.sum(axis=0) / np.linalg.norm(directions.sum(axis=0))
        chirp = (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2
        x = np.log(np.column_stack([chirp, m2 / (m1 - m2), event["luminosity_distance"]]))
        _, means, covariances = fit = _fit_mixture(np.column_stack([x, _equal_area(directions, pole)]))

        sky = _equal_area(positions, pole)
        offsets = sky[:, None, :] - means[:, 3:]
        chi_square = np.einsum("gki,kij,gkj->gk", offsets, np.linalg.inv(covariances[:, 3:, 3:]), offsets)
        distances = np.exp(x[:, 2].mean() + reach * x[:, 2].std() * np.array([-1, 1]))
        low, high = background.redshift(distances * h0_range / LIGHT_SPEED)
        margin = reach * galaxies["z_err"]
        near = chi_square.min(axis=1) < stats.chi2.ppf(CANDIDATE_LEVEL, 2)
        row = np.flatnonzero(near & (galaxies["z"] + margin > low) & (galaxies["z"] - margin < high))
        if not len(row):
            row = np.array([chi_square.min(axis=1).argmin()])  # every event needs a label to hold
        fits.append(fit), samples.append(x), rows.append(row), skies.append(sky[row])

    shape = (len(events), max(len(fit[0]) for fit in fits))
    log_weight, mean = np.full(shape, -1e3), np.zeros((*shape, 5))
    whiten = np.tile(np.eye(5), (*shape, 1, 1))
    for index, (weights, means, covariances) in enumerate(fits):
        used = (index, slice(len(weights)))
        log_weight[used], mean[used] = np.log(weights), means
        whiten[used] = np.linalg.inv(np.linalg.cholesky(covariances))
    row = np.concatenate(rows)
    return {
        "log_weight": log_weight,
        "mean": mean,
        "whiten": whiten,
        "centre": np.array([x.mean(axis=0) for x in samples]),
        "spread": np.array([np.linalg.cholesky(np.cov(x.T)) for x in samples]),
        "candidates": {
            "event": np.repeat(np.arange(len(events)), [len(each) for each in rows]),
            "row": row,
            "sky": np.concatenate(skies),
            **{name: galaxies[name][row] for name in ("z", "z_err", "log_luminosity", "log_norm")},
        },
    }
