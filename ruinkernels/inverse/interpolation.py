"""Finds where an estimator's values cross a target, by interpolating in log psi."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.inverse.search import (
    WIDEST_ESTIMATED,
    Crossing,
    Search,
    width_in_words,
)

VALUES_SUGGESTED = 5


class Interpolated(NamedTuple):
    x: float  # NaN where it cannot be interpolated
    least: float  # how far either way the curve's bend can move it
    most: float


def interpolate(x: Array, values: Array, target: float, step: float) -> Interpolated:
    """Return the last crossing of the target, interpolated linearly in the values' logarithm."""
    above = np.flatnonzero(values > target)
    if not len(above):
        return Interpolated(math.nan, -math.inf, x[0])
    left, right = above[-1], above[-1] + 1
    if right == len(x):
        return Interpolated(math.nan, x[-1], math.inf)
    if values[right] <= 0:
        return Interpolated(math.nan, x[left], x[right])
    logs = np.log(np.maximum(values, SMALLEST) / target)

    def slope(a: int, b: int) -> float:
        return (logs[b] - logs[a]) / (x[b] - x[a])

    found = x[left] - logs[left] / slope(left, right)
    # A convex or concave curve lies between its chord and its neighbouring chords, extended.
    limits = []
    for near, far, opposite in ((left, left - 1, right), (right, right + 1, left)):
        if 0 <= far < len(x) and values[far] > 0:
            side = slope(near, far)
            limits.append(x[near] - logs[near] / side if side < 0 else x[opposite])
    if len(limits) == 1:  # one chord cannot show that the bend keeps its direction
        limits.append(2 * found - limits[0])
    limits = [found, *(limits or [x[left], x[right]])]
    return Interpolated(found, max(min(limits) - step, x[left]), min(max(limits) + step, x[right]))


def _round_values(low: float, high: float) -> str:
    """Return values about evenly spread between the two, as text with as few digits as will do."""
    gap = (high - low) / (VALUES_SUGGESTED + 1)
    digits = -math.floor(math.log10(gap / 2))
    values = (round(low + gap * k, digits) + 0.0 for k in range(1, VALUES_SUGGESTED + 1))
    return ", ".join(f"{value:.12g}" for value in values)


def _values_to_add(found: Crossing, x: Array, search: Search) -> str:
    low, high = found.lower, found.upper
    if math.isinf(high):
        low = x[-1]
        high = low + 3 * (max(abs(low), search.small) or 1)
    return f"add the `{search.axis}` values {_round_values(low, high)}"


def _why_not_interpolated(middle: Interpolated, axis: str) -> str:
    if math.isinf(middle.most):
        return f"the target lies outside the `{axis}` axis, above its largest value"
    if math.isinf(middle.least):
        return f"the target lies outside the `{axis}` axis, below its least value"
    return "the estimates fall to zero around the target"


def interpolate_crossing(
    x: Array, cells: Cells, target: float, search: Search, step: float = 0.0
) -> Crossing:
    """Return the crossing of estimates at ascending x. psi may fall in stairs as wide as `step`."""
    known = ~np.isnan(cells["psi"])
    if not known.any():
        reason = cells.reasons[cells["reason"].max()]
        return Crossing(status=Status(cells["status"].max()), reason=reason)
    x, cells = x[known], cells.select(known)
    below, middle, above = (
        interpolate(x, cells[name], target, step) for name in ("lower", "psi", "upper")
    )
    found = Crossing(
        x=search.least if middle.most == search.least else middle.x,
        lower=max(min(below.least, middle.least), search.least),
        upper=max(above.most, middle.most),
    )
    if math.isnan(found.x) and not search.is_stored:
        return replace(found, reason="the estimates do not reach the target")
    if math.isnan(found.x):
        why = _why_not_interpolated(middle, search.axis)
        return replace(found, reason=f"{why}: {_values_to_add(found, x, search)}")
    width = search.width(found)
    if width <= WIDEST_ESTIMATED:
        return replace(found, status=Status.OK)
    advice = _values_to_add(found, x, search)
    from_spacing = search.width(
        replace(found, lower=max(middle.least, found.lower), upper=middle.most)
    )
    if not search.is_stored:
        advice = "ask for more replications"
    elif not width - from_spacing <= WIDEST_ESTIMATED:
        advice += ", and more replications"
    reason = f"its interval {width_in_words(width)}: {advice}"
    return replace(found, status=Status.IMPRECISE, reason=reason)
