"""CHIMERA's likelihood for a problem folder: power law + peak, unweighted hosts, a complete catalog.

The settings follow the examples in CHIMERA's repository. `matched` removes the places where its model differs
from ours, to show that they account for the difference in the results.
"""

import logging
import tempfile
from pathlib import Path

import CHIMERA
import h5py
import jax.numpy as jnp
import numpy as np
from CHIMERA.catalog import dVdz_completeness, pixelated_catalog
from CHIMERA.data import pixelize_gw_catalog, theta_inj_det, theta_pe_det
from scipy.stats import norm

# Our name -> CHIMERA's, where they differ.
NAMES = {"z_peak": "zp", "m_min": "m_low", "m_max": "m_high"}
GPC = 1000.0  # Mpc

logging.getLogger("CHIMERA").setLevel(logging.WARNING)


def build_likelihood(
    folder: Path, h0_range: list[float], *, kind: str, matched: list[str], samples: int | None = None
) -> CHIMERA.hyperlikelihood:
    """`matched` may hold "counts", "selection" and "pixels"."""
    with h5py.File(folder / "events.h5") as file:
        events, injections = list(file["events"].values()), file["injections"]
        m1, m2, distance, ra, dec = (
            jnp.array([event[name][:samples] for event in events], dtype=float)
            for name in ("mass_1", "mass_2", "luminosity_distance", "ra", "dec")
        )
        found = {name: jnp.array(column[:], dtype=float) for name, column in injections.items()}
        total = float(injections.attrs["total_generated"])
    drawn = theta_inj_det(
        m1det=found["mass_1"],
        m2det=found["mass_2"],
        dL=found["luminosity_distance"] / GPC,
        p_draw=jnp.exp(found["log_pdraw"]) * GPC,
    )
    posteriors = theta_pe_det(m1det=m1, m2det=m2, dL=distance / GPC, ra=ra, dec=dec, pe_prior=distance**2)
    pixels, level = (150, 0.995) if "pixels" in matched else (15, 0.9)
    posteriors = pixelize_gw_catalog(posteriors, [64, 128, 256, 512, 1024, 2048], pixels, level)

    with h5py.File(folder / "catalog.h5") as file:
        galaxies = {name: file["galaxies"][name][:].astype(float) for name in ("ra", "dec", "z", "z_err")}
        cosmology = CHIMERA.cosmo.flrw(Om0=float(file.attrs["omega_m"]), z_max=5.0)
        completeness = dVdz_completeness([float(file.attrs["z_min"]), float(file.attrs["z_max"])])
    if "selection" in matched:
        completeness = _CatalogLineOfSight(completeness.z_range, galaxies, cosmology)
    grids = CHIMERA.compute_z_grids(cosmology, posteriors, {"H0": h0_range}, z_int_res=300, z_conf_range=5)
    with tempfile.TemporaryDirectory() as scratch:
        with h5py.File(path := f"{scratch}/galaxies.h5", "w") as file:
            file.update(ra_gal=galaxies["ra"], dec_gal=galaxies["dec"], z_cgal=galaxies["z"])
        catalog = (_CountingCatalog if "counts" in matched else pixelated_catalog)(
            completeness,
            cosmo=cosmology,
            z_grids=grids,
            fname_data_gal=path,
            data_gw_pixelated=posteriors,
            z_err=float(np.median(galaxies["z_err"] / (1 + galaxies["z"]))),
        )
    population = CHIMERA.population(
        cosmology, CHIMERA.mass.plp(), CHIMERA.rate.madau_dickinson(), gal_cat=catalog
    )
    selection = CHIMERA.selection_function(drawn, total)
    return CHIMERA.hyperlikelihood(posteriors, grids, population, selection, kind_p_gw3d=kind)


class _CountingCatalog(pixelated_catalog):
    """Gives every galaxy the same weight. CHIMERA gives every pixel the same, whatever it holds."""

    def _compute_p_cat_event(
        self, nside: int, pixels: np.ndarray, grid: np.ndarray
    ) -> tuple[np.ndarray, int]:
        listed = self._select_galaxies_in_event_voxels(nside, pixels, grid[0], grid[-1])
        volume = np.asarray(CHIMERA.cosmo.dVcdz_at_z(self.cosmo, jnp.asarray(grid)))
        each = norm.pdf(grid, listed["z"][:, None], listed["z_err"][:, None]) * volume
        each /= np.trapezoid(each, grid)[:, None]
        density = (pixels[:, None] == listed[f"pix{nside}"]) @ each
        return np.where(pixels[:, None] == -100, -100.0, density), len(each)


class _CatalogLineOfSight(dVdz_completeness):
    """Puts the catalog's own redshift distribution in the selection term, where CHIMERA has dV/dz."""

    def __init__(self, z_range: np.ndarray, galaxies: dict[str, np.ndarray], cosmology: object) -> None:
        super().__init__(z_range)
        edges = np.arange(0.0, float(z_range[1]) + 0.01, 2e-4)
        self.z = (edges[1:] + edges[:-1]) / 2
        volume = np.asarray(CHIMERA.cosmo.dVcdz_at_z(cosmology, jnp.asarray(self.z)))
        counts = np.histogram(galaxies["z"], edges)[0]
        width = np.median(galaxies["z_err"] / (1 + galaxies["z"])) * (1 + self.z)
        normals = norm.pdf(self.z, self.z[:, None], width[:, None])
        self.contrast = counts / (normals @ volume) @ normals

    def p_bkg(self, cosmology: object, source: object) -> jnp.ndarray:
        z = getattr(source, "z", source)
        return CHIMERA.cosmo.dVcdz_at_z(cosmology, source) * jnp.interp(z, self.z, self.contrast)
