"""`numbasirens import events | injections | catalog`. Each flag is a keyword of the function of that name."""

import argparse
from typing import Any

import numbasirens
from numbasirens.cli.options import parse_pairs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(title="what to import", dest="kind", metavar="KIND", required=True)
    for name, add, summary in (
        (
            "events",
            _add_events,
            "posterior samples: PESummary, GWTC-1, bilby, LALInference, PyCBC or a table",
        ),
        ("injections", _add_injections, "an injection set: LVK, gwcosmo, CHIMERA, pymcpop-gw or a table"),
        ("catalog", _add_catalog, "galaxies: GLADE+, NED-LVS or a CSV, ECSV, FITS, Parquet or HDF5 table"),
    ):
        # A flag that is not given is left out, so that the function's own default holds.
        kind = kinds.add_parser(name, help=summary, description=summary, argument_default=argparse.SUPPRESS)
        kind.add_argument("--output", "-o", metavar="FILE.h5", required=True, help="the native file to write")
        add(kind)
        tables = kind.add_argument_group("tables").add_argument
        tables(
            "--column",
            dest="columns",
            metavar="ROLE=NAME",
            action="append",
            help="a role's column, by name or number; repeatable",
        )
        tables(
            "--unit",
            dest="units",
            metavar="ROLE=UNIT",
            action="append",
            help="a column's unit, such as ra=deg; repeatable",
        )
        tables("--table", metavar="NAME", help="which table of an HDF5 or FITS file")


def _add_events(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="one file for each event")
    add("--append", action="store_true", help="add to the events in the output")
    add(
        "--overwrite",
        action="store_true",
        help="replace the output's events; with --append, those of the same name",
    )
    add("--name", help="the event's name (default: from the file's)")
    add("--label", action="append", help="the analysis to use; repeat it to give fallbacks")
    add("--distance-prior", metavar="NAME", help="euclidean, uniform, comoving or source-frame")
    add(
        "--mass-prior",
        metavar="NAME",
        help="what it is flat in: components, chirp-mass-ratio, source-components or source-chirp-mass-ratio",
    )
    add("--mass-frame", metavar="FRAME", help="detector or source, for columns whose names do not tell")
    add("--max-sky-area", metavar="DEG2", type=float, help="keep events whose 90%% area is within this")
    add("--counterpart", action="store_true", help="accept samples with a fixed sky, for a bright siren")


def _add_injections(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the set; for pymcpop-gw, its prefix or any of its files")
    add("--overwrite", action="store_true", help="replace the output's injections; its events are kept")
    add("--far", metavar="PER_YEAR", type=float, help="false-alarm-rate threshold (LVK default: 1)")
    add("--snr", type=float, help="SNR threshold; in LVK sets only for O1 and O2 (default there: 10)")
    add("--require-snr", action="store_true", help="in LVK sets, cut the searched runs on --snr too")
    add("--max-sky-area", metavar="DEG2", type=float, help="the events' cut; needs a sky_area column")
    add("--max-spin", metavar="A", type=float, help="upper end of the events' spin prior (default: 0.99)")
    add("--total-generated", metavar="N", type=float, help="found plus missed, if the file does not say")
    add(
        "--density-frame", metavar="FRAME", help="detector or source: the variables of a table's draw density"
    )


def _add_catalog(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE")
    add("--overwrite", action="store_true", help="replace the output")
    add("--keep", metavar="[NEW=]NAME", action="append", help="keep this column as a property; repeatable")
    add("--complete", action="store_true", help="every possible host is listed (simulations)")

    add = parser.add_argument_group("luminosities").add_argument
    add("--band", help="preset Schechter function and K-correction: K, K-icarogw, B, BJ or W1")
    add("--m-star", metavar="M", type=float, help="Schechter M* - 5 log10 h")
    add("--alpha", type=float, help="Schechter faint-end slope")
    add("--phi-star", metavar="PHI", type=float, help="Schechter density, in h^3 Mpc^-3")
    add("--l-star", metavar="L", type=float, help="L* in the unit of a luminosity column (default: 1)")
    add("--fit-schechter", action="store_true", help="fit M*, alpha and phi* to the catalog")
    add("--k-correction", metavar="BAND", help="use this band's K-correction, or none")
    add("--magnitude-offset", metavar="MAG", type=float, help="add this to every magnitude")
    add("--magnitude-limit", metavar="MAG", type=float, help="leave out fainter galaxies")
    add("--catalog-h0", metavar="H0", type=float, help="the H0 behind a column of absolute magnitudes")
    add("--luminosity-min", metavar="L", type=float, help="faintest host, in L* (default: 0.01)")
    add("--luminosity-max", metavar="L", type=float, help="brightest host, in L* (default: 20)")

    add = parser.add_argument_group("redshifts").add_argument
    add("--redshift-frame", metavar="FRAME", help="cmb or heliocentric (default: from the column's name)")
    add("--z-err", metavar="SIGMA", type=float, help="the error of redshifts that list none")
    add(
        "--peculiar-velocity",
        metavar="KM/S",
        type=float,
        help="added to the errors (default: 200 for GLADE+ and NED-LVS, else 0)",
    )
    add("--z-min", metavar="Z", type=float, help="lowest redshift of any source (default: 0)")
    add("--z-max", metavar="Z", type=float, help="highest redshift to keep (default: all)")
    add("--omega-m", metavar="X", type=float, help="matter density (default: 0.3065)")

    add = parser.add_argument_group("sky regions").add_argument
    add("--galactic-cut", metavar="DEG", type=float, help="make |b| below this a region of its own")
    add("--depth-regions", metavar="N", type=int, help="group the sky into N regions of like depth")
    add("--mask", metavar="FILE", help="HEALPix map: 1 where observed, 0 elsewhere")
    add("--regions", metavar="FILE", help="HEALPix map of region numbers")
    add("--map-ordering", metavar="ORDER", help="ring or nested, for a map that does not say")


def run(args: argparse.Namespace) -> int:
    keywords: dict[str, Any] = {
        key: value for key, value in vars(args).items() if key not in ("handler", "kind")
    }
    for key, flag in (("columns", "--column"), ("units", "--unit")):
        if key in keywords:
            keywords[key] = parse_pairs(flag, f"ROLE={flag.strip('-').upper()}", keywords[key])
    imported = getattr(numbasirens, f"import_{args.kind}")(**keywords)
    noun = {"events": "event" + "s" * (len(imported) != 1), "injections": "injections", "catalog": "galaxies"}
    print(f"wrote {len(imported):,} {noun[args.kind]} to {args.output}")
    return 0
