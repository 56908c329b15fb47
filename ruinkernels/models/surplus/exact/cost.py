"""A rough estimate of the time that `exact` takes, for the dry run and for packing tasks."""

import math

import numpy as np

from ruinkernels.laws import Exponential, Hyperexponential
from ruinkernels.models.surplus.problem import Surplus

SOLVES_OVER_RATE = 30  # about how many the mean over an uncertain rate takes
# What a finite horizon covers in about a second: decades of u over a claim, and a fall of log psi.
DECADES_A_SECOND, FALL_A_SECOND = 3, 30
LONGEST_FALL = 12.0  # seconds, at which the budget of elements is spent


def _fall(s: Surplus) -> float:
    """Estimate -log psi at the largest u and the first horizon, by one claim or the normal law."""
    u, time = float(s.u.max()), float(s.horizons.min())
    by_one_claim = -float(s.law.log_tail(u))
    variance = s.claim_rate * s.law.moment(2) * time
    if math.isinf(variance):
        return by_one_claim
    gain = (s.premium - s.claim_rate * s.law.m1) * time
    return min(by_one_claim, max(u + min(gain, u), 0) ** 2 / (2 * variance))


def _finite_cost(s: Surplus) -> float:
    """Return rough seconds. The elements grow with the range of u and the fall of psi over it."""
    decades = math.log10(1 + s.u.max() / s.law.typical)
    by_fall = min(min(_fall(s), 1e3) ** 2 / FALL_A_SECOND**2, LONGEST_FALL)
    return max(1.0, (decades / DECADES_A_SECOND) ** 2, by_fall)


def exact_cost(s: Surplus) -> float:
    """Return rough seconds for the finite horizons together, the infinite one, and each cell."""
    if s.waits is not None:
        by_horizon = 0.5 if s.waits.is_discrete else 8.0
        return float(np.where(np.isinf(s.horizons), 0.4, by_horizon).sum())
    closed = s.delta == 0 and isinstance(s.law, Exponential | Hyperexponential)
    finite = _finite_cost(s) if np.isfinite(s.horizons).any() else 0.0
    infinite = 2e-4 if closed else 0.05
    if np.isinf(s.horizons).any() and (s.check_interval or s.is_noisy or s.minds_deficit):
        infinite = 1.0 if s.check_interval else 0.3
    solves = 1
    if s.rate_cv and s.premium > 0 and s.last_checks.max() > s.check_interval:
        solves = SOLVES_OVER_RATE
    return solves * (finite + infinite + 1e-7 * len(s.u) * len(s.horizons))
