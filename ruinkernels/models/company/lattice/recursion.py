"""The surplus from year to year, backwards on a lattice.

In each year's own money, let w be the funds before its losses, and V(x) the value of ending it
with the surplus x: the chance of a later ruin, or the dividends to come. With R the value of ruin
and N the net loss, the value of the funds is

    W(w) = V(0) + (R - V(0)) P(N > w) + E[V(w - N) - V(0); N <= w]

The last term is a convolution, whose integrand is continuous. The year before has
V(x) = W(the funds that min(x, barrier) grows to). In year 1, P(N > w) is read from the table at
the level that the stop loss turns into w, so the step that a stop loss makes in psi is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.joining import total_table
from ruinkernels.models.company.lattice.refining import Ladder, divides
from ruinkernels.models.company.lattice.table import SPARE, Lattice, Table
from ruinkernels.models.company.year import Year, net_of

HEADROOM = 1.02  # a lattice reaches this far past the funds, so that a step just above them shows


def _convolved(first: Array, second: Array) -> Array:
    """Return what `scipy.signal.fftconvolve` does, whose import outlasts most solves."""
    size = len(first) + len(second) - 1
    ring = fft.next_fast_len(size, real=True)
    return np.asarray(fft.irfft(fft.rfft(first, ring) * fft.rfft(second, ring), ring)[:size])


class Stage(NamedTuple):
    """A year, with its income and its barrier in the money of year 1."""

    year: Year
    income: float
    barrier: float


@dataclass(frozen=True)
class Course:
    """The years in turn, with the yearly factors by which funds and prices grow."""

    stages: tuple[Stage, ...]
    accrual: float
    inflation: float

    def funds(self, index: int, surplus: Array) -> Array:
        """Return a later year's funds, from the surplus of the year before, dividends included."""
        kept = np.minimum(surplus, self.stages[index - 1].barrier)
        return (kept / self.inflation + self.stages[index].income) * self.accrual

    @cached_property
    def flows(self) -> list[float]:
        """The amounts that must be on the nodes too, if the recursion is to be exact."""
        later = [stage.income for stage in self.stages[1:]]
        terms = [x for year, _, barrier in self.stages for x in (barrier, *year.stop_loss[:2])]
        return [amount for amount in (*later, *terms) if amount < math.inf]

    def reach(self, index: int, funds: Array) -> Array:
        """Return how far a year's table must go, for these funds."""
        year, net = self.stages[index].year.peeled
        least_loss, _ = year.range()  # funds below it are surely lost, and so can share one table
        return np.maximum(np.maximum(net.reach(HEADROOM * funds), HEADROOM * funds), least_loss)

    def reaches(self, first: float) -> list[float]:
        """Return how far each year's table must go, if the funds of year 1 are at most `first`."""
        reaches, funds = [first], first
        for index, (before, _, _) in enumerate(self.stages[:-1], 1):
            least_loss = net_of(before.stop_loss)(before.range()[0])
            funds = max(float(self.funds(index, np.maximum(funds - least_loss, 0))), 0.0)
            reaches.append(float(self.reach(index, np.array(funds, float))) or first)
        return reaches


class Recursion:
    """A course on lattices of one number of cells."""

    def __init__(self, course: Course, ladder: Ladder, first_reach: float, cells: int) -> None:
        self.course = course
        self.tables = [
            total_table(stage.year.peeled[0], ladder.lattice(reach, cells))
            for stage, reach in zip(course.stages, course.reaches(first_reach), strict=True)
        ]
        self.steps = np.array([table.lattice.step for table in self.tables])
        self.is_whole = all(table.lattice.is_whole for table in self.tables)

    def is_exact(self, pays: bool) -> bool:
        """Return whether the surplus stays on the nodes, so that nothing is interpolated."""
        course = self.course
        if len(self.tables) == 1 and not pays:
            return self.is_whole
        is_still = course.accrual == course.inflation == 1
        on_nodes = all(divides(self.steps.max(), amount) for amount in course.flows)
        return self.is_whole and is_still and on_nodes

    @cached_property
    def _net_tables(self) -> list[Table]:
        tables = []
        for stage, table in zip(self.course.stages, self.tables, strict=True):
            places, masses = table.points()
            _, net = stage.year.peeled
            tables.append(Table(table.lattice, table.lattice.spread(net(places), masses)))
        return tables

    def value(self, pays: bool, shifts: Array) -> Callable[[Array], Array]:
        """Return psi, or if it `pays` the dividends, as a function of the funds of year 1.

        Each year's level of ruin is lowered by its entry in `shifts`.
        """
        is_exact, course = self.is_exact(pays), self.course
        later: Callable[[Array], Array] | None = None
        for index in reversed(range(len(self.tables))):
            surplus = self.tables[index].lattice.nodes[SPARE:] - shifts[index]
            ending = np.zeros(len(surplus))
            if later:
                ending = later(course.funds(index + 1, surplus))
            if pays:
                paid = np.maximum(surplus - course.stages[index].barrier, 0)
                ending = (paid + course.inflation * ending) / course.accrual
            later = self._before(index, ending, float(not pays), shifts[index], is_exact)
        assert later
        return later

    def chance_of_barrier(self, funds: Array) -> Array:
        """Return the chance that a year ends at the barrier or above, before any ruin. The
        recursion must be exact."""
        later: Callable[[Array], Array] = np.zeros_like
        for index in reversed(range(len(self.tables))):
            surplus, ending = self.tables[index].lattice.nodes[SPARE:], np.zeros(1)
            if index + 1 < len(self.tables):
                ending = later(self.course.funds(index + 1, surplus))
            is_there = surplus > self.course.stages[index].barrier - self.steps[index] / 2
            later = self._before(index, np.where(is_there, 1.0, ending), 0.0, 0.0, is_exact=True)
        return later(funds)

    def _before(
        self, index: int, ending: Array, of_ruin: float, shift: float, is_exact: bool
    ) -> Callable[[Array], Array]:
        """Return W, given V on the nodes from 0 on."""
        lattice, at_zero = self.tables[index].lattice, ending[0]
        _, net = self.course.stages[index].year.peeled
        read = Lattice.read_whole if is_exact else Lattice.read
        rest = np.zeros(lattice.size)
        if (ending != at_zero).any():
            rest = _convolved(self._net_tables[index].masses, ending - at_zero)

        def of_funds(funds: Array) -> Array:
            # Funds past the lattice's reach arise only with a negligible chance.
            funds = np.minimum(funds + shift, lattice.reach + SPARE / 2 * lattice.step)
            if index == 0 or is_exact:
                ruined = self.tables[index].tail(net.inverse(funds))
            else:  # smoothing keeps the area under a step, which the next convolution needs
                ruined = self._net_tables[index].smooth_tail(funds)
            return (
                at_zero + (of_ruin - at_zero) * ruined + read(lattice, rest[: lattice.size], funds)
            )

        return of_funds
