"""Roots of increasing functions."""

import math
from collections.abc import Callable

from ruinkernels.floats import EPSILON


def increasing_root(function: Callable[[float], float], start: float, limit: float) -> float:
    """The zero in (0, limit] of an increasing function that is negative near 0; NaN if none."""
    from scipy.optimize import brentq

    low, high = 0.0, min(start, limit / 2)
    for _ in range(2200):
        value = function(high)
        if 0 <= value < math.inf:
            return float(brentq(function, low, high, xtol=1e-300, rtol=4 * EPSILON, maxiter=500))
        if value < 0:
            low = high
        else:
            limit = high
        if low == limit:
            break
        step = min(2 * high, (low + limit) / 2)
        if step in (low, high, limit):
            if not value < 0:
                return low  # the function leaps to infinity within rounding
            step = limit
        high = step
    return math.nan
