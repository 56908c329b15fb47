"""Cuts the work that a result folder lacks into pieces, and packs them into tasks of seconds."""

import math
from collections.abc import Iterator, Sized
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from pipeline.grid import Box, Grid, boxes_of, slices
from pipeline.group import Group
from pipeline.plan.costs import bytes_per_cell, cost_of
from pipeline.plan.jobs import Job, Piece, Plan, replications_in
from pipeline.store.catalog import Catalog
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block, Precision, blocks

PIECE_SECONDS = 0.5  # short enough to pack evenly
# A task costs the driver some milliseconds, and its work is lost if its worker dies.
LEAST_TASK_SECONDS, TASK_SECONDS = 0.05, 2.0
DRIVER_SECONDS = 0.005  # the driver's CPU time per task; `benchmarks.scheduler` measures it
DRIVER_LOAD = 0.5  # the share of its time that the driver may spend on tasks
ALIKE_UNITS = 64  # up to this many neighbouring units cost the same, if the corners among them do
TASKS_PER_WORKER = 16  # at least, so that the workers end together although costs are rough
MOST_COST_OF_A_CUT = 1.1  # a cut along an inner axis repeats shared work; allow this factor


Needed = dict[Block | None, Array]  # a mask of a tile's cells for each block


def _halves(box: Box, axis: int) -> tuple[Box, Box]:
    before, span, after, middle = box[:axis], box[axis], box[axis + 1 :], len(box[axis]) // 2
    return (*before, span[:middle], *after), (*before, span[middle:], *after)


class _Cutter:
    """Halves a tile until each piece takes at most `PIECE_SECONDS`, or cannot be split.

    The cuts do not depend on what is stored, so a resumed run makes the same calls.
    """

    def __init__(self, grid: Grid, group: Group, tile: Box) -> None:
        self.grid, self.group, self.tile = grid, group, tile
        self.names = list(grid.numbers)
        self._outer = [k for k, name in enumerate(self.names) if name not in group.method.inner]
        self._cost = cache(lambda box: cost_of(grid, group, box))

    def series(self, needed: Needed, time_limit: float) -> Iterator[Job]:
        """Yield the pieces that cover the cells in `needed`, in series that one task must take.

        Under a time limit a cell's blocks stay together, since they share that limit.
        """
        shares = [needed] if time_limit < math.inf else [dict([x]) for x in needed.items()]
        for share in shares:
            count, wanted = sum(map(replications_in, share)), reduce(np.logical_or, share.values())
            whole = self._seconds(self.tile, count)
            for box, seconds in self._cut(self.tile, count, wanted, whole):
                each = min(seconds, self._units(box) * time_limit) / count
                yield [
                    piece
                    for block, mask in share.items()
                    for piece in self._pieces(box, block, mask, each * replications_in(block))
                ]

    def _pieces(self, box: Box, block: Block | None, needed: Array, seconds: float) -> Job:
        mask = needed[slices(box, self.tile)]
        whole = Piece(self.group, block, self.grid.numbers, box, seconds)
        if mask.all():
            return [whole]
        found = []
        for index in boxes_of(mask):
            places = tuple(part + span.start for part, span in zip(index, box, strict=True))
            share = self._units(places) / self._units(box)
            found.append(replace(whole, places=places, seconds=seconds * share))
        return found

    def _seconds(self, box: Box, count: int) -> float:
        return self._cost(box).seconds(count)

    def _best_halves(self, box: Box, count: int) -> tuple[Box, Box] | None:
        """Return the two halves of a box, or None if it should not be split.

        A box of several units is split between units. A single unit is split along an inner axis
        only if the halves together cost little more than the whole.
        """
        method = self.group.method
        splittable = [
            axis
            for axis, name in enumerate(self.names)
            if len(box[axis]) > 1 and name not in method.joint
        ]
        for axis in splittable:
            if self.names[axis] not in method.inner:
                return _halves(box, axis)
        for axis in splittable:
            halves = _halves(box, axis)
            apart = sum(self._seconds(half, count) for half in halves)
            if apart < MOST_COST_OF_A_CUT * self._seconds(box, count):
                return halves
        return None

    def _cut(
        self, box: Box, count: int, needed: Array, seconds: float, are_alike: bool = False
    ) -> Iterator[tuple[Box, float]]:
        """Yield the boxes that have a needed cell, with the seconds of `count` replications."""
        if not needed[slices(box, self.tile)].any():
            return
        if seconds <= PIECE_SECONDS or not (halves := self._best_halves(box, count)):
            yield box, seconds
            return
        units = self._units(box)
        are_alike = are_alike or (units <= ALIKE_UNITS and self._cost(box).is_even)
        for half in halves:
            share = self._units(half) / units
            cost = seconds * share if are_alike and share < 1 else self._seconds(half, count)
            yield from self._cut(half, count, needed, cost, are_alike)

    def _units(self, places: tuple[Sized, ...]) -> int:
        return math.prod(len(places[axis]) for axis in self._outer)


