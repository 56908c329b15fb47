"""psi or the dividends at given funds, on finer and finer lattices until the error is small enough.

The error is the sum of:

- the last two changes between lattices;
- how much the last change varies as the level of ruin moves by a few cells. Two lattices can agree
  in the middle of a step, but not on both sides of it;
- the slope times the width of stairs too fine to show, and times the error of the prices;
- wrap-around and rounding.

Each cell stops at its own lattice, which its funds alone choose. So no cell depends on another.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.recursion import Course, Recursion
from ruinkernels.models.company.lattice.refining import Estimate, Ladder, error_of
from ruinkernels.models.company.lattice.steps import atomic_share, hidden_width
from ruinkernels.models.company.lattice.table import ON_NODE, ROUNDING, WRAP_AROUND

SHIFTS = np.array([-2.5, -0.7, 0, 0.7, 2.5])  # of the level of ruin, in cells
STEP_SAFETY = 5  # a lone step needs up to 1.7, and one that is spread twice has needed 3.7
Value = Callable[[Array], Array]


@lru_cache(maxsize=16)
def _recursion(course: Course, ladder: Ladder, reach: float, cells: int) -> Recursion:
    return Recursion(course, ladder, reach, cells)


@lru_cache(maxsize=64)
def _value(recursion: Recursion, pays: bool, shift: float) -> Value:
    return recursion.value(pays, shift * recursion.steps)


def _hidden(recursion: Recursion) -> float:
    """Return the length over which the slope gives the error from stairs too fine to show."""
    widths = []
    for (year, _, _), step in zip(recursion.course.stages, recursion.steps, strict=True):
        widths.append(hidden_width(year, step))
        if len(recursion.steps) > 1 or all(line.claims.is_discrete for line in year.lines):
            widths.append(atomic_share(year) * step / 2)
    return max(widths)


class _Question:
    """Funds that share their lattices."""

    def __init__(self, course: Course, ladder: Ladder, reach: float, pays: bool) -> None:
        self.course, self.ladder, self.reach, self.pays = course, ladder, reach, pays

    def on(self, cells: int) -> Recursion:
        return _recursion(self.course, self.ladder, self.reach, cells)

    def at(self, funds: Array, cells: int, shift: float = 0.0) -> Array:
        return _value(self.on(cells), self.pays, shift)(funds)

    def exactly(self, funds: Array, cells: int) -> Array:
        """Return the value where every amount but the first funds is a whole number of steps."""
        if not self.pays:
            return self.at(funds, cells)
        # What the funds have past a node changes no ruin, and goes out with the first dividend.
        recursion = self.on(cells)
        step = recursion.steps.max()
        nodes = step * np.floor(funds / step + ON_NODE)
        return np.asarray(
            self.at(nodes, cells) + (funds - nodes) * recursion.chance_of_barrier(nodes)
        )

    def near_steps(self, funds: Array, cells: int) -> tuple[Array, Array]:
        """Return the error from steps, seen or hidden, and the slope in the funds."""
        fine = np.array([self.at(funds, cells, shift) for shift in SHIFTS])
        coarse = np.array([self.at(funds, cells // 2, shift / 2) for shift in SHIFTS])
        recursion = self.on(cells)
        slope = np.abs(fine[-1] - fine[0]) / (np.ptp(SHIFTS) * recursion.steps[0])
        return STEP_SAFETY * np.ptp(fine - coarse, axis=0) + _hidden(recursion) * slope, slope

    def solve(self, funds: Array, tolerance: float, price_error: float) -> Estimate:
        value, error = np.empty(len(funds)), np.empty(len(funds))
        rounding = ROUNDING * len(self.course.stages) * (self.reach if self.pays else 1)
        todo, counts = np.arange(len(funds)), list(self.ladder.cell_counts())
        for cells in counts[2:]:
            if self.on(cells).is_exact(self.pays):
                value[todo] = self.exactly(funds[todo], cells)
                error[todo] = rounding + WRAP_AROUND * np.abs(value[todo])
                break
            results = [self.at(funds[todo], cells // coarser) for coarser in (4, 2, 1)]
            value[todo], change = results[-1], error_of(results)
            allowed = tolerance * np.abs(results[-1])
            fixed = rounding + WRAP_AROUND * np.abs(results[-1])
            # The shifts cost more than the rest, so they wait until a cell might stop.
            may_stop = (change <= np.maximum(allowed, fixed)) | (cells == counts[-1])
            if not may_stop.any():
                continue
            steps, slope = self.near_steps(funds[todo], cells)
            change, fixed = change + steps, fixed + slope * price_error
            error[todo] = change + fixed
            todo = todo[~may_stop | (change > np.maximum(allowed - fixed, fixed))]
            if not len(todo):
                break
        return Estimate(value, error)


def value_at(
    course: Course, funds: Array, pays: bool, tolerance: float, price_error: float
) -> Estimate:
    """Return psi, or if it `pays` the expected dividends, for these positive funds of year 1.

    `price_error` is how far the error of the premiums can move the funds.
    """
    years, reaches = [stage.year.peeled[0] for stage in course.stages], course.reach(0, funds)
    flows = course.flows if len(years) > 1 or pays else []
    # A ladder depends on the reach too, which must therefore be rounded before one is chosen.
    octaves = 2.0 ** np.ceil(np.log2(reaches))
    value, error = np.empty(len(funds)), np.empty(len(funds))
    for octave in np.unique(octaves).tolist():
        ladder = Ladder.of(years, max(course.reaches(octave)), flows)
        members = np.flatnonzero(octaves == octave)
        rounded = np.array([ladder.rounded_up(reach) for reach in reaches[members]])
        for reach in np.unique(rounded).tolist():
            part = members[rounded == reach]
            question = _Question(course, ladder, reach, pays)
            value[part], error[part] = question.solve(funds[part], tolerance, price_error)
    return Estimate(value, error)
