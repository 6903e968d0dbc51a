"""Named scenarios, as changes to the defaults of `Scenario`."""

from typing import Any

_PAPER = {"priors": {"H0": (40, 110)}}
PRESETS: dict[str, dict[str, Any]] = {
    "paper-complete": _PAPER,
    "paper-incomplete": {**_PAPER, "magnitude_limit": 21.0},
    # Like the LVK's catalogs so far: wide skies, weak signals, and galaxies about as deep as 2MRS.
    "lvk-shallow": {
        "mode": "generative",
        "network": "o2",
        "snr_threshold": 10.0,
        "max_sky_area": None,
        "area": 41253,
        "omega_m": 0.3065,
        "z_min": 0.0,
        "z_max": 0.07,
        "redshift_error": 0.0007,
        "luminosity_min": 0.1,
        "luminosity_max": 10.0,
        "magnitude_limit": 15.0,
    },
    "o2-neutron-stars": {
        "events": 1,
        "mode": "generative",
        "mass_model": "gaussian",
        "network": "o2",
        "snr_threshold": 12.0,
        "max_sky_area": None,
        "area": 41253,
        "omega_m": 0.3,
        "z_min": 0.0,
        "z_max": 0.06,
        "redshift_error": 0.0005,
        "luminosity_min": 0.1,
        "luminosity_max": 10.0,
        "magnitude_limit": 15.0,
    },
    # Nearly every merger lies beyond these galaxies, so analyse it without the catalog.
    "einstein-telescope": {
        "mode": "generative",
        "priors": {"H0": (40, 110), "omega_m": (0.05, 0.95)},
        "network": "et",
        "snr_threshold": 12.0,
        "max_sky_area": None,
        "area": 41253,
        "omega_m": 0.3065,
        "z_min": 0.0,
        "z_max": 0.02,
        "redshift_error": 0.0007,
        "magnitude_limit": 15.0,
    },
    "small": {
        "events": 8,
        "mode": "generative",
        "priors": {"H0": (40, 110)},
        "snr_threshold": 60.0,
        "max_sky_area": 0.5,
        "samples": 2000,
        "area": 50.0,
        "z_min": 0.02,
        "z_max": 0.4,
        "schechter_phi_star": 0.002,
        "luminosity_min": 0.2,
        "luminosity_max": 6.0,
        "magnitude_limit": 20.0,
    },
}
