"""Ways to check a run: `compare`, emcee, and calibration statistics."""
