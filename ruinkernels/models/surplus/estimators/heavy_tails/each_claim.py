"""The estimator for renewal arrivals and a heavy tail, with interest or a finite horizon.

Exactly one claim of a ruined path is the first of its largest in present value. So psi is the mean
of a sum over the claims, in which each in turn is integrated out, given the times and all others.
"""

import math

import numpy as np

from ruinkernels.compiled.renewal_paths import PathParameters, largest_claim_sums
from ruinkernels.floats import Array
from ruinkernels.models.surplus import ties
from ruinkernels.models.surplus.arrivals import relative_variance
from ruinkernels.models.surplus.estimators.heavy_tails.largest_claim import (
    FEW_CLAIMS,
    LATE_CLAIMS,
    LATE_MARGIN,
    span_of,
)
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import INTEREST_OR_HORIZON, POSITIVE_PREMIUM, RENEWAL, WAITS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, quantile_table
from ruinkernels.sampling.tally import Tally, tally_values

MOST_DISPERSION = 100.0  # caps the inter-arrival time's squared CV, which may be infinite
LEVELS_AT_ONCE = 100  # a budget of memory


def _span(s: Surplus) -> float:
    """Return how long a path runs: `span_of`, counted from the earliest possible claim."""
    return min(s.horizon, span_of(s) + s.interarrival_law.low)


def _ceiling(s: Surplus) -> Array:
    """Return a value's ceiling: ruin by n claims needs one above u / n, and n is rarely
    exceeded."""
    mean = s.claim_rate * _span(s)
    dispersion = min(relative_variance(s.interarrival_law), MOST_DISPERSION)
    count = mean + 5 * math.sqrt(mean * dispersion) + 5 * dispersion + 1
    return np.minimum(count * s.law.tail(s.u / count), 1)


@SURPLUS.method(
    "estimator",
    RENEWAL,
    POSITIVE_PREMIUM,
    INTEREST_OR_HORIZON,
    FEW_CLAIMS,
    supports=WAITS,
    inner=("u",),
    cost=lambda s: 1e-7 + s.claim_rate * _span(s) * (4e-8 + 2e-8 * len(s.u)),
)
def each_claim(s: Surplus, batch: Batch) -> Tally:
    """Sums the chance that each claim is the largest and brings ruin; for heavy tails.

    With G the tail of a claim, b_i the largest of the others, and x_i the least size of claim i at
    which the path is ruined, all in money of its own time, the value is

        sum_i G(max(b_i, x_i))

    With no horizon a path runs until later claims hardly matter, and the interval allows for them.
    """
    span, levels = _span(s), ties.untied_levels(s)
    parameters = PathParameters(s.premium, s.delta, ties.untied_time(s, span))
    tables = quantile_table(s.law), hazard_table(s.law), quantile_table(s.interarrival_law)
    key = batch.key(s.law.key)
    rows = (
        row
        for some in np.split(levels, range(LEVELS_AT_ONCE, len(levels), LEVELS_AT_ONCE))
        for row in largest_claim_sums(key, batch.first, batch.size, some, parameters, *tables)
    )
    tally = tally_values(rows, batch.size, ceiling=_ceiling(s))
    if span < s.horizon:
        tally.bias = LATE_MARGIN * LATE_CLAIMS * tally.mean * tally.scale
    return tally
