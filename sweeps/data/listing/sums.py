"""The arithmetic of totals: which rows equal the sum of the rows before them."""

import math
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array

# The largest relative gap that rounding leaves between a total and the sum of its parts. Allowing
# more finds more totals and mistakes more claims for one, so a row's other cells must earn it.
MOST_ROUNDING, MOST_ROUNDING_IF_UNUSUAL = 2e-4, 2e-2
SUMMING_ERROR = 1e-12  # relative: that of floating point, generously
STEPS = 10.0 ** np.arange(-6, 10)  # to which amounts may have been rounded
DEEPEST_NESTING = 3  # of totals, when guessing which rows are claims
MOST_TRIED_STARTS = 8  # that lie within rounding of each other


class Match(NamedTuple):
    """A row's amount equals a figure of other rows."""

    parts: int  # the claims in that figure, without those of 0
    chance: float  # roughly, that a claim would match by accident
    is_complete: bool = False  # whether the parts reach back to the top or to an earlier total
    rows: range = range(0)  # in which the parts lie


class _Start(NamedTuple):
    """A place from which a total may count, with the sum and the number of claims before it."""

    total: float
    parts: int
    place: int


def _last_steps(amounts: Array) -> Array:
    """Return the largest power of ten that divides each amount."""
    steps = np.full(len(amounts), STEPS[0])
    for step in STEPS:
        multiples = np.abs(amounts) / step
        steps[np.abs(multiples - np.rint(multiples)) <= SUMMING_ERROR * multiples] = step
    return steps


def _usual_step(amounts: Array, steps: Array) -> float:
    """Return the step to which most amounts are rounded: a power of ten, or a multiple as 500."""
    step = float(np.median(steps[amounts != 0]))
    multiples = np.rint(np.abs(amounts[steps >= step]) / step)
    return step * max(math.gcd(*map(int, np.unique(multiples))), 1)


class Amounts:
    """A column of amounts, with the precision that its printed digits imply."""

    def __init__(self, values: Array, most_rounding: float = MOST_ROUNDING) -> None:
        steps, self.most_rounding = _last_steps(values), most_rounding
        self.array, self.values, self.steps = values, values.tolist(), steps.tolist()
        self.counts = Counter(self.values)
        self.usual_step = _usual_step(values, steps) if values.any() else 1.0

    def slack(self, row: int, parts: int) -> float:
        """Return how far a total may be from the sum of so many parts, which are rounded too."""
        size = abs(self.values[row])
        rounding = min(self.steps[row], 1) / 2 * (1 + math.sqrt(parts))
        return min(rounding, self.most_rounding * size) + SUMMING_ERROR * size

    def match(self, row: int, figure: float, parts: int, noise: float = 0.0) -> Match | None:
        """Return the match of a row with a figure of so many claims, if they are equal."""
        slack, size = self.slack(row, parts), abs(self.values[row])
        if abs(self.values[row] - figure) > slack + noise:
            return None
        if size == 0 or self.counts[self.values[row]] > 1:  # claims of a usual size match easily
            return Match(parts, 1.0)
        return Match(parts, min(max(self.usual_step, 2 * slack) / size, 1))

    def likely_claims(self) -> list[int]:
        """Return the rows that are no sum of their neighbours."""
        values, is_sum = self.array, np.zeros(len(self.array), dtype=bool)
        sums = np.append(0.0, np.cumsum(values))
        known = np.append(np.sort(sums), np.inf)
        slack = np.minimum(self.steps, MOST_ROUNDING * np.abs(values)) + SUMMING_ERROR * known[-2]
        for depth in range(1, DEEPEST_NESTING + 1):  # the parts of a total of totals count twice
            for wanted in (sums[:-1] - depth * values, sums[1:] + depth * values):
                is_sum |= known[np.searchsorted(known, wanted - slack)] <= wanted + slack
        return np.flatnonzero(~is_sum | (values == 0)).tolist()

    def has_first_total(self, rows: Sequence[int]) -> bool:
        """Return whether any of the rows is near the sum of all before it. It is a quick test."""
        values = self.array[rows]
        gaps = np.abs(np.cumsum(values)[:-1] - values[1:])
        return bool(np.any(gaps <= 2 * MOST_ROUNDING * np.abs(values[1:])))


class RunningTotal:
    """Goes through rows in one direction, adds up the claims, and finds the totals among them."""

    def __init__(self, amounts: Amounts, rows: Sequence[int]) -> None:
        self.amounts, self.rows = amounts, rows
        self.now = self.group = self.last_group = _Start(0.0, 0, 0)
        self.after_totals, self.after_claims = [self.now], list[_Start]()

    def _from(self, start: _Start, place: int) -> Match | None:
        noise = SUMMING_ERROR * abs(self.now.total)
        figure, parts = self.now.total - start.total, self.now.parts - start.parts
        found = self.amounts.match(self.rows[place], figure, parts, noise)
        ends = sorted([self.rows[start.place], self.rows[place]])
        return found and found._replace(rows=range(ends[0], ends[1] + 1))

    def _among(self, starts: list[_Start], place: int) -> Match | None:
        row = self.rows[place]
        slack = self.amounts.slack(row, self.now.parts) + SUMMING_ERROR * abs(self.now.total)
        first = bisect_left(starts, (self.now.total - self.amounts.values[row] - slack,))
        found = (self._from(start, place) for start in starts[first : first + MOST_TRIED_STARTS])
        return next(filter(None, found), None)

    def _complete_sum(self, place: int) -> Match | None:
        found = self._from(self.group, place) or self._among(self.after_totals, place)
        return found and found._replace(is_complete=True)

    def _other_figure(self, place: int) -> Match | None:
        """Match the sum of only the latest claims, or the latest group's mean or count."""
        row = self.rows[place]
        if self.amounts.values[row] == 0:
            return None
        if found := self._among(self.after_claims, place):
            return found._replace(chance=min(found.chance * found.parts, 1))  # any start would do
        start = self.group if self.now.parts > self.group.parts else self.last_group
        if (parts := self.now.parts - start.parts) < 2:
            return None
        mean = (self.now.total - start.total) / parts
        if self.amounts.values[row] == parts:
            return Match(0, 1.0)
        return self.amounts.match(row, mean, parts=0)

    def totals(
        self,
        candidates: Container[int],
        *,
        least_parts: int = 0,
        complete_only: bool = False,
        aside: Container[int] = (),
    ) -> dict[int, Match]:
        """Return the candidates that match. Any other row is a claim, unless it is set `aside`."""
        found, last_parts = {}, 0
        for place, row in enumerate(self.rows):
            match = self._complete_sum(place) if row in candidates else None
            if match is None and row in candidates and not complete_only:
                match = self._other_figure(place)
            # Without other marks, a row that only repeats the last total is an equal claim.
            is_repeat = (
                complete_only
                and match
                and match.parts == last_parts
                and self.now.parts == self.group.parts
            )
            if match and match.parts >= least_parts and not is_repeat:
                last_parts = match.parts
                found[row] = match
                if match.rows and self.now.parts > self.group.parts:
                    self.last_group, self.group = self.group, self.now._replace(place=place)
                    insort(self.after_totals, self.group)
            elif row not in aside and (amount := self.amounts.values[row]):
                if not complete_only:
                    insort(self.after_claims, self.now._replace(place=place))
                self.now = _Start(self.now.total + amount, self.now.parts + 1, place)
        return found


def joint_chance(matches: Iterable[Match]) -> float:
    """Return the chance that all these matches are accidents. Equal neighbours are common."""
    return math.prod(match.chance for match in matches if match.parts != 1)
