"""Terminal ruin, where only the last moment decides: one check, or a net premium of 0 or less.

Without income the discounted loss Z(t) - c a(t) never falls, so it is greatest at the last moment t
at which solvency is examined. Then, as for one check,

    psi = P(Z(t) > u + c a(t)),

which is the tail of a compound Poisson sum; for an uncertain rate, of a negative binomial one. At
one check, a deficit above y adds y exp(-delta t) to the right side.
"""

import math

import numpy as np

from ruinkernels.aggregate.claims import TIE_SLACK, AggregateClaims
from ruinkernels.aggregate.inversion import aggregate_tail
from ruinkernels.aggregate.stop_loss import excess
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.problem import Surplus

FORGOTTEN = 40.0  # `delta` times the time after which claims add only rounding to Z


def _room(s: Surplus, time: float) -> Array:
    """Return the funds that claims may use up. What is within rounding of 0 is 0, which is no
    ruin."""
    room = s.u + s.income_by(time)
    return np.where(np.abs(room) < TIE_SLACK * s.u, 0.0, room)


def solve_terminal_ruin(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u, for finite horizons."""
    psi, error = np.zeros((2, len(s.horizons), len(s.u)))
    for i, time in enumerate(s.last_checks):
        if time > 0:
            total = AggregateClaims(s.law, s.claim_rate * time, s.delta * time, s.rate_cv)
            discount = math.exp(-total.growth)
            room = _room(s, time) + discount * s.deficit
            if s.weighs_deficit:
                psi[i], error[i] = np.divide(excess(total, room, tolerance), discount)
            else:
                psi[i], error[i] = aggregate_tail(total, room, tolerance)
    return Solution(psi, error)


def solve_perpetuity(s: Surplus, tolerance: float) -> Solution:
    """Return the ultimate psi by u, with interest and a net premium of 0 or less."""
    growth = FORGOTTEN / min(s.law.tail_index, 1)
    total = AggregateClaims(s.law, s.claim_rate * growth / s.delta, growth, s.rate_cv)
    room = _room(s, math.inf)
    psi, error = aggregate_tail(total, room, tolerance)
    return Solution(np.where(room > 0, psi, 1), np.where(room > 0, error, 0))
