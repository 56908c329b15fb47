"""Closed forms and deterministic solvers, each with an error band."""

from ruinkernels.models.surplus.exact import mean_deficit, method

__all__ = ["mean_deficit", "method"]
