"""The least x from which a probability stays at or below a target.

A deterministic method is solved again: scan to the right until psi is falling and below the target,
then narrow the last bracket, for psi and for each end of its band. An estimator's stored values are
interpolated in log psi.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import SMALLEST, Array

PRECISION = 2e-8  # relative, in x: about the default tolerance of `exact`
NEAR_ZERO = 1e-15  # of the range scanned; a crossing at 0 has no relative precision
# Where one call serves many x, each pass takes this many for about the cost of one.
SCAN_POINTS, BRACKET_POINTS = 48, 160
FIRST_SPAN = 1e4  # the first pass looks at x from the scale over this, up to the scale
STRIDE, LONE_STRIDE = 8, 3  # each later pass goes this many times as far; less with a single point
MAX_PASSES = 40
LOOSE_BAND = 3  # an upper end this many times psi may never meet the target, so it is not awaited
FINER_THAN_BAND = 100  # psi's crossing is narrowed until its fall is this far inside the band
END_PRECISION = 50  # a band's end is found to this share of the band's own width


@dataclass(frozen=True)
class Crossing:
    x: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    status: Status = Status.NOT_APPLICABLE
    reason: str = ""


class _Curve:
    """The points evaluated so far, by ascending x."""

    def __init__(self, evaluate: Callable[[Array], Cells], points: int) -> None:
        self._evaluate, self._points = evaluate, points
        self.x = self.psi = self.lower = self.upper = self.status = np.empty(0)
        self.reason = ""

    def add(self, x: Array) -> None:
        cells = self._evaluate(x)
        order = np.argsort(np.append(self.x, x), kind="stable")
        self.x = np.append(self.x, x)[order]
        for name in ("psi", "lower", "upper", "status"):
            setattr(self, name, np.append(getattr(self, name), cells[name])[order])
        self.reason = cells.reasons[cells["reason"].max()] or self.reason

    def bracket(self, name: str, target: float) -> tuple[int, int]:
        """The last point not known to meet the target (-1 if none), and the next one.

        Points past the end of the method's domain do not count.
        """
        end = np.flatnonzero(~np.isnan(self.psi))[-1] + 1
        unmet = np.flatnonzero(~(getattr(self, name)[:end] <= target))
        last = int(unmet[-1]) if len(unmet) else -1
        return last, last + 1

    def _is_lost_in_band(self, left: int, right: int, target: float) -> bool:
        fall, width = abs(self.psi[right] - self.psi[left]), self.upper[left] - self.lower[left]
        return self.lower[left] <= target <= self.upper[right] and width > FINER_THAN_BAND * fall

    def narrow(self, name: str, target: float, width: float = 0.0) -> float:
        """Close in on the crossing of psi, `lower` or `upper`; infinite if the points have none."""
        while True:
            left, right = self.bracket(name, target)
            if left < 0:
                return float(self.x[0])
            if right == len(self.x):
                return math.inf
            low, high = self.x[left], self.x[right]
            is_narrow = high - low <= max(PRECISION * high, width, NEAR_ZERO * self.x[-1])
            if is_narrow or (name == "psi" and self._is_lost_in_band(left, right, target)):
                return float(low if name == "lower" else high)
            self.add(np.linspace(low, high, self._points + 2)[1:-1])

    def has_passed(self, target: float) -> bool:
        """Whether psi ends falling, below the target and not negative."""
        known = ~np.isnan(self.psi)
        psi, upper = self.psi[known], self.upper[known]
        if len(psi) < 2 or not 0 <= psi[-1] <= min(target, psi[-2]):
            return False
        return not upper[-1] > target or upper[-1] > LOOSE_BAND * psi[-1]


def _scan(curve: _Curve, target: float, start: float, scale: float, many: bool) -> bool:
    """Go right until the curve has passed the target, if it ever does."""
    first = np.geomspace(scale / FIRST_SPAN, scale, 4 * SCAN_POINTS) if many else scale
    curve.add(np.append(start, first))
    for _ in range(MAX_PASSES):
        if curve.has_passed(target):
            return True
        end = curve.x[-1]
        if many:
            curve.add(np.geomspace(end, STRIDE * end, SCAN_POINTS + 1)[1:])
        else:
            curve.add(np.array([LONE_STRIDE * end]))
    return False


def solve_crossing(
    evaluate: Callable[[Array], Cells], target: float, scale: float, many: bool, start: float = 0.0
) -> Crossing:
    """For a deterministic method. `many` says that one call serves many x for the cost of one."""
    curve = _Curve(evaluate, BRACKET_POINTS if many else 1)
    if not _scan(curve, target, start, scale, many):
        applies = not np.isnan(curve.psi).all()
        return Crossing(reason="psi never falls to the target" if applies else curve.reason)
    x = curve.narrow("psi", target)
    left, right = curve.bracket("psi", target)
    if left >= 0 and np.isnan(curve.psi[left]):
        reason = f"the method has no value where psi crosses the target: it {curve.reason}"
        return Crossing(reason=reason)
    if np.nanmin(curve.psi[right:]) < 0:
        return Crossing(reason="the approximation is negative past its last crossing of the target")
    imprecise = curve.status[max(left, 0) : right + 1].max() == Status.IMPRECISE
    status, reason = (Status.IMPRECISE, curve.reason) if imprecise else (Status.OK, "")
    if np.isnan(curve.lower[right]):
        return Crossing(x, status=status, reason=reason)
    width = float(curve.upper[right] - curve.lower[right]) / target * x / END_PRECISION
    lower, upper = curve.narrow("lower", target, width), curve.narrow("upper", target, width)
    return Crossing(x, min(lower, x), max(upper, x), status, reason)


class _Interpolated(NamedTuple):
    x: float  # NaN where it cannot be interpolated
    least: float  # how far either way the curve's bend can move it
    most: float


def _interpolate(x: Array, values: Array, target: float) -> _Interpolated:
    """The last crossing, linear in the logarithm of the values."""
    above = np.flatnonzero(values > target)
    if not len(above):
        return _Interpolated(math.nan, -math.inf, x[0])
    left, right = above[-1], above[-1] + 1
    if right == len(x):
        return _Interpolated(math.nan, x[-1], math.inf)
    if values[right] <= 0:
        return _Interpolated(math.nan, x[left], x[right])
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
    limits = [found, *(limits or [x[left], x[right]])]
    return _Interpolated(found, max(min(limits), x[left]), min(max(limits), x[right]))


def _why_not_interpolated(found: _Interpolated, axis: str) -> str:
    if math.isinf(found.most):
        return f"the target lies outside the `{axis}` axis, above its largest value"
    if math.isinf(found.least):
        return f"the target lies outside the `{axis}` axis, below its least value"
    return "the estimates fall to zero around the target"


def interpolate_crossing(
    x: Array, cells: Cells, target: float, least: float, axis: str
) -> Crossing:
    """For an estimator's stored values at ascending x; `least` is the least x that could be."""
    known = ~np.isnan(cells["psi"])
    if not known.any():
        reason = cells.reasons[cells["reason"].max()]
        return Crossing(status=Status(cells["status"].max()), reason=reason)
    x, cells = x[known], cells.select(known)
    middle = _interpolate(x, cells["psi"], target)
    lower = max(min(_interpolate(x, cells["lower"], target).least, middle.least), least)
    upper = max(_interpolate(x, cells["upper"], target).most, middle.most)
    found = least if middle.most == least else middle.x
    if math.isnan(found):
        return Crossing(math.nan, lower, upper, reason=_why_not_interpolated(middle, axis))
    right = int(np.searchsorted(x, found))
    if cells["status"][max(right - 1, 0) : right + 1].max() > Status.OK:
        return Crossing(found, lower, upper, Status.IMPRECISE, "it rests on imprecise estimates")
    return Crossing(found, lower, upper, Status.OK)
