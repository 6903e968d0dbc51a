"""Small sky maps and catalogs."""

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy_healpix import HEALPix
from scipy.stats import norm as normal

from numbasirens.data import Catalog, Survey
from numbasirens.model.directions import unit_vectors

NSIDE = 16
PIXELS = HEALPix(NSIDE, order="nested")


def distance_norm(mu, sigma):
    return 1 / ((mu**2 + sigma**2) * normal.cdf(mu / sigma) + mu * sigma * normal.pdf(mu / sigma))


def blob(ra=0.0, dec=10.0, distance=200.0):
    """A flat NESTED map whose distance varies across it."""
    vectors = unit_vectors(*(angle.deg for angle in PIXELS.healpix_to_lonlat(np.arange(PIXELS.npix))))
    probability = np.exp((vectors @ unit_vectors(ra, dec) - 1) / np.radians(8) ** 2)
    mu, sigma = distance * (1 + 0.8 * vectors[:, 1]), distance * (0.2 + 0.05 * vectors[:, 2])
    columns = [probability / probability.sum(), mu, sigma, distance_norm(mu, sigma)]
    return Table(columns, names=["PROB", "DISTMU", "DISTSIGMA", "DISTNORM"])


def write_map(path, table, **header):
    hdu = fits.table_to_hdu(table)
    hdu.header.update({"ORDERING": "NESTED", "COORDSYS": "C", "OBJECT": "S1"} | header)
    hdu.writeto(path, overwrite=True)
    return path


def galaxies(count=3000, *, complete=False, z_err=0.001, regions=None, **properties):
    rng = np.random.default_rng(3)
    z = 0.08 * rng.uniform(1e-3, 1, count) ** 0.5
    survey = Survey(0.3, 0.0, 0.08, complete, -1.0, 1e-4, 0.1, 10.0, regions)
    position = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    luminosity = np.minimum(0.1 + rng.exponential(0.6, count), 10)
    names = [f"G{row}" for row in range(count)]
    return Catalog(*position, z, z_err, luminosity, survey=survey, name=names, properties=properties)


def by_row(result, size):
    p = np.zeros(size)
    p[result.event().galaxy] = result.event().p_abs
    return p
