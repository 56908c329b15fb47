"""E[(Z - x)+] for a period's total Z: the integral of its tail's table, and what lies beyond."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.galerkin import Tail
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.totals.inversion import total_tail
from ruinkernels.models.surplus.totals.table import LEAST_TAIL, total_table
from ruinkernels.models.surplus.totals.total import Total
from ruinkernels.numerics.legendre import gauss, integral_to_right_end, piecewise_legendre

LEAST_HEAVY_TAIL = 1e-13  # from here on, one claim carries a heavy total beyond x
FARTHEST = 1e200
MOST_ATOMS = 500  # a budget of time
CANCELLATION = 1e-4  # of the tolerance: a large book's mean excess is a small difference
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
    beyond = most = _by_one_claim(total, end)
    if not total.law.light_tailed:
        most = _by_one_claim(total, max(end - 2 * mean, (end - mean) / 2, 0.0))
    most += least * end
    return ExcessTable(
        _integrated(tail, (beyond + most) / 2),
        _integrated(Tail(tail.edges, errors[:, None]), most - beyond),
    )


def _of_few_atoms(total: Total, x: Array, tolerance: float) -> Solution:
    """E[Z; Z > x] is the expected claims times E[X; Z + X > x], for a further claim X."""
    sizes, shares = total.law.atoms
    tails, errors = total_tail(total, x[:, None] - np.append(0.0, sizes), tolerance)
    weights = total.claims * sizes * shares
    return Solution(
        tails[:, 1:] @ weights - x * tails[:, 0], errors[:, 1:] @ weights + np.abs(x) * errors[:, 0]
    )


def excess(total: Total, x: Array, tolerance: float) -> Solution:
    """With its error. No table follows the steps that a few atoms leave in the tail."""
    is_poisson_sum = not (total.growth or total.rate_cv)
    if is_poisson_sum and total.law.is_discrete and len(total.law.breaks) <= MOST_ATOMS:
        return _of_few_atoms(total, x, tolerance * CANCELLATION)
    table = excess_table(total)
    values, errors = (piecewise_legendre(*each, np.maximum(x, 0)) for each in table)
    is_inside = x < table.values.edges[-1]
    return Solution(values + np.maximum(-x, 0), np.where(is_inside, errors, np.inf))
