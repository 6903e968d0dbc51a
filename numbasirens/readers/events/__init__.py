"""Posterior samples: a module per format, and their conversion to one frame and prior."""
