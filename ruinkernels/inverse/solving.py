"""Finds where a deterministic method's psi crosses a target, by solving it repeatedly.

Scan to the right until psi is falling and below the target, then narrow the last bracket, for psi
and for each end of its band.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import Array
from ruinkernels.inverse.curve import Curve
from ruinkernels.inverse.search import (
    NEVER_FALLS,
    Crossing,
    Search,
    width_in_words,
)

# Where one call serves many x, each pass takes this many for about the cost of one.
SCAN_POINTS, BRACKET_POINTS = 48, 160
STRIDE, LONE_STRIDE = 8, 3  # each later pass goes this many times as far; less with a single point
MAX_PASSES = 40
ROUGH_SPAN = 15  # a rough scan starts at the scale over this; a wider one needs more meshes
WINDOW_MARGIN = 1e-3  # of x, for the error of a rough solve
PAST_FORECAST = 1.25  # a rough scan goes this many times as far as it expects the crossing
STRIDES_A_PASS = (1, 1, 1, 2, 3, *[4] * 9)  # a very heavy tail may need 1e12 claims of capital
END_PRECISION = 50  # a band's end is found to this share of the band's own width


def _scan(
    curve: Curve, target: float, start: float, scale: float, many: bool, thrifty: bool = False
) -> bool:
    """Add points to the right until the curve has passed the target, and return whether it has.

    A `thrifty` scan avoids going far past it, where a tiny psi is slow to solve for.
    """
    first = np.geomspace(start, scale, 4 * SCAN_POINTS) if many else scale
    curve.add(curve.least + np.append(0.0, first))
    for strides in STRIDES_A_PASS if many else range(MAX_PASSES):
        if curve.has_passed(target):
            return True
        if many:
            end = STRIDE**strides * curve.reach
            if thrifty:
                end = min(end, PAST_FORECAST * curve.forecast(target))
            further = np.geomspace(curve.reach, end, SCAN_POINTS + 1)[1:]
        else:
            further = np.array([LONE_STRIDE * curve.reach])
        curve.add(curve.least + further)
    return False


def window_of(
    evaluate: Callable[[Array], Cells], target: float, search: Search, scale: float
) -> tuple[float, float] | None:
    """Return a window around the last crossing, from a scan alone, or None if there is none.

    One call of `evaluate` must serve many x.
    """
    curve = Curve(evaluate, search, BRACKET_POINTS)
    if not _scan(curve, target, scale / ROUGH_SPAN, scale, many=True, thrifty=True):
        return None
    left, _ = curve.bracket("psi", target)
    if left < 0:
        return search.least, search.least
    _, least, most = curve.between("psi", target, left)
    margin = WINDOW_MARGIN * (most - search.least)
    return max(least - margin, search.least), most + margin


def lone_window_of(
    evaluate: Callable[[Array], Cells], target: float, search: Search, scale: float
) -> tuple[float, float] | None:
    """Return a window around the band of a rough crossing, where each x costs a solve."""
    roughly = search._replace(precision=WINDOW_MARGIN, widest=math.inf)
    found = solve_crossing(evaluate, target, roughly, scale, many=False)
    if not math.isfinite(found.upper):
        return None
    margin = WINDOW_MARGIN * (found.upper - search.least)
    return max(found.lower - margin, search.least), found.upper + margin


def _is_in_window(curve: Curve, target: float, window: tuple[float, float], many: bool) -> bool:
    curve.add(np.unique(np.linspace(*window, BRACKET_POINTS if many else 2)))
    if window[1] == curve.least:
        return bool(curve.upper[0] <= target)
    return bool(curve.lower[0] > target) and curve.has_passed(target)


def _with_band(curve: Curve, target: float, x: float, search: Search) -> Crossing:
    """Return x with the crossings of the band's ends, found roughly first to save solves."""
    _, right = curve.bracket("psi", target)
    rough = float(curve.upper[right] - curve.lower[right]) / target * (x - search.least)
    fine = search.widest * max(abs(x), search.small)
    for precision in (rough / END_PRECISION, fine / END_PRECISION):
        lower, upper = (curve.narrow(end, target, precision) for end in ("lower", "upper"))
        found = Crossing(x, min(lower, x), max(upper, x), Status.OK)
        if search.width(found) <= search.widest:
            return found
        if found.upper - found.lower > fine + 2 * precision:
            break  # more precision could not change the verdict
    cause = curve.reason or "lower `tolerance` to narrow it"
    reason = f"its band {width_in_words(search.width(found))}: {cause}"
    return replace(found, status=Status.IMPRECISE, reason=reason)


def solve_crossing(
    evaluate: Callable[[Array], Cells], target: float, search: Search, scale: float, many: bool
) -> Crossing:
    """Return the last crossing of the target. The scan first covers `scale` from the least x.

    `many` says that one call serves many x for the cost of one.
    """
    curve = Curve(evaluate, search, BRACKET_POINTS if many else 1)
    if search.marks:
        curve.add(np.array(search.marks))
    is_found = search.window and _is_in_window(curve, target, search.window, many)
    if not (is_found or _scan(curve, target, scale / search.first_span, scale, many)):
        applies = not np.isnan(curve.psi).all()
        return Crossing(reason=NEVER_FALLS if applies else curve.reason)
    x = curve.narrow("psi", target)
    left, right = curve.bracket("psi", target)
    if left >= 0 and np.isnan(curve.psi[left]):
        reason = f"the method has no value where psi crosses the target: it {curve.reason}"
        return Crossing(reason=reason)
    if np.nanmin(curve.psi[right:]) < 0:
        return Crossing(reason="the approximation is negative past its last crossing of the target")
    if not np.isnan(curve.lower[right]):
        return _with_band(curve, target, x, search)
    if curve.status[max(left, 0) : right + 1].max() == Status.IMPRECISE:
        return Crossing(x, status=Status.IMPRECISE, reason=curve.reason)
    return Crossing(x, status=Status.OK)
