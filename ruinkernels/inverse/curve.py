"""The points that a search has solved for, and the narrowing of their last bracket."""

import math
from collections.abc import Callable

import numpy as np

from ruinkernels.core.cells import Cells
from ruinkernels.floats import Array
from ruinkernels.inverse.interpolation import Interpolated, interpolate
from ruinkernels.inverse.search import Search

NEAR_ZERO = 1e-15  # of the range scanned; a crossing at 0 has no relative precision
# A lone point goes past its guess by this share of the first bracket, and by less as that narrows.
PAST_GUESS = 0.1
LONE_PRECISION = 2e-6  # in x, where each point is a solve and psi has no more digits than this
SPARE_SOLVES = 2  # guessing may fall this far behind halving, as it will where psi is a staircase
LOOSE_BAND = 3  # an upper end this many times psi may never meet the target, so it is not awaited
FINER_THAN_BAND = 100  # psi's crossing is narrowed until its fall is this far inside the band


class Curve:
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
        """Return the last point not known to meet the target (-1 if none), and the next one.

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
        """Return the width at which the bracket after this point is narrow enough."""
        precision = self._precision
        if self._points == 1 and self.upper[left] - self.lower[left] > LONE_PRECISION * target:
            precision = max(precision, LONE_PRECISION)
        return max(precision * (self.x[left + 1] - self.least), NEAR_ZERO * self.reach)

    def narrow(self, name: str, target: float, width: float = 0.0) -> float:
        """Narrow and return the crossing of psi, `lower` or `upper`, or inf if there is none."""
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
                # Go just past the guess, towards the middle, so that the bracket's other end moves.
                past = max(PAST_GUESS * (high - low) ** 2 / first_width, enough / 3)
                if high - low > before / 2:  # the last guess fell short
                    past = max(past, (high - low) / 4)
                more = guess + np.clip(more - guess, -past, past)
            before = high - low
            self.add(more)

    def between(self, name: str, target: float, left: int) -> Interpolated:
        """Interpolate the crossing after this point, from the two points on either side of it."""
        near = slice(max(left - 1, 0), left + 3)
        x, values = self.x[near], getattr(self, name)[near]
        if np.isnan(values).any() or not np.all(np.diff(x) > 0):
            return Interpolated(math.nan, self.x[left], self.x[left + 1])
        return interpolate(x, values, target, self._stair)

    def forecast(self, target: float) -> float:
        """Return the reach at which psi meets the target, if it goes on falling as a power."""
        (near, far), (before, last) = self.x[-2:] - self.least, self.psi[-2:]
        if not (target < last < before and 0 < near < far):
            return math.inf
        power = math.log(before / last) / math.log(far / near)
        with np.errstate(over="ignore"):
            return float(far * np.exp(math.log(last / target) / power))

    def has_passed(self, target: float) -> bool:
        """Return whether psi ends falling, below the target and not negative."""
        known = ~np.isnan(self.psi)
        psi, upper = self.psi[known], self.upper[known]
        if len(psi) < 2 or not 0 <= psi[-1] <= min(target, psi[-2]):
            return False
        return not upper[-1] > target or upper[-1] > LOOSE_BAND * psi[-1]
