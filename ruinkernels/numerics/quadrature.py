"""Many integrals of positive functions at once, adaptively and in logarithms.

An integral is a *row*, and its range is cut into *panels*. Each round

1. fits a Legendre series to the integrand on every open panel, scaled by its peak there;
2. takes the first term as the panel's integral, and the last two as its error estimate;
3. halves the panels whose error matters beside their row's total, and accepts the others.
"""

from collections.abc import Callable

import numpy as np

from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.legendre import gauss, legendre_transform

POINTS = 20  # in a panel: more cost more in each round, and need fewer rounds
# Budgets of time and memory. At either, the open panels are accepted as they are.
MAX_ROUNDS = 40
MAX_PANELS = 400_000
# Rounding moves x by EPSILON x. An error within this many such moves is noise, which halving does
# not lessen.
ROUNDING_MARGIN = 20


def log_integrals(
    log_integrand: Callable[[Array, Array], Array],
    left: Array,
    right: Array,
    rows: Array | None = None,
    tolerance: float = 1e-7,
) -> Array:
    """Return the log of each row's integral over its panels; by default each panel is a row.

    `log_integrand(x, rows)` gets a line of x for each panel. A panel is halved until its last
    Legendre terms are below `tolerance` of its row's total. Gauss's rule has twice their order, so
    the error is about the square of that.
    """
    rows = np.arange(len(left)) if rows is None else rows
    nodes = gauss(POINTS).nodes
    accepted = np.full(rows.max() + 1, -np.inf)
    for remaining in range(MAX_ROUNDS, -1, -1):
        width = right - left
        logs = log_integrand(left[:, None] + width[:, None] * nodes, rows)
        with np.errstate(all="ignore"):
            scale = np.maximum(logs.max(axis=1), -1e300)  # finite, even where the integrand is 0
            series = np.exp(logs - scale[:, None]) @ legendre_transform(POINTS)
            parts = scale + np.log(series[:, 0] * width)
            log_errors = scale + np.log(np.abs(series[:, -2:]).sum(axis=1) * width)
            totals = accepted.copy()
            np.logaddexp.at(totals, rows, parts)
            split = log_errors > totals[rows] + np.log(tolerance)
            split &= log_errors > parts + np.log(ROUNDING_MARGIN * EPSILON * np.abs(left) / width)
            if remaining == 0 or len(left) >= MAX_PANELS:
                split[:] = False
            np.logaddexp.at(accepted, rows[~split], parts[~split])
        if not split.any():
            break
        middle = (left + width / 2)[split]
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        rows = np.tile(rows[split], 2)
    return accepted
