"""Many integrals of positive functions at once, adaptively and in logarithms."""

from collections.abc import Callable

import numpy as np

from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.legendre import gauss, legendre_transform

POINTS = 20
MAX_ROUNDS = 40
MAX_PANELS = 400_000


def log_integrals(
    log_integrand: Callable[[Array, Array], Array],
    left: Array,
    right: Array,
    rows: Array | None = None,
    tolerance: float = 1e-7,
) -> Array:
    """log of each row's integral over its panels; by default each panel is a row.

    `log_integrand(x, rows)` gets a line of x for each panel. A panel is halved until its last
    Legendre terms are below `tolerance` of its row's total. Gauss's rule has twice their order, so
    the error is about the square of that.
    """
    rows = np.arange(len(left)) if rows is None else rows
    nodes, _ = gauss(POINTS)
    settled = np.full(rows.max() + 1, -np.inf)
    for remaining in range(MAX_ROUNDS, -1, -1):
        width = right - left
        logs = log_integrand(left[:, None] + width[:, None] * nodes, rows)
        with np.errstate(all="ignore"):
            scale = np.maximum(logs.max(axis=1), -1e300)
            series = np.exp(logs - scale[:, None]) @ legendre_transform(POINTS)
            parts = scale + np.log(series[:, 0] * width)
            doubts = scale + np.log(np.abs(series[:, -2:]).sum(axis=1) * width)
            totals = settled.copy()
            np.logaddexp.at(totals, rows, parts)
            split = doubts > totals[rows] + np.log(tolerance)
            # Halving does not lessen the noise from rounding x itself.
            split &= doubts > parts + np.log(20 * EPSILON * np.abs(left) / width)
            split &= remaining > 0 and len(left) < MAX_PANELS
            np.logaddexp.at(settled, rows[~split], parts[~split])
        if not split.any():
            break
        middle = (left + width / 2)[split]
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        rows = np.tile(rows[split], 2)
    return settled
