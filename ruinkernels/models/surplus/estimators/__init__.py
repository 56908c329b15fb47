"""Simulation of the surplus, plain and for rare events."""

from ruinkernels.models.surplus.estimators import (
    automatic,
    conditioned,
    creeping,
    crude,
    each_claim,
    geometric_sum,
    guided,
    ladder,
    largest_claim,
    leaping,
    local_tilting,
    period_tilting,
    renewal_tilting,
    tilting,
)

__all__ = [
    "automatic",
    "conditioned",
    "creeping",
    "crude",
    "each_claim",
    "geometric_sum",
    "guided",
    "ladder",
    "largest_claim",
    "leaping",
    "local_tilting",
    "period_tilting",
    "renewal_tilting",
    "tilting",
]
