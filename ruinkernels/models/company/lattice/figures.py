"""Figures of one year: the mean and spread of what a treaty recovers, and the net loss's moments.

A treaty pays a function f of a total S, which is linear past its last knot. So E f(S) is that
slope times E S, plus the mean of a bounded function, which a lattice up to the knot gives however
heavy the tail. For a layer, S is a plain line of its own. The errors leave out a table's rounding,
which is 1e-11 of a treaty's amounts.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.joining import total_table
from ruinkernels.models.company.lattice.refining import Estimate, refined
from ruinkernels.models.company.lattice.table import ROUNDING, Lattice, Table
from ruinkernels.models.company.year import NetLine, Year, net_of, sum_of
from ruinkernels.numerics.piecewise import IDENTITY, Piecewise, Ramp

ASIDE = 4.5  # cells from a level, where the spreading of an atom at it has died down
HAIR = 1e-6  # of a step: enough to tell the two sides of a node apart
TERM_ACCURACY = 0.1  # of the tolerance, for each term of a figure that is their difference
MOMENTS_CHANCE = 1e-7  # past this quantile a table's rounding would outweigh a third moment
PAST_TERMS = 4  # times the greatest amount in a treaty, from where a far tail is taken as plain


def _from_tables(
    year: Year, top: float, figures: Callable[[Table], list[float]], tolerance: float, floor: Array
) -> Estimate:
    """Return figures that depend on the law of the year's total only up to `top`."""

    def solve(lattice: Lattice) -> tuple[Array, bool]:
        table = total_table(year, lattice)
        return np.array(figures(table)), table.lattice.is_whole

    _, highest = year.range()
    return refined(year, min(top, highest) or highest or top or 1.0, solve, tolerance, floor)


def _mean_total(year: Year, tolerance: float) -> Estimate:
    """Return the mean of the total before the company's stop loss."""
    line = year.lines[0]
    if year != line.alone:
        parts = [mean_of(each.alone, net_of(each.stop_loss), tolerance) for each in year.lines]
    else:
        parts = [mean_of(sum_of(line.claims, part), cost, tolerance) for part, cost in line.tower]
        parts.append(Estimate(line.claims.cumulants(line.net_claim)[0], np.array(0, float)))
    return Estimate(*np.sum(parts, axis=0))


@lru_cache(maxsize=1024)
def mean_of(year: Year, function: Piecewise, tolerance: float) -> Estimate:
    """Return the mean of a function of the year's total before the company's stop loss."""
    slope, bounded = function.slopes[-1], function.bounded_part
    linear, error = (
        slope * np.array(_mean_total(year, TERM_ACCURACY * tolerance)) if slope else (0, 0)
    )
    if len(function.knots) == 1 or math.isinf(linear):
        return Estimate(np.array(linear, float), np.array(error, float))
    floor = ROUNDING * np.abs(bounded.values).max(keepdims=True)
    (mean,), (doubt,) = _from_tables(
        year, function.knots[-1], lambda table: [linear + table.mean(bounded)], tolerance, floor
    )
    return Estimate(np.maximum(mean, 0), error + np.maximum(doubt - floor.item(), 0))


def mean_loss(year: Year, tolerance: float) -> Estimate:
    """Return the mean net loss, after all treaties."""
    return mean_of(*year.peeled, tolerance)


def _one_side(table: Table, level: float, side: int) -> float:
    """Return P(S > level) for `side` 1, and P(S >= level) for -1. S may have an atom there."""
    step = side * table.lattice.step
    if table.lattice.is_whole:
        return float(table.tail(np.array([level + HAIR * step]))[0])
    near, far = table.tail(level + ASIDE * step * np.array([1, 2]))
    return float(2 * near - far)


