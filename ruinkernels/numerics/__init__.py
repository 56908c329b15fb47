"""Numerical tools shared by the laws and the solvers."""
