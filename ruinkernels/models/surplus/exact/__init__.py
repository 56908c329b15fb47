"""Closed forms and deterministic solvers, each with an error band."""

from ruinkernels.models.surplus.exact import routes

__all__ = ["routes"]
