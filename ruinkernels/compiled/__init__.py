"""Numba kernels. They take arrays and numbers only, and release the GIL."""
