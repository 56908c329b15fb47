"""Simulation of the surplus, plain and for rare events."""

from ruinkernels.models.surplus.estimators import (
    automatic,
    creeping,
    crude,
    geometric_sum,
    guided,
    ladder,
    largest_claim,
    local_tilting,
    period_tilting,
    tilting,
)

__all__ = [
    "automatic",
    "creeping",
    "crude",
    "geometric_sum",
    "guided",
    "ladder",
    "largest_claim",
    "local_tilting",
    "period_tilting",
    "tilting",
]
