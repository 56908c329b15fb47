"""What is missing from a result folder, cut and packed into tasks of some seconds."""

import math
from collections.abc import Iterator, Sized
from functools import cache

import numpy as np

from pipeline.grid import Box, Grid, boxes_of, slices
from pipeline.group import Group
from pipeline.plan.costs import (
    bytes_per_cell,
    cost_of,
)
from pipeline.plan.jobs import Piece, Plan
from pipeline.store.catalog import Catalog
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block, Precision, blocks

PIECE_SECONDS = 0.5  # short enough to pack evenly
# A task costs the driver some milliseconds, and its work is lost if its worker dies.
LEAST_TASK_SECONDS, TASK_SECONDS = 0.05, 2.0
DRIVER_SECONDS = 0.005  # of CPU time for one task; `benchmarks.scheduler` measures it
DRIVER_LOAD = 0.5  # the share of its time that the driver may spend on tasks
ALIKE_UNITS = 64  # so few neighbouring units are taken to cost the same, which saves estimates
TASKS_PER_WORKER = 16  # at least, so that the workers end together although costs are rough
MOST_COST_OF_A_CUT = 1.1  # cutting along an inner axis repeats the work that its values share


def _halves(box: Box, axis: int) -> tuple[Box, Box]:
    before, span, after, middle = box[:axis], box[axis], box[axis + 1 :], len(box[axis]) // 2
    return (*before, span[:middle], *after), (*before, span[middle:], *after)


class _Cutter:
    """Halves a tile until its pieces are short.

    The cuts do not depend on what is stored, so a resumed run makes the same calls.
    """

    def __init__(self, grid: Grid, group: Group, tile: Box) -> None:
        self.grid, self.group, self.tile = grid, group, tile
        self.names = list(grid.sweep.numbers)
        self._outer = [k for k, name in enumerate(self.names) if name not in group.method.inner]
        self._cost = cache(lambda box: cost_of(grid, group, box))

    def pieces(self, needed: dict[Block | None, Array]) -> Iterator[Piece]:
        for block, mask in needed.items():
            yield from self._cut(self.tile, block, mask, self._seconds(self.tile, block))

    def _seconds(self, box: Box, block: Block | None) -> float:
        return self._cost(box).seconds(block[1] - block[0] if block else 1)

    def _best_halves(self, box: Box, block: Block | None) -> tuple[Box, Box] | None:
        """Between units if there are several; else within one, if its cost really divides."""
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
            apart = sum(self._seconds(half, block) for half in halves)
            if apart < MOST_COST_OF_A_CUT * self._seconds(box, block):
                return halves
        return None

    def _cut(self, box: Box, block: Block | None, needed: Array, seconds: float) -> Iterator[Piece]:
        mask = needed[slices(box, self.tile)]
        if not mask.any():
            return
        if seconds > PIECE_SECONDS and (halves := self._best_halves(box, block)):
            units = self._units(box)
            for half in halves:
                share = self._units(half) / units
                is_alike = units <= ALIKE_UNITS and share < 1
                cost = seconds * share if is_alike else self._seconds(half, block)
                yield from self._cut(half, block, needed, cost)
        elif mask.all():
            yield Piece(self.group, block, self.grid.sweep.numbers, box, seconds)
        else:
            for index in boxes_of(mask):
                places = tuple(part + span.start for part, span in zip(index, box, strict=True))
                share = self._units(places) / self._units(box)
                yield Piece(self.group, block, self.grid.sweep.numbers, places, seconds * share)

    def _units(self, places: tuple[Sized, ...]) -> int:
        return math.prod(len(places[axis]) for axis in self._outer)


def _needed(
    catalog: Catalog, group: Group, tile: Box, precision: Precision
) -> dict[Block | None, Array]:
    masks: dict[Block | None, Array]
    if group.method.kind != "estimator":
        masks = {None: catalog.missing(group.key, None, tile)}
    elif precision.rel_halfwidth:
        masks = dict(catalog.settle(group.key, tile, precision).needed.items())
    else:
        every = blocks(precision.replications)
        masks = {block: catalog.missing(group.key, block, tile) for block in every}
    return {block: mask for block, mask in masks.items() if mask.any()}


def task_seconds(total_seconds: float, workers: int) -> float:
    """Long enough that the driver keeps up with all the workers, if there is that much work."""
    longest = max(TASK_SECONDS, workers * DRIVER_SECONDS / DRIVER_LOAD)
    even_share = total_seconds / (TASKS_PER_WORKER * workers)
    return min(max(even_share, LEAST_TASK_SECONDS), longest)


def _pack(plan: Plan, pieces: dict[tuple[str, Box], list[Piece]], seconds: float) -> None:
    filled = math.inf
    for tile, some in pieces.items():
        first = None
        for piece in some:
            filled += piece.seconds
            if filled > seconds:
                plan.jobs.append([])
                filled = piece.seconds
            plan.jobs[-1].append(piece)
            first = len(plan.jobs) - 1 if first is None else first
        plan.feeders[tile] = range(first or 0, len(plan.jobs))


def make_plan(grid: Grid, catalog: Catalog, workers: int) -> Plan:
    """With a precision target, this is the next round only."""
    plan, precision = Plan(), grid.sweep.precision
    pieces: dict[tuple[str, Box], list[Piece]] = {}
    for (label, *_), group in grid.groups.items():
        for tile in grid.numeric_tiles():
            needed = _needed(catalog, group, tile, precision)
            if not needed:
                continue
            plan.missing[label] += int(np.logical_or.reduce(list(needed.values())).sum())
            if (group.key, tile) in pieces:  # the same work under another label
                continue
            pieces[group.key, tile] = some = list(_Cutter(grid, group, tile).pieces(needed))
            plan.seconds[label] += sum(piece.seconds for piece in some)
            plan.units += sum(piece.units for piece in some)
            plan.disk_bytes += sum(piece.cells for piece in some) * bytes_per_cell(
                group.method.kind
            )
            if precision.rel_halfwidth and group.method.kind == "estimator":
                plan.is_last = False
    _pack(plan, pieces, task_seconds(plan.total_seconds, workers))
    return plan
