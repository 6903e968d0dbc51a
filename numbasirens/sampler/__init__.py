"""Metropolis-within-Gibbs in Numba. Nothing here reads or writes a file."""
