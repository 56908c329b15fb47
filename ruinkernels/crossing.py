"""The least x from which a probability stays at or below a target.

A deterministic method is solved again: scan to the right until psi is falling and below the target,
then narrow the last bracket, for psi and for each end of its band. An estimator's stored values are
interpolated in log psi. Either way the answer is judged by the width of its own interval.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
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
WINDOW_MARGIN = 1e-3  # of x, for the error of a rough solve
PAST_FORECAST = 1.25  # a rough scan goes this many times as far as it expects the crossing
# A lone point goes past its guess by this share of the first bracket, and by less as that narrows.
PAST_GUESS = 0.1
LONE_PRECISION = 2e-6  # in x, where each point is a solve and psi has no more digits than this
SPARE_SOLVES = 2  # guessing may fall this far behind halving, as it will where psi is a staircase
STRIDES_A_PASS = (1, 1, 1, 2, 3, *[4] * 9)  # a very heavy tail may need 1e12 claims of capital
LOOSE_BAND = 3  # an upper end this many times psi may never meet the target, so it is not awaited
FINER_THAN_BAND = 100  # psi's crossing is narrowed until its fall is this far inside the band
END_PRECISION = 50  # a band's end is found to this share of the band's own width
# Of an `ok` answer's interval, from end to end and over the answer.
WIDEST_SOLVED, WIDEST_ESTIMATED = 1e-4, 0.05
VALUES_SUGGESTED = 5
NEVER_FALLS = "psi never falls to the target"


@dataclass(frozen=True)
class Crossing:
    x: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    status: Status = Status.NOT_APPLICABLE
    reason: str = ""


class Search(NamedTuple):
    """What is sought."""

    axis: str
    least: float  # the least x that could be an answer
    small: float = 0.0  # an interval is judged against the answer, or against this if that is more
    precision: float = PRECISION
    widest: float = WIDEST_SOLVED
    first_span: float = FIRST_SPAN
    marks: tuple[float, ...] = ()  # looked at in any case, since psi may peak near them
    window: tuple[float, float] | None = None  # where a rough solve has found the last crossing
    stair: float = 0.0  # how long psi can stay level between two drops

    def width(self, found: Crossing) -> float:
        size = max(abs(found.x), self.small)
        if found.upper == found.lower:
            return 0.0
        return (found.upper - found.lower) / size if size else math.inf


def _width_in_words(width: float) -> str:
    return (
        f"is {100 * width:.2g}% of it wide" if width < 0.995 else "is wider than the value itself"
    )


class _Curve:
    """The points evaluated so far, by ascending x."""

    def __init__(self, evaluate: Callable[[Array], Cells], search: Search, points: int) -> None:
        self._evaluate, self._points = evaluate, points
        self.least, self._precision = search.least, search.precision
        self._stair = search.stair
        self.x = self.psi = self.lower = self.upper = self.status = np.empty(0)
        self.reason = ""

    @property
    def reach(self) -> float:
        return float(self.x[-1]) - self.least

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

    def _enough(self, left: int, target: float) -> float:
        """The width at which the bracket after this point is narrow enough."""
        precision = self._precision
        if self._points == 1 and self.upper[left] - self.lower[left] > LONE_PRECISION * target:
            precision = max(precision, LONE_PRECISION)
        return max(precision * (self.x[left + 1] - self.least), NEAR_ZERO * self.reach)

    def narrow(self, name: str, target: float, width: float = 0.0) -> float:
        """Close in on the crossing of psi, `lower` or `upper`; infinite if the points have none."""
        first_width = allowed_width = before = math.nan
        while True:
            left, right = self.bracket(name, target)
            if left < 0:
                return float(self.x[0])
            if right == len(self.x):
                return math.inf
            low, high = self.x[left], self.x[right]
            enough = max(self._enough(left, target), width)
            if high - low <= enough or (
                name == "psi" and self._is_lost_in_band(left, right, target)
            ):
                return float(low if name == "lower" else high)
            guess, least, most = self.between(name, target, left)
            if most - least <= enough and 0 < left < len(self.x) - 2:
                return float(least if name == "lower" else most)
            more = np.linspace(low, high, self._points + 2)[1:-1]
            if math.isnan(first_width):
                first_width, allowed_width = high - low, 2**SPARE_SOLVES * (high - low)
            allowed_width /= 2
            if self._points == 1 and low <= guess <= high and high - low <= allowed_width:
                # Just past the guess, towards the middle, so that the bracket's far end moves.
                past = max(PAST_GUESS * (high - low) ** 2 / first_width, enough / 3)
                if high - low > before / 2:  # the last guess fell short
                    past = max(past, (high - low) / 4)
                more = guess + np.clip(more - guess, -past, past)
            before = high - low
            self.add(more)

    def between(self, name: str, target: float, left: int) -> "_Interpolated":
        """The crossing after this point, from the two points on either side of it."""
        near = slice(max(left - 1, 0), left + 3)
        x, values = self.x[near], getattr(self, name)[near]
        if np.isnan(values).any() or not np.all(np.diff(x) > 0):
            return _Interpolated(math.nan, self.x[left], self.x[left + 1])
        return _interpolate(x, values, target, self._stair)

    def forecast(self, target: float) -> float:
        """The reach at which psi meets the target, if it goes on falling as a power."""
        (near, far), (before, last) = self.x[-2:] - self.least, self.psi[-2:]
        if not (target < last < before and 0 < near < far):
            return math.inf
        power = math.log(before / last) / math.log(far / near)
        with np.errstate(over="ignore"):
            return float(far * np.exp(math.log(last / target) / power))

    def has_passed(self, target: float) -> bool:
        """Whether psi ends falling, below the target and not negative."""
        known = ~np.isnan(self.psi)
        psi, upper = self.psi[known], self.upper[known]
        if len(psi) < 2 or not 0 <= psi[-1] <= min(target, psi[-2]):
            return False
        return not upper[-1] > target or upper[-1] > LOOSE_BAND * psi[-1]


def _scan(
    curve: _Curve, target: float, start: float, scale: float, many: bool, thrifty: bool = False
) -> bool:
    """Go right until the curve has passed the target, if it ever does.

    A `thrifty` scan avoids going far past it, where a tiny psi is dear to solve for.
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
    """About the last crossing, from a scan alone. One call of `evaluate` serves many x."""
    curve = _Curve(evaluate, search, BRACKET_POINTS)
    if not _scan(curve, target, scale / search.first_span, scale, many=True, thrifty=True):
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
    """As `window_of`, where each x is a solve: around the band of a rough crossing."""
    roughly = search._replace(precision=WINDOW_MARGIN, widest=math.inf)
    found = solve_crossing(evaluate, target, roughly, scale, many=False)
    if not math.isfinite(found.upper):
        return None
    margin = WINDOW_MARGIN * (found.upper - search.least)
    return max(found.lower - margin, search.least), found.upper + margin


