"""A lower bound on psi, from ruin by a single large claim."""

import math

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.surplus.problem import Surplus


def one_jump_bound(s: Surplus) -> Array:
    """Return the chance of a claim that alone exceeds the capital and all premiums, at each u.

    Up to a time t the surplus stays below (u + c t) exp(delta t), and claims above that level come
    at the rate lam P(X > level). t is the horizon, or 1 / delta if that is sooner.
    """
    span = min(s.horizon, 1 / s.delta if s.delta else math.inf)
    level = (s.u + s.premium * span) * math.exp(s.delta * span)
    return -np.expm1(-s.claim_rate * span * s.law.tail(level))
