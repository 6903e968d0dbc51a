"""`rank` on two real sky maps with 2MRS, and against ligo.skymap's crossmatch where they must agree.

    pip install ligo.skymap
    python -m validation.peers.rank_crossmatch

With H0 fixed, epsilon = 0, exact redshifts, a catalog marked complete and psi / (1 + z) constant, a galaxy's
probability is proportional to the map's probability per unit volume, which is what `crossmatch` ranks by.
"""

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy_healpix import HEALPix, npix_to_nside
from ligo.skymap.distance import conditional_pdf
from ligo.skymap.io import read_sky_map, write_sky_map
from ligo.skymap.postprocess import crossmatch

import numbasirens

REAL = Path(os.environ.get("NUMBASIRENS_TEST_DATA", Path(__file__).parents[3] / "shared")) / "real"
MAPS = ("GW170817_skymap.fits.gz", "S190814bv_LALInference.v1.fits.gz")
LIMIT = {"H0": 70.0, "epsilon": 0.0, "gamma": 1.0, "kappa": -1.0}
TOLERANCE = 0.01  # crossmatch averages over distance bins of 0.6% of the mean distance


def by_row(result: numbasirens.Ranking, size: int) -> np.ndarray:
    p = np.zeros(size)
    p[result.event().galaxy] = result.event().p_abs
    return p


def against_crossmatch(path: Path, catalog: numbasirens.Catalog, scratch: Path) -> bool:
    (listed,) = catalog.chunks()
    survey = replace(catalog.survey, complete=True, sky_regions=None)
    exact = numbasirens.Catalog(listed.ra, listed.dec, listed.z, 0.0, listed.luminosity, survey=survey)
    multi_order = read_sky_map(path, moc=True)
    distance = FlatLambdaCDM(LIMIT["H0"], survey.omega_m).luminosity_distance(listed.z)
    theirs = crossmatch(multi_order, SkyCoord(listed.ra * units.deg, listed.dec * units.deg, distance))
    density = np.nan_to_num(theirs.probdensity_vol)
    density /= density.sum()

    (probability, *parameters), _ = read_sky_map(path, distances=True, nest=True)
    pixels = HEALPix(npix_to_nside(len(probability)), order="nested")
    pixel = pixels.lonlat_to_healpix(listed.ra * units.deg, listed.dec * units.deg)
    along = conditional_pdf(distance.value, *(column[pixel] for column in parameters))
    unbinned = np.nan_to_num(probability[pixel] * along / distance.value**2)
    unbinned /= unbinned.sum()

    rewritten = scratch / f"{path.name}.multiorder.fits"
    write_sky_map(str(rewritten), multi_order)
    ours, again = (
        by_row(numbasirens.rank(p, exact, fix=LIMIT, sky_level=1), len(exact)) for p in (path, rewritten)
    )
    same = np.argsort(-ours)[:20] == np.argsort(-density)[:20]
    worst, between_layouts = np.abs(ours - density).max(), np.abs(ours - again).max()
    print(f"  crossmatch: largest difference {worst:.4f}")
    print(f"  same rank: {same.sum()} of the top 20; best {ours.max():.3f} against {density.max():.3f}")
    print(f"  conditional_pdf, unbinned: largest difference {np.abs(ours - unbinned).max():.1e}")
    print(f"  flat against ligo.skymap's multi-order file: largest difference {between_layouts:.1e}")
    return worst < TOLERANCE and np.abs(ours - unbinned).max() < 1e-4 and between_layouts < 1e-5


def main() -> int:
    agreed = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        options = {"peculiar_velocity": 200, "galactic_cut": 10, "magnitude_offset": -0.14}
        numbasirens.import_catalog(REAL / "2mrs_derived.csv", output=scratch / "2mrs.h5", **options)
        catalog = numbasirens.read_catalog(scratch / "2mrs.h5")
        for name in MAPS:
            result = numbasirens.rank(REAL / name, catalog)
            print(f"\n{result.summary()}\n")
            for factor in (0.5, 2, 4):
                other = numbasirens.rank(REAL / name, catalog, horizon=factor * result.attributes["horizon"])
                moved = np.abs(by_row(other, len(catalog)) - by_row(result, len(catalog))).max()
                print(f"  horizon x {factor}: p_in {other.event().p_in:.3f}; p_abs moves by {moved:.4f}")
            agreed.append(against_crossmatch(REAL / name, catalog, scratch))
    print("\nagrees with crossmatch" if all(agreed) else "\nDIFFERS from crossmatch")
    return not all(agreed)


if __name__ == "__main__":
    sys.exit(main())
