"""Numerics on plain arrays, compiled with Numba. Nothing here knows of PyMC."""
