"""Solvers for solvency that is checked only at the end of each period."""
