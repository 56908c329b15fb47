"""The stop-loss transform E[(Z - x)+] of the aggregate claims Z.

It is the integral of the table of Z's tail, plus an estimate of what lies beyond the table.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.aggregate.claims import AggregateClaims
from ruinkernels.aggregate.inversion import aggregate_tail
from ruinkernels.aggregate.table import LEAST_TAIL, aggregate_table
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.numerics.legendre import gauss, integral_to_right_end, piecewise_legendre

LEAST_HEAVY_TAIL = 1e-13  # below it, a heavy-tailed Z is taken to exceed x by one large claim
FARTHEST = 1e200
MOST_ATOMS = 500  # a budget of time
CANCELLATION = 1e-4  # of the tolerance: a large book's mean excess is a small difference
DISCOUNT_RULE = gauss(24)


class ExcessTable(NamedTuple):
    values: Tail
    errors: Tail


def _integrated(tail: Tail, beyond: float) -> Tail:
    """Return the integral of the tail from x on, given the integral `beyond` its last edge."""
    edges, series = tail
    areas = series[:, 0] * np.diff(edges)
    integral = integral_to_right_end(edges, series)
    integral[:, 0] += beyond + np.append(np.cumsum(areas[:0:-1])[::-1], 0.0)
    return Tail(edges, np.pad(integral, ((0, 0), (0, integral.shape[1] % 2))))  # an even number


def _by_one_claim(aggregate: AggregateClaims, x: float) -> float:
    """Return the expected sum of the discounted claims' own excesses over x."""
    factors = np.exp(-aggregate.growth * DISCOUNT_RULE.nodes)
    excesses = factors * aggregate.law.integrated_tail(x / factors)
    return aggregate.claims * float(DISCOUNT_RULE.weights @ excesses)


@lru_cache(maxsize=16)
def excess_table(aggregate: AggregateClaims) -> ExcessTable:
    """Return E[(Z - x)+] and its error as piecewise polynomials. The mean claim must be finite."""
    least = LEAST_TAIL if aggregate.law.light_tailed else LEAST_HEAVY_TAIL
    tail, errors = aggregate_table(aggregate, FARTHEST, least)
    end, mean = float(tail.edges[-1]), _by_one_claim(aggregate, 0.0)
    # The other claims bring the large one nearer to the end, by about their mean.
    beyond = most = _by_one_claim(aggregate, end)
    if not aggregate.law.light_tailed:
        most = _by_one_claim(aggregate, max(end - 2 * mean, (end - mean) / 2, 0.0))
    most += least * end
    return ExcessTable(
        _integrated(tail, (beyond + most) / 2),
        _integrated(Tail(tail.edges, errors[:, None]), most - beyond),
    )


def _of_few_atoms(aggregate: AggregateClaims, x: Array, tolerance: float) -> Solution:
    """Return E[(Z - x)+] for discrete claims in a compound Poisson sum, from tails alone.

    E[Z; Z > x] is the expected number of claims times E[X; Z + X > x], for a further claim X.
    """
    sizes, shares = aggregate.law.atoms
    tails, errors = aggregate_tail(aggregate, x[:, None] - np.append(0.0, sizes), tolerance)
    weights = aggregate.claims * sizes * shares
    return Solution(
        tails[:, 1:] @ weights - x * tails[:, 0], errors[:, 1:] @ weights + np.abs(x) * errors[:, 0]
    )


def excess(aggregate: AggregateClaims, x: Array, tolerance: float) -> Solution:
    """Return E[(Z - x)+] and its error.

    A law of few atoms has its own formula, since no table follows the steps that they leave.
    """
    is_poisson_sum = not (aggregate.growth or aggregate.rate_cv)
    if is_poisson_sum and aggregate.law.is_discrete and len(aggregate.law.breaks) <= MOST_ATOMS:
        return _of_few_atoms(aggregate, x, tolerance * CANCELLATION)
    table = excess_table(aggregate)
    values, errors = (piecewise_legendre(*each, np.maximum(x, 0)) for each in table)
    is_inside = x < table.values.edges[-1]
    return Solution(values + np.maximum(-x, 0), np.where(is_inside, errors, np.inf))
