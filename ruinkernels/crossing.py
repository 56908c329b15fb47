"""The least x from which a probability stays at or below a target."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import Array

PRECISION = 2e-8
SCAN_POINTS, BRACKET_POINTS = 48, 160
MAX_STAGES = 40


@dataclass(frozen=True)
class Crossing:
    x: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    status: Status = Status.NOT_APPLICABLE
    reason: str = ""


class _Curve:
    """The points evaluated so far, in order: rows x, psi, lower, upper and status."""

    def __init__(self, evaluate: Callable[[Array], Cells]) -> None:
        self.evaluate, self.rows, self.reason = evaluate, np.empty((5, 0)), ""

    def add(self, x: Array) -> None:
        cells = self.evaluate(x)
        found = [x, *(cells[name].ravel() for name in ("psi", "lower", "upper", "status"))]
        rows = np.hstack([self.rows, found])
        self.rows = rows[:, np.argsort(rows[0], kind="stable")]
        self.reason = cells.reasons[cells["reason"].max()] or self.reason

    def bracket(self, row: int, target: float) -> tuple[int, int]:
        """The last point not known to meet the target (-1 if none), and the next one.

        Points past the end of the method's domain do not count.
        """
        values = self.rows[row, : np.flatnonzero(~np.isnan(self.rows[1]))[-1] + 1]
        last = int(np.flatnonzero(np.append(True, ~(values <= target)))[-1]) - 1
        return last, last + 1

    def narrow(self, row: int, target: float, points: int, width: float) -> float:
        """Close in on a row's crossing; infinite if it has none among the points."""
        while True:
            left, right = self.bracket(row, target)
            if left < 0 or right == self.rows.shape[1]:
                return float(self.rows[0, 0]) if left < 0 else math.inf
            low, high = self.rows[0, [left, right]]
            least, most = self.rows[2:4, [left, right]]
            lost_in_band = (
                row == 1
                and least[0] <= target <= most[1]
                and most[0] - least[0] > 100 * abs(np.diff(self.rows[1, [left, right]]).item())
            )
            if high - low <= max(PRECISION * high, width, 1e-15 * self.rows[0, -1]) or lost_in_band:
                return float(low if row == 2 else high)
            self.add(np.linspace(low, high, points + 2)[1:-1])


def _scan(curve: _Curve, target: float, start: float, scale: float, many: bool) -> bool:
    """Go right until psi is falling, below the target and not negative."""
    curve.add(
        np.append(start, np.geomspace(scale / 1e4, scale, 4 * SCAN_POINTS) if many else scale)
    )
    for _ in range(MAX_STAGES):
        psi, upper = curve.rows[[1, 3]][:, ~np.isnan(curve.rows[1])]
        if (
            len(psi) > 1
            and 0 <= psi[-1] <= min(target, psi[-2])
            and (not upper[-1] > target or upper[-1] > 3 * psi[-1])
        ):
            return True
        end = curve.rows[0, -1]
        curve.add(np.geomspace(end, 8 * end, SCAN_POINTS + 1)[1:] if many else np.array([3 * end]))
    return False


def solve_crossing(
    evaluate: Callable[[Array], Cells], target: float, scale: float, many: bool, start: float = 0.0
) -> Crossing:
    """For a deterministic method. `many` says that one call serves many x for the cost of one."""
    curve, points = _Curve(evaluate), BRACKET_POINTS if many else 1
    if not _scan(curve, target, start, scale, many):
        applies = not np.isnan(curve.rows[1]).all()
        return Crossing(reason="psi never falls to the target" if applies else curve.reason)
    x = curve.narrow(1, target, points, 0.0)
    left, right = curve.bracket(1, target)
    if left >= 0 and np.isnan(curve.rows[1, left]):
        return Crossing(
            reason=f"the method has no value where psi crosses the target: it {curve.reason}"
        )
    if np.nanmin(curve.rows[1, right:]) < 0:
        return Crossing(reason="the approximation is negative past its last crossing of the target")
    imprecise = curve.rows[4, max(left, 0) : right + 1].max() == Status.IMPRECISE
    status, reason = (Status.IMPRECISE, curve.reason) if imprecise else (Status.OK, "")
    if np.isnan(curve.rows[2, right]):
        return Crossing(x, status=status, reason=reason)
    spread = float(curve.rows[3, right] - curve.rows[2, right]) / target * x / 50
    lower, upper = (curve.narrow(row, target, points, spread) for row in (2, 3))
    return Crossing(x, min(lower, x), max(upper, x), status, reason)


def _interpolate(x: Array, values: Array, target: float) -> tuple[float, float, float]:
    """The last crossing, linear in log psi, and how far either way the curve's bend can move it."""
    above = np.flatnonzero(values > target)
    if not len(above) or above[-1] == len(x) - 1:
        return (math.nan, x[-1], math.inf) if len(above) else (math.nan, -math.inf, x[0])
    k = above[-1]
    if values[k + 1] <= 0:
        return math.nan, x[k], x[k + 1]
    logs = np.log(np.maximum(values, 1e-300) / target)
    slope = (logs[k + 1] - logs[k]) / (x[k + 1] - x[k])
    found = x[k] - logs[k] / slope
    # A convex or concave curve lies between its chord and its neighbouring chords, extended.
    limits = [found]
    for near, far in ((k, k - 1), (k + 1, k + 2)):
        if 0 <= far < len(x) and values[far] > 0:
            side = (logs[far] - logs[near]) / (x[far] - x[near])
            limits.append(x[near] - logs[near] / side if side < 0 else x[2 * k + 1 - near])
    limits += [x[k], x[k + 1]] if len(limits) == 1 else []
    return found, max(min(limits), x[k]), min(max(limits), x[k + 1])


def interpolate_crossing(
    x: Array, cells: Cells, target: float, least: float, axis: str
) -> Crossing:
    """For an estimator's stored values at ascending x; `least` is the least x that could be."""
    known = ~np.isnan(cells["psi"])
    if not known.any():
        return Crossing(
            status=Status(cells["status"].max()), reason=cells.reasons[cells["reason"].max()]
        )
    x, cells = x[known], cells.select(known)
    found, *around = _interpolate(x, cells["psi"], target)
    lower = max(min(_interpolate(x, cells["lower"], target)[1], around[0]), least)
    upper = max(_interpolate(x, cells["upper"], target)[2], around[1])
    found = least if around[1] == least else found
    if math.isnan(found):
        reason = "the estimates fall to zero around the target"
        if math.isinf(around[0]) or math.isinf(around[1]):
            side = "above its largest" if math.isinf(around[1]) else "below its least"
            reason = f"the target lies outside the `{axis}` axis, {side} value"
        return Crossing(math.nan, lower, upper, reason=reason)
    k = int(np.searchsorted(x, found))
    if cells["status"][max(k - 1, 0) : k + 1].max() > Status.OK:
        return Crossing(found, lower, upper, Status.IMPRECISE, "it rests on imprecise estimates")
    return Crossing(found, lower, upper, Status.OK)
