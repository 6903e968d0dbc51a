"""GW170817 as a dark siren, with 2MRS, and the robustness runs of Agapito & Mancarella.

    python validation/gw170817.py [--output FOLDER] [--only NAME ...]

Reads the real data under NUMBASIRENS_TEST_DATA (default ../shared), prints the table of docs/gw170817.md, and
exits with status 1 if any run does not converge. The known host, NGC 4993, is used only to report its rank.
"""

import argparse
import logging
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import numbasirens

ROOT = Path(__file__).resolve().parent.parent
H0_PRIOR = (10, 220)
PLANCK_H0, PLANCK_OMEGA_M = 67.66, 0.311
KNOWN_HOST = b"13094770-2323017"  # NGC 4993's 2MASS designation
FIVE_SIGMA = 1 - 5.7e-7

CATALOG = {
    "band": "K",
    "omega_m": PLANCK_OMEGA_M,
    "luminosity_min": 0.005,
    # A group's mean redshift averages out its members' orbits, but not the flow of the group as a whole.
    "columns": {"z": "z_cmb_group"},
    "peculiar_velocity": 200.0,
    "magnitude_offset": -0.14,  # isophotal to total
    "galactic_cut": 10.0,
    "keep": ["designation=id"],
}


class Variant(NamedTuple):
    """One run: how it differs from the fiducial one in the catalog's import and in `sample`."""

    title: str
    catalog: dict[str, Any] = {}
    settings: dict[str, Any] = {}


VARIANTS = {
    "fiducial": Variant("Fiducial, L > 0.005 L*"),
    "planck": Variant(f"H0 = {PLANCK_H0}", settings={"fix": {"H0": PLANCK_H0}, "priors": {}}),
    **{
        f"epsilon-{value}": Variant(f"ε = {value}", settings={"fix": {"epsilon": value}})
        for value in (0, 1, 3)
    },
    **{f"cut-{cut}": Variant(f"L > {cut} L*", {"luminosity_min": cut}) for cut in (0.36, 1.5)},
    "region-3": Variant("99% of the sky, ±3σ", settings={"sky_level": 0.99, "distance_sigmas": 3}),
    "region-5": Variant("99% of the sky, ±5σ", settings={"sky_level": 0.99, "distance_sigmas": 5}),
    "region-wide": Variant("5σ of the sky, ±5σ", settings={"sky_level": FIVE_SIGMA, "distance_sigmas": 5}),
    "own-redshifts": Variant("Each galaxy's own redshift", {"columns": {"z": "z_cmb"}}),
}


def write_events(real: Path, folder: Path) -> Path:
    """The sky-free samples have no masses. They borrow GWTC-1's, which are uncorrelated with distance."""
    (fixed_sky,) = numbasirens.import_events(real / "GW170817_GWTC-1.hdf5", counterpart=True)
    ra, dec, distance = np.loadtxt(real / "GW170817_noEM.txt", unpack=True)
    rows = np.random.default_rng(1).choice(len(fixed_sky), len(ra), replace=False)
    samples = np.column_stack([fixed_sky.mass_1[rows], fixed_sky.mass_2[rows], distance, ra, dec])
    np.savetxt(folder / "GW170817.txt", samples, header="mass_1 mass_2 luminosity_distance ra dec")
    path = folder / "events.h5"
    numbasirens.import_events(
        folder / "GW170817.txt",
        output=path,
        distance_prior="euclidean",
        mass_prior="components",
        overwrite=True,
    )

    # Simulated for O2's noise: these are not the LVK's injections.
    injections = numbasirens.simulate_injections(
        preset="o2-neutron-stars", priors={"H0": H0_PRIOR}, injections=200_000, seed=1, progress=False
    )
    numbasirens.write_injections(folder / "injections.h5", injections, overwrite=True)
    numbasirens.import_injections(folder / "injections.h5", output=path, overwrite=True)
    return path


def analyse(real: Path, events: Path, folder: Path, variant: Variant, seed: int) -> tuple[str, bool]:
    """One row of the table, and whether the run converged."""
    catalog = numbasirens.import_catalog(
        real / "2mrs_derived.csv",
        output=folder.with_name(f"{folder.name}-catalog.h5"),
        overwrite=True,
        **CATALOG | variant.catalog,
    )
    settings = {"mass_model": "gaussian", "priors": {"H0": H0_PRIOR}, "seed": seed} | variant.settings
    run = numbasirens.sample(events, catalog, output=folder, overwrite=True, progress=False, **settings)
    print(f"\n{variant.title}\n{run.summary()}", file=sys.stderr)

    (hosts,) = run.hosts
    designations = catalog.take("designation", hosts.galaxy).tolist()
    known = "not listed"
    if KNOWN_HOST in designations:
        index = designations.index(KNOWN_HOST)
        known = f"{index + 1}, {hosts.p_abs[index]:.2f}"
    cells = [
        variant.title,
        interval(run, "H0", 0),
        interval(run, "epsilon", 1),
        f"{np.mean(run.draws('epsilon') > 0):.2f}" if "epsilon" in run.posterior else "",
        f"{hosts.p_in:.2f}",
        len(hosts),
        f"{hosts.counts['n50_cond']}, {hosts.counts['n90_cond']}",
        f"{hosts.name[0] or designations[0].decode()}, {hosts.p_abs[0]:.2f}",
        known + ("" if run.converged else " (not converged)"),
    ]
    return f"| {' | '.join(map(str, cells))} |", run.converged


def interval(run: "numbasirens.Run", name: str, decimals: int) -> str:
    """The median and the central 68%."""
    if name not in run.posterior:
        return "fixed"
    low, middle, high = np.quantile(run.draws(name), [0.16, 0.5, 0.84])
    return f"{middle:.{decimals}f} +{high - middle:.{decimals}f} −{middle - low:.{decimals}f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=Path, default=ROOT / "validation/output/gw170817")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=VARIANTS,
        default=list(VARIANTS),
        metavar="NAME",
        help=", ".join(VARIANTS),
    )
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    real = Path(os.environ.get("NUMBASIRENS_TEST_DATA", ROOT.parent / "shared")) / "real"
    if not real.is_dir():
        parser.error(f"no real data in {real}; set NUMBASIRENS_TEST_DATA")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("numbasirens").setLevel(logging.INFO)
    args.output.mkdir(parents=True, exist_ok=True)

    events = write_events(real, args.output)
    results = [analyse(real, events, args.output / name, VARIANTS[name], args.seed) for name in args.only]
    print(
        "| Run | H0 | ε | P(ε > 0) | p_in | Candidates | N50, N90 "
        "| First host, p_abs | NGC 4993: rank, p_abs |"
    )
    print("|---" * 9 + "|")
    print("\n".join(row for row, _ in results))
    return 0 if all(converged for _, converged in results) else 1


if __name__ == "__main__":
    sys.exit(main())
