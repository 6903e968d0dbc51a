"""Injection sets: a module per layout, and their conversion to one frame."""
