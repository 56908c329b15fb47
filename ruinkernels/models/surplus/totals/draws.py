"""A period's total as a table of quantiles, so that a simulated period costs one draw."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.lookup import Table
from ruinkernels.floats import Array
from ruinkernels.models.surplus.totals.few_claims import few_claims
from ruinkernels.models.surplus.totals.table import LEAST_TAIL, total_table
from ruinkernels.models.surplus.totals.total import Total
from ruinkernels.numerics.bisection import arithmetic_mean, bisect
from ruinkernels.numerics.legendre import piecewise_legendre
from ruinkernels.sampling.law_tables import table_of

# Relative, in every tail probability. A standard error that small takes 1e12 replications.
ACCURACY = 1e-6
LEAST_HEAVY_TAIL = 1e-16  # a heavy tail takes too many blocks to reach `LEAST_TAIL`
MOST_CUT_OFF = 1e-9  # the chance beyond the table, for which the interval allows
LEAST_HAZARD = 1e-8  # the totals below this quantile are drawn as one
SIZE_FLOOR = 100  # in widths of the body; below it the quantiles' accuracy is absolute
BISECTIONS = 50
FARTHEST = 1e200


class Draws(NamedTuple):
    quantiles: Table  # by cumulative hazard
    deepest: float  # the hazard from which the table is flat


def may_be_tabulated(total: Total) -> bool:
    """Not if atoms of the claims show in the total. This test is cheap."""
    return not np.any(total.law.atoms.sizes > 0) or few_claims(total) is None


@lru_cache(maxsize=16)
def tabulated(total: Total) -> Draws | None:
    """None where the table would miss `ACCURACY`."""
    if not may_be_tabulated(total):
        return None
    least = LEAST_TAIL if total.law.light_tailed else LEAST_HEAVY_TAIL
    (edges, series), errors = total_table(total, FARTHEST, least)
    ends = np.minimum.accumulate(series.sum(axis=1))
    # The table is cut where it loses its digits, if that is deep in the tail.
    good = np.logical_and.accumulate((errors <= ACCURACY * ends) & (ends > 0))
    last = min(np.count_nonzero(good), np.count_nonzero(ends >= least) + 1) - 1
    if last < 0 or ends[last] > MOST_CUT_OFF:
        return None
    deepest = -math.log(ends[last])
    any_claim = total.any_claim

    def quantile(hazards: Array) -> Array:
        tails = np.exp(-np.clip(hazards, LEAST_HAZARD, deepest))
        piece = np.minimum(np.searchsorted(-ends, -tails), last)
        sizes = bisect(
            lambda x: piecewise_legendre(edges, series, x) < tails,
            edges[piece],
            edges[piece + 1],
            steps=BISECTIONS,
            midpoint=arithmetic_mean,
        )
        return np.where(tails < any_claim, sizes, 0.0)

    kinks = np.array([LEAST_HAZARD, deepest, -math.log(any_claim)])
    floor = SIZE_FLOOR * max(total.body[1], total.law.typical)
    return Draws(table_of(quantile, kinks, floor), deepest)
