"""The aggregate claims as a table of quantiles, so that a simulated period costs one draw."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.aggregate.claims import AggregateClaims
from ruinkernels.aggregate.few_claims import few_claims
from ruinkernels.aggregate.table import LEAST_TAIL, aggregate_table
from ruinkernels.compiled.lookup import Table
from ruinkernels.floats import Array
from ruinkernels.numerics.bisection import arithmetic_mean, bisect
from ruinkernels.numerics.legendre import piecewise_legendre
from ruinkernels.sampling.law_tables import table_of

# Relative, in every tail probability. A standard error that small takes 1e12 replications.
ACCURACY = 1e-6
LEAST_HEAVY_TAIL = 1e-16  # a heavy tail takes too many blocks to reach `LEAST_TAIL`
MOST_CUT_OFF = 1e-9  # the chance beyond the table, for which the interval allows
LEAST_HAZARD = 1e-8  # all draws of a lower cumulative hazard give the quantile at this one
SIZE_FLOOR = 100  # in widths of the body; below it the quantiles' accuracy is absolute
BISECTIONS = 50
FARTHEST = 1e200


class Draws(NamedTuple):
    quantiles: Table  # by cumulative hazard
    deepest: float  # the hazard from which the table is flat


def may_be_tabulated(aggregate: AggregateClaims) -> bool:
    """Return False if the claims' atoms show in the aggregate. This test is cheap."""
    return not np.any(aggregate.law.atoms.sizes > 0) or few_claims(aggregate) is None


@lru_cache(maxsize=16)
def tabulated(aggregate: AggregateClaims) -> Draws | None:
    """Return the table of quantiles, or None if it would miss `ACCURACY`."""
    if not may_be_tabulated(aggregate):
        return None
    least = LEAST_TAIL if aggregate.law.light_tailed else LEAST_HEAVY_TAIL
    (edges, series), errors = aggregate_table(aggregate, FARTHEST, least)
    ends = np.minimum.accumulate(series.sum(axis=1))
    # The table is cut where it loses its digits, if that is deep in the tail.
    good = np.logical_and.accumulate((errors <= ACCURACY * ends) & (ends > 0))
    last = min(np.count_nonzero(good), np.count_nonzero(ends >= least) + 1) - 1
    if last < 0 or ends[last] > MOST_CUT_OFF:
        return None
    deepest = -math.log(ends[last])
    any_claim = aggregate.any_claim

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
    floor = SIZE_FLOOR * max(aggregate.body[1], aggregate.law.typical)
    return Draws(table_of(quantile, kinks, floor), deepest)
