"""GWFAST's SNRs and covariances for given sources. Runs in GWFAST's own environment.

    python gwfast_reference.py FOLDER

reads FOLDER/sources.h5 and writes FOLDER/snrs.npy and FOLDER/covs.npy. `gwfast_comparison.py` calls it.
"""

import sys
from pathlib import Path

import h5py
import jax
import numpy as np
from gwfast import fisherTools, gwfastGlobals, network, signal, waveforms

# The same derivatives in forward mode: reverse mode costs the square of the number of frequencies.
signal.jacrev = jax.jacfwd

CURVES = {
    "H1": "AplusDesign",
    "L1": "AplusDesign",
    "Virgo": "avirgo_O5low_NEW",
    "KAGRA": "kagra_80Mpc",
    "LIGOI": "AplusDesign",
}


def main(folder: Path) -> None:
    with h5py.File(folder / "sources.h5") as file:
        sources = {name: column[()] for name, column in file.items()}
    signals = {}
    for name, curve in CURVES.items():
        site = gwfastGlobals.detectors[name]
        signals[name] = signal.GWSignal(
            waveforms.IMRPhenomHM(),
            psd_path=str(Path(gwfastGlobals.detPath, "observing_scenarios_paper", f"{curve}.txt")),
            detector_shape="L",
            det_lat=site["lat"],
            det_long=site["long"],
            det_xax=site["xax"],
            fmin=10.0,
            verbose=False,
        )
    detectors = network.DetNet(signals, verbose=False)
    np.save(folder / "snrs.npy", detectors.SNR(dict(sources), res=500))
    covariances, _ = fisherTools.CovMatr(detectors.FisherMatr(dict(sources), res=500))
    np.save(folder / "covs.npy", covariances.astype(np.float64))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
