"""What is missing from a result folder, cut and packed into tasks of about a second."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from pipeline.grid import CHUNK_CELLS, Box, Grid, boxes_of, slices
from pipeline.group import Group
from pipeline.plan.costs import (
    bytes_per_cell,
    cost_of,
)
from pipeline.plan.jobs import Job, Piece, Plan
from pipeline.store.catalog import Catalog
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block, blocks

PIECE_SECONDS = 0.5  # short enough to pack evenly
# A task costs the driver some milliseconds, and its work is lost if its worker dies.
LEAST_TASK_SECONDS, TASK_SECONDS = 0.05, 2.0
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
        self._cost = cache(lambda box: cost_of(grid, group, box))

    def pieces(self, needed: dict[Block | None, Array]) -> Iterator[Piece]:
        for block, mask in needed.items():
            yield from self._cut(self.tile, block, mask)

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

    def _cut(self, box: Box, block: Block | None, needed: Array) -> Iterator[Piece]:
        mask = needed[slices(box, self.tile)]
        if not mask.any():
            return
        seconds = self._seconds(box, block)
        if seconds > PIECE_SECONDS and (halves := self._best_halves(box, block)):
            for half in halves:
                yield from self._cut(half, block, needed)
            return
        for index in boxes_of(mask):
            places = tuple(part + span.start for part, span in zip(index, box, strict=True))
            share_of_units = math.prod(
                len(part) / len(span)
                for part, span, name in zip(index, box, self.names, strict=True)
                if name not in self.group.method.inner
            )
            yield Piece(self.group, block, self.grid.values(places), seconds * share_of_units)


def _needed(catalog: Catalog, group: Group, tile: Box) -> dict[Block | None, Array]:
    precision = catalog.grid.sweep.precision
    if group.method.kind != "estimator":
        masks: dict[Block | None, Array] = {None: catalog.missing(group, None, tile)}
    elif precision.rel_halfwidth:
        masks = dict(catalog.settle(group, tile, precision).needed.items())
    else:
        masks = {
            block: catalog.missing(group, block, tile) for block in blocks(precision.replications)
        }
    return {block: mask for block, mask in masks.items() if mask.any()}


def _pack(pieces: list[Piece], seconds: float) -> list[Job]:
    jobs: list[Job] = []
    time, cells = math.inf, 0
    for piece in pieces:
        time, cells = time + piece.seconds, cells + piece.cells
        if time > seconds or cells > CHUNK_CELLS:
            jobs.append([])
            time, cells = piece.seconds, piece.cells
        jobs[-1].append(piece)
    return jobs


def make_plan(catalog: Catalog, workers: int) -> Plan:
    """With a precision target, this is the next round only."""
    grid, plan = catalog.grid, Plan()
    pieces: list[Piece] = []
    planned = set()
    for (label, *_), group in grid.groups.items():
        for tile in grid.numeric_tiles():
            needed = _needed(catalog, group, tile)
            if not needed:
                continue
            plan.missing[label] += int(np.logical_or.reduce(list(needed.values())).sum())
            if group.key in planned:  # the same work under another label
                continue
            for piece in _Cutter(grid, group, tile).pieces(needed):
                pieces.append(piece)
                plan.seconds[label] += piece.seconds
                plan.units += piece.units
                plan.disk_bytes += piece.cells * bytes_per_cell(group.method.kind)
        planned.add(group.key)
    even_share = plan.total_seconds / (TASKS_PER_WORKER * workers)
    plan.jobs = _pack(pieces, min(max(even_share, LEAST_TASK_SECONDS), TASK_SECONDS))
    return plan
