"""Roots of increasing functions."""

import math
from collections.abc import Callable

from ruinkernels.floats import EPSILON

MAX_BRACKET_STEPS = 2200  # enough to double or halve across the 2098 binary orders of a float
MAX_BRENT_STEPS = 500  # room for the bisections that Brent's method falls back on


def increasing_root(function: Callable[[float], float], start: float, limit: float) -> float:
    """Return the zero in (0, limit] of an increasing function that is negative near 0, or NaN.

    The function may be infinite from some unknown place on, as a generating function is.

    1. Try `start`, and double it while the value is negative, going at most halfway to `limit`.
    2. Where the value is infinite or NaN, bring `limit` in to that place.
    3. The first finite value of 0 or more closes a bracket, and Brent's method does the rest.
    """
    from scipy.optimize import brentq

    low, high = 0.0, min(start, limit / 2)
    for _ in range(MAX_BRACKET_STEPS):
        value = function(high)
        if 0 <= value < math.inf:
            # The tightest tolerances that SciPy takes. It keeps its first argument in a reference
            # cycle, which would keep a large law alive with `function`.
            limits = {"xtol": 1e-300, "rtol": 4 * EPSILON, "maxiter": MAX_BRENT_STEPS}
            root = brentq(lambda x, f: f(x), low, high, args=(function,), **limits)
            return float(root)
        if value < 0:
            low = high
        else:
            limit = high
        if low == limit:
            break
        step = min(2 * high, (low + limit) / 2)
        if step in (low, high, limit):  # no float is left between them
            if not value < 0:
                return low  # the function leaps to infinity within rounding
            step = limit
        high = step
    return math.nan
