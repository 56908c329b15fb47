"""Closed forms and deterministic solvers, each with an error band."""
