"""Computes units, each of which is one call of a method, within a time limit if there is one.

A call that is stopped may have quick cells beside a slow one, so its parts are then tried apart,
each for a short time. An estimator's blocks share one limit for each cell.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.execute.calls import Clock
from pipeline.execute.child import CallFailed, TimeLimit, call_within
from pipeline.execute.quick_scenarios import quick_scenarios
from pipeline.execute.stopping import checkpoint
from pipeline.grid import boxes_of
from pipeline.group import Group
from pipeline.plan.costs import cost_of_unit
from pipeline.plan.jobs import Piece, replications_in
from ruinkernels.compiled.jit import working_time
from ruinkernels.core.axes import units
from ruinkernels.core.cells import Cells, failed_cells
from ruinkernels.floats import Array
from ruinkernels.plugins.faults import explained
from ruinkernels.sampling.blocks import TIME_LIMIT, Block, run_block
from sweeps.sweep import SCENARIO

NOTED_SECONDS = 0.01  # a quicker call is not noted, so that millions of them take no memory
MOST_PARTS = 8  # into which a stopped call is split along one axis
MOST_STOPS = 3  # among those parts; each costs the start of a new process
# A part gets these seconds, or this multiple of its estimate if that is within the limit.
PART_SECONDS, ESTIMATE_MARGIN = 2.0, 10

Cell = tuple[str, tuple[float, ...]]  # a group's key, and a value of each numeric axis


class Span(NamedTuple):
    """Which cells a call computes."""

    group: str  # its key
    ranges: tuple[tuple[float, float], ...]  # the first and last value of each numeric axis

    @classmethod
    def of(cls, unit: Piece) -> "Span":
        return cls(unit.group.key, tuple((x[0].item(), x[-1].item()) for x in unit.axes.values()))


def units_of(piece: Piece, merged: bool = False) -> Iterator[tuple[tuple[slice, ...], Piece]]:
    """Yield each unit of a piece with its index there. If `merged`, one has all its scenarios."""
    seconds, whole = piece.seconds / piece.units, piece.axes
    inner = piece.group.method.inner
    for index in units(whole, (*inner, SCENARIO) if merged else inner):
        axes = {name: whole[name][part] for name, part in zip(whole, index, strict=True)}
        yield index, piece.on(axes, seconds)


def cells_in(piece: Piece) -> Iterator[Cell]:
    for values in itertools.product(*(x.tolist() for x in piece.axes.values())):
        yield piece.group.key, values


def _compute(group: Group, axes: dict[str, Array], block: Block | None) -> Cells:
    if group.scenarios and not block:
        return quick_scenarios(group, axes)
    start, problem, options = working_time(), group.problem(axes), group.choice.options
    cells: Cells
    if block:
        cells = run_block(group.method, problem, options, group.seed, block, checkpoint)
    else:
        cells = group.method.solve(problem, options, group.tolerance)
    cells.data["seconds"] = np.array((working_time() - start) / math.prod(problem.shape))
    if group.scenarios:  # the problem has a dimension of length 1 for each axis that they set
        shape = tuple(map(len, axes.values()))
        cells.data = {k: cells[k].reshape(shape) if x.ndim else x for k, x in cells.data.items()}
    return cells


def _parts(unit: Piece) -> list[tuple[Array, ...]]:
    """Return the indices of a unit's parts along its first axis of several values, quickest first.

    Among equal costs the lower values come first, as a long horizon or a high capital is slow.
    """
    whole = [np.arange(length) for length in unit.shape]
    axis = next(k for k, length in enumerate(unit.shape) if length > 1)
    runs = np.array_split(whole[axis], min(unit.shape[axis], MOST_PARTS))
    indices = [(*whole[:axis], run, *whole[axis + 1 :]) for run in runs]
    return sorted(indices, key=lambda index: cost_of_unit(unit.group, unit.part(index).axes))


class Computer:
    """Computes units, and notes their times. `spent` is what cells have used of the limit."""

    def __init__(
        self, time_limit: float = math.inf, spent: dict[Cell, float] | None = None
    ) -> None:
        self.time_limit = time_limit
        self.spent = dict(spent or {})  # by estimators, under a time limit
        self.seconds = 0.0
        self.slow_calls: dict[Span, float] = {}
        self._stops_left, self._retry_seconds = MOST_STOPS, 0.0

    def _call(self, unit: Piece, seconds: float) -> Cells:
        """Return the unit's cells, which are failed if it raises an error. Raises `TimeLimit`."""
        checkpoint()
        with Clock(lambda: Span.of(unit)) as clock:
            try:
                if seconds == math.inf:
                    cells = _compute(unit.group, unit.axes, unit.block)
                else:
                    cells = call_within(seconds, clock, _compute, unit.group, unit.axes, unit.block)
            except TimeLimit:
                raise
            except Exception as error:  # one failing unit must not stop the others
                reason = str(error) if isinstance(error, CallFailed) else explained(error)
                cells = failed_cells((), reason)
            finally:
                taken = clock.seconds
                self.seconds += taken
                if taken > NOTED_SECONDS:
                    span = Span.of(unit)
                    self.slow_calls[span] = self.slow_calls.get(span, 0.0) + taken
        if unit.block and seconds < math.inf:
            self.spent.update({x: self.spent.get(x, 0.0) + taken for x in cells_in(unit)})
        cells.shape = unit.shape
        return cells

    def _stopped(self, unit: Piece) -> Cells:
        if unit.block:
            self.spent.update(dict.fromkeys(cells_in(unit), math.inf))
        return failed_cells(unit.shape, TIME_LIMIT)

    def _retried(self, unit: Piece) -> Cells | None:
        """Return the cells of one part of a stopped call, or None if it is stopped too."""
        if not self._stops_left or self._retry_seconds <= 0:
            return None
        ample = ESTIMATE_MARGIN * cost_of_unit(unit.group, unit.axes) * replications_in(unit.block)
        seconds = max(PART_SECONDS, ample if ample < self._retry_seconds else 0.0)
        before = self.seconds
        try:
            cells = self._call(unit, min(seconds, self.time_limit))
        except TimeLimit:
            self._stops_left -= 1
            return None
        self._retry_seconds -= self.seconds - before
        return cells

    def _in_parts(self, unit: Piece) -> Cells:
        """Return what can be had of a unit that takes too long as a whole."""
        if unit.cells == 1 or not self._stops_left:
            return self._stopped(unit)
        cells, indices, slow = Cells(unit.shape), _parts(unit), list[tuple[Array, ...]]()
        before = self.seconds
        for index in indices:
            # If all the other parts were quick, the last one took the time, and need not prove it.
            were_quick = not slow and self.seconds - before < self.time_limit / 2
            is_to_blame = index is indices[-1] and were_quick
            if not is_to_blame and (found := self._retried(unit.part(index))):
                cells.put(np.ix_(*index), found)
            else:
                slow.append(index)
        for index in slow:
            cells.put(np.ix_(*index), self._in_parts(unit.part(index)))
        return cells

    def _within_limit(self, unit: Piece, spent: float) -> Cells:
        with suppress(TimeLimit):
            return self._call(unit, self.time_limit - spent)
        if spent:  # its earlier blocks came through together, so no cell is far slower than another
            return self._stopped(unit)
        self._stops_left, self._retry_seconds = MOST_STOPS, self.time_limit
        return self._in_parts(unit)

    def compute(self, unit: Piece) -> Cells:
        """Return a unit's cells. Those that raised an error or were stopped are failed."""
        if not unit.block or self.time_limit == math.inf:
            return self._within_limit(unit, 0.0)
        spent = np.reshape([self.spent.get(cell, 0.0) for cell in cells_in(unit)], unit.shape)
        if spent.max() < self.time_limit:
            return self._within_limit(unit, spent.max())
        cells = failed_cells(unit.shape, TIME_LIMIT)
        for index in boxes_of(spent < self.time_limit):
            cells.put(np.ix_(*index), self.compute(unit.part(index)))
        return cells

    def each_unit(self, piece: Piece) -> Iterator[tuple[tuple[slice, ...], Cells]]:
        """Yield the cells of each unit with their index in the piece."""
        merged = self.time_limit == math.inf and piece.is_quick_scenarios
        for index, unit in units_of(piece, merged):
            yield index, self.compute(unit)

    def cells_of(self, piece: Piece) -> Cells:
        cells = Cells(piece.shape)
        for index, found in self.each_unit(piece):
            cells.put(index, found)
        return cells