def spread_of(year: Year, recovery: Ramp, tolerance: float) -> Estimate:
    """Return a recovery's standard deviation, its chance, and the chance of exhaustion."""
    start, limit, _ = recovery
    paid, is_limited = Piecewise.of([recovery]), limit < math.inf
    mean = float(mean_of(year, paid, TERM_ACCURACY * tolerance).value)
    # Without a limit, R = S - min(S, start), so E R^2 = E S^2 - E min(S, start)^2 - 2 start E R.
    total, variance, _ = (
        (0, 0, 0) if is_limited else cumulants(year, TERM_ACCURACY * tolerance).value
    )
    line = year.lines[0]
    from_first_claim = not start and year == line.alone and not line.tower

    def figures(table: Table) -> list[float]:
        square = table.mean(paid.bounded_part, 2)
        if not is_limited:
            square = variance + total**2 - square - 2 * start * mean
        deviation = math.sqrt(max(square - mean**2, 0)) if variance < math.inf else 0.0
        if from_first_claim:
            chance = line.claims.chance_above(line.net_claim.inverse(0.0).item())
        else:
            chance = _one_side(table, start, 1)
        return [deviation, chance, _one_side(table, start + limit, -1) if is_limited else 0.0]

    floor = np.array([math.sqrt(ROUNDING) * paid.knots[-1], ROUNDING, ROUNDING])
    (deviation, *chances), error = _from_tables(year, paid.knots[-1], figures, tolerance, floor)
    deviation = deviation if variance < math.inf else math.inf
    return Estimate(np.append(deviation, np.clip(chances, 0, 1)), np.maximum(error - floor, 0))


def _greatest_term(year: Year) -> float:
    terms = [net_of(year.stop_loss), *(net_of(line.stop_loss) for line in year.lines)]
    return max(function.knots[-1] for function in terms)


@lru_cache(maxsize=256)
def cumulants(year: Year, tolerance: float) -> Estimate:
    """Return the net loss's mean, variance and skewness. Each may be infinite.

    The sum of the lines' net claims, taken as independent, has known moments and the same far
    tail. The lattice gives only the difference that the rest makes.
    """
    inner, net = year.peeled
    unbounded = [line for line in inner.lines if line.stop_loss.width < math.inf and net.slopes[-1]]
    plain = Year(tuple(NetLine(line.claims, line.net_claim) for line in unbounded))
    known = sum((line.claims.cumulants(line.net_claim) for line in unbounded), np.zeros(3))
    mean, mean_error = mean_loss(year, TERM_ACCURACY * tolerance)
    orders = np.array([order for order in (2, 3) if np.isfinite(known[order - 1])], dtype=int)

    def standardised(moments: Array) -> Array:
        variance = np.maximum(moments[:1], 0)
        return np.append(
            variance, moments[1:] / variance**1.5 if variance.any() else 0 * moments[1:]
        )

    def capped(of: Year, lattice: Lattice, function: Piecewise, centre: float) -> Array:
        places, masses = total_table(of, lattice).points()
        return (function(np.minimum(places, lattice.reach)) - centre) ** orders[:, None] @ masses

    def solve(lattice: Lattice) -> tuple[Array, bool]:
        moments = capped(inner, lattice, net, float(mean))
        if unbounded:
            moments += known[orders - 1] - capped(plain, lattice, IDENTITY, known[0])
        return standardised(moments), False

    is_plain = inner.lines == plain.lines and not inner.is_correlated and net == IDENTITY
    if is_plain or not len(orders):
        value, error = standardised(known[orders - 1]), np.zeros(len(orders))
    else:
        past_terms = min(PAST_TERMS * _greatest_term(year), inner.range()[1])
        reach = max(inner.range(MOMENTS_CHANCE)[1], past_terms)
        reach = reach if net.slopes[-1] else min(reach, net.knots[-1])
        floor = np.array([0.0, tolerance])[: len(orders)]  # a skewness may be near 0
        value, error = refined(inner, reach or 1.0, solve, tolerance, floor)
    missing = 2 - len(orders)
    return Estimate(
        np.concatenate([[mean], value, [math.inf] * missing]),
        np.concatenate([[mean_error], error, [0.0] * missing]),
    )
