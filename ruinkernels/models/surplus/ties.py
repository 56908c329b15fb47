"""Ties: atoms in both the claims and the inter-arrival times let a path end at 0, or at the
horizon.

A surplus of 0 is not ruin, and a claim at the horizon counts. Rounding must decide neither, so both
are settled on the decimals as typed, for the solvers and the estimators alike.
"""

import math
from fractions import Fraction

import numpy as np

from ruinkernels.floats import EPSILON, Array
from ruinkernels.models.surplus.arrivals import TIE, never_falls
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.decimals import typed_decimal

PREMIUM_ROUNDING = 16 * EPSILON  # of a premium that comes from a loading and two means
MOST_PARTS = 10**5  # of the claims' span; a finer lattice has no ties that matter
SUM_ROUNDING = 1e-9  # relative: more than a sum of a million times or claims can be off by


def gain_over_span(s: Surplus) -> Fraction | None:
    """Return the premium of one span of time in spans of the claims, if both laws lie on lattices.

    A ratio that is within rounding of a simple fraction is that fraction.
    """
    claims, waits = s.law.lattice, s.interarrival_law.lattice
    if claims is None or waits is None or s.premium <= 0:
        return None
    ratio = Fraction(s.premium) * waits.span / claims.span
    simple = ratio.limit_denominator(MOST_PARTS)
    rounding = PREMIUM_ROUNDING + s.loading_error / (1 + s.rho)
    return simple if abs(simple - ratio) <= rounding * ratio else ratio


def loss_span(s: Surplus) -> Fraction | None:
    """Return a span of which the loss at every claim is a multiple, or None if there is none."""
    ratio = None if s.delta else gain_over_span(s)
    if ratio is None or ratio.denominator > MOST_PARTS or s.law.lattice is None:
        return None
    return s.law.lattice.span / ratio.denominator


def whole_spans(amounts: Array, span: Fraction) -> Array:
    """Return how many spans fit into each amount as typed."""
    return np.array([float(typed_decimal(x) // span) for x in amounts.tolist()])


def untied_levels(s: Surplus) -> Array:
    """Return for each u a level that the same paths exceed, and that no path meets."""
    if (span := loss_span(s)) and not (s.is_noisy or s.check_interval):
        return (whole_spans(s.u, span) + 0.5) * float(span)
    if s.law.has_atoms and s.interarrival_law.has_atoms:
        return s.u + SUM_ROUNDING * np.maximum(s.u, s.law.typical)
    return s.u


def untied_time(s: Surplus, time: float) -> float:
    """Return the time, or a moment later if a claim can come at exactly that time."""
    lattice = s.interarrival_law.lattice
    if math.isinf(time) or not s.interarrival_law.has_atoms:
        return time
    if lattice is None:
        return time * (1 + SUM_ROUNDING)
    last = typed_decimal(time) // lattice.span * lattice.span
    following = float(last + lattice.span) * (1 - SUM_ROUNDING)
    return max(min(time, following), float(last) * (1 + SUM_ROUNDING))


def most_claims(s: Surplus) -> float:
    """Return the most claims that can come by the horizon."""
    if math.isinf(s.horizon) or s.interarrival_law.low == 0:
        return math.inf
    return float(typed_decimal(s.horizon) // typed_decimal(s.interarrival_law.low))


def least_safe_capital(s: Surplus) -> float:
    """Return the least u from which no path is ruined by the horizon; infinite if there is none.

    The worst path has the largest claim after each shortest inter-arrival time.
    """
    largest, shortest, claims = s.law.high, s.interarrival_law.low, most_claims(s)
    if claims == 0 or never_falls(s.law, s.interarrival_law, s.premium):
        return 0.0
    if math.isinf(largest) or shortest == 0:
        return math.inf
    paid, weight = largest, claims
    if s.delta:
        growth = s.delta * shortest
        paid *= math.exp(-growth)
        weight = math.expm1(-growth * claims) / math.expm1(-growth)
    return max(weight * (paid * (1 - TIE) - s.income_by(shortest)), 0.0)