def _needed(catalog: Catalog, group: Group, tile: Box, precision: Precision) -> Needed:
    """Return a mask of the tile's cells left to compute, for each block that has any.

    A deterministic method has the single block None.
    """
    masks: Needed
    if group.method.kind != "estimator":
        masks = {None: catalog.missing(group.key, None, tile)}
    elif precision.rel_halfwidth:
        masks = dict(catalog.settle(group.key, tile, precision).needed.items())
    else:
        every = blocks(precision.replications)
        masks = {block: catalog.missing(group.key, block, tile) for block in every}
    return {block: mask for block, mask in masks.items() if mask.any()}


def task_seconds(total_seconds: float, workers: int) -> float:
    """Return the target duration of a task.

    It is long enough for the driver to keep up with all the workers, if there is that much work.
    """
    longest = max(TASK_SECONDS, workers * DRIVER_SECONDS / DRIVER_LOAD)
    even_share = total_seconds / (TASKS_PER_WORKER * workers)
    return min(max(even_share, LEAST_TASK_SECONDS), longest)


def _pack(plan: Plan, work: dict[tuple[str, Box], list[Job]], seconds: float) -> None:
    """Pack the series of pieces, in order, into the plan's jobs of at most about `seconds` each."""
    filled = math.inf
    for tile, some in work.items():
        first = None
        for series in some:
            length = sum(piece.seconds for piece in series)
            filled += length
            if filled > seconds:
                plan.jobs.append([])
                filled = length
            plan.jobs[-1] += series
            first = len(plan.jobs) - 1 if first is None else first
        plan.feeders[tile] = range(first or 0, len(plan.jobs))


def make_plan(grid: Grid, catalog: Catalog, workers: int, time_limit: float = math.inf) -> Plan:
    """Plan the work that the catalog lacks. With a precision target, plan only the next round."""
    plan, precision = Plan(time_limit=time_limit), grid.sweep.precision
    work: dict[tuple[str, Box], list[Job]] = {}
    for (label, *_), group in grid.groups.items():
        for tile in grid.numeric_tiles():
            needed = _needed(catalog, group, tile, precision)
            if not needed:
                continue
            plan.missing[label] += int(np.logical_or.reduce(list(needed.values())).sum())
            if (group.key, tile) in work:  # the same work under another label
                continue
            work[group.key, tile] = list(_Cutter(grid, group, tile).series(needed, time_limit))
            some = [piece for series in work[group.key, tile] for piece in series]
            plan.seconds[label] += sum(piece.seconds for piece in some)
            plan.units += sum(piece.units for piece in some)
            plan.disk_bytes += sum(piece.cells for piece in some) * bytes_per_cell(
                group.method.kind
            )
            if precision.rel_halfwidth and group.method.kind == "estimator":
                plan.is_last = False
    _pack(plan, work, task_seconds(plan.total_seconds, workers))
    return plan
