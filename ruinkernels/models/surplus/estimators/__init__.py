"""Simulation of the surplus, plain and for rare events."""

from ruinkernels.models.surplus.estimators import (
    automatic,
    crude,
    geometric_sum,
    ladder,
    largest_claim,
    local_tilting,
    period_tilting,
    tilting,
)

__all__ = [
    "automatic",
    "crude",
    "geometric_sum",
    "ladder",
    "largest_claim",
    "local_tilting",
    "period_tilting",
    "tilting",
]
