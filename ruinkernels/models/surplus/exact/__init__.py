"""Closed forms and deterministic solvers, each with an error band."""

from ruinkernels.models.surplus.exact import method

__all__ = ["method"]