def _is_in_window(curve: _Curve, target: float, window: tuple[float, float], many: bool) -> bool:
    curve.add(np.unique(np.linspace(*window, BRACKET_POINTS if many else 2)))
    if window[1] == curve.least:
        return bool(curve.upper[0] <= target)
    return bool(curve.lower[0] > target) and curve.has_passed(target)


def _with_band(curve: _Curve, target: float, x: float, search: Search) -> Crossing:
    """The crossings of the band's ends. Each costs solves, so they are first found roughly."""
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
    reason = f"its band {_width_in_words(search.width(found))}: {cause}"
    return replace(found, status=Status.IMPRECISE, reason=reason)


def solve_crossing(
    evaluate: Callable[[Array], Cells], target: float, search: Search, scale: float, many: bool
) -> Crossing:
    """For a deterministic method. The scan first covers `scale` from the least x.

    `many` says that one call serves many x for the cost of one.
    """
    curve = _Curve(evaluate, search, BRACKET_POINTS if many else 1)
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


class _Interpolated(NamedTuple):
    x: float  # NaN where it cannot be interpolated
    least: float  # how far either way the curve's bend can move it
    most: float


def _interpolate(x: Array, values: Array, target: float, step: float) -> _Interpolated:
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
    if len(limits) == 1:  # one chord cannot show that the bend keeps its direction
        limits.append(2 * found - limits[0])
    limits = [found, *(limits or [x[left], x[right]])]
    return _Interpolated(found, max(min(limits) - step, x[left]), min(max(limits) + step, x[right]))


def _round_values(low: float, high: float) -> str:
    """About evenly spread between the two, each with as few digits as will do."""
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


def _why_not_interpolated(middle: _Interpolated, axis: str) -> str:
    if math.isinf(middle.most):
        return f"the target lies outside the `{axis}` axis, above its largest value"
    if math.isinf(middle.least):
        return f"the target lies outside the `{axis}` axis, below its least value"
    return "the estimates fall to zero around the target"


def interpolate_crossing(
    x: Array, cells: Cells, target: float, search: Search, step: float = 0.0
) -> Crossing:
    """For an estimator's stored values at ascending x. psi may fall in stairs as wide as `step`."""
    known = ~np.isnan(cells["psi"])
    if not known.any():
        reason = cells.reasons[cells["reason"].max()]
        return Crossing(status=Status(cells["status"].max()), reason=reason)
    x, cells = x[known], cells.select(known)
    below, middle, above = (
        _interpolate(x, cells[name], target, step) for name in ("lower", "psi", "upper")
    )
    found = Crossing(
        x=search.least if middle.most == search.least else middle.x,
        lower=max(min(below.least, middle.least), search.least),
        upper=max(above.most, middle.most),
    )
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
    if not width - from_spacing <= WIDEST_ESTIMATED:
        advice += ", and more replications"
    reason = f"its interval {_width_in_words(width)}: {advice}"
    return replace(found, status=Status.IMPRECISE, reason=reason)
