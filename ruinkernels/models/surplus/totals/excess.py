"""E[(Z - x)+] for a period's total Z: the integral of its tail's table, and what lies beyond."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.galerkin import Tail
from ruinkernels.models.surplus.totals.table import LEAST_TAIL, total_table
from ruinkernels.models.surplus.totals.total import Total
from ruinkernels.numerics.legendre import gauss, integral_to_right_end

LEAST_HEAVY_TAIL = 1e-13  # from here on, one claim carries a heavy total beyond x
FARTHEST = 1e200
DISCOUNT_RULE = gauss(24)


class ExcessTable(NamedTuple):
    values: Tail
    errors: Tail


def _integrated(tail: Tail, beyond: float) -> Tail:
    edges, series = tail
    areas = series[:, 0] * np.diff(edges)
    integral = integral_to_right_end(edges, series)
    integral[:, 0] += beyond + np.append(np.cumsum(areas[:0:-1])[::-1], 0.0)
    return Tail(edges, np.pad(integral, ((0, 0), (0, integral.shape[1] % 2))))  # an even number


def _by_one_claim(total: Total, x: float) -> float:
    """The sum of what each discounted claim has above x."""
    factors = np.exp(-total.growth * DISCOUNT_RULE.nodes)
    excesses = factors * total.law.integrated_tail(x / factors)
    return total.claims * float(DISCOUNT_RULE.weights @ excesses)


@lru_cache(maxsize=16)
def excess_table(total: Total) -> ExcessTable:
    """The claims' mean must be finite."""
    least = LEAST_TAIL if total.law.light_tailed else LEAST_HEAVY_TAIL
    tail, errors = total_table(total, FARTHEST, least)
    end, mean = float(tail.edges[-1]), _by_one_claim(total, 0.0)
    # The other claims bring the large one nearer to the end, by about their mean.
    beyond, most = _by_one_claim(total, end), _by_one_claim(total, max(end - 2 * mean, 0.0))
    if total.law.light_tailed:
        most = beyond + least * end
    return ExcessTable(
        _integrated(tail, (beyond + most) / 2),
        _integrated(Tail(tail.edges, errors[:, None]), most - beyond),
    )
