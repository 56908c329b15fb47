"""Computes one chunk of a lazy cube: what a run's compute and assemble tasks do, in memory."""

import logging
import threading
from collections import defaultdict
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pipeline.cube.assemble import listed_reasons, stacked
from pipeline.cube.derived import DerivedArray
from pipeline.cube.format import VARIABLES
from pipeline.cube.relative_errors import relative_error
from pipeline.execute.units import Computer
from pipeline.grid import CHUNK_CELLS, Box, Grid, boxes_of, chunk_shape, shape_of
from pipeline.group import Group
from pipeline.plan.costs import GROUPS_SAMPLED, cost_of
from pipeline.plan.jobs import Piece
from ruinkernels.core.cells import REMARKS, Cells, Status
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block
from ruinkernels.sampling.tally import Tally

CELL = np.dtype([(name, x.dtype) for name, x in VARIABLES.items() if name != "rel_error"])
UNLISTED = "the reason is in the log; `run` would store it"
CHUNK_SECONDS = 0.25  # what selecting one point may cost, unless one unit alone costs more
SHRINK = 4  # each smaller chunk that is tried has this many times fewer cells
LEAST_SAVING = 2  # a smaller chunk must be this much cheaper: values of `u` share their work


class _OneBlasThread:
    """Holds BLAS to one thread, because more threads give other bits.

    The limit applies to the whole process and tasks overlap, so the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(threadpool_limits(1))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


class Study(NamedTuple):
    """What every task of one lazy cube shares."""

    grid: Grid
    reasons: list[str]
    time_limit: float
    is_local: bool  # its chunks are computed in this process, so they can add to `reasons`

    @classmethod
    def of(cls, grid: Grid, time_limit: float, is_local: bool) -> "Study":
        sweep = grid.sweep
        methods = map(sweep.method, sweep.methods.values())
        needs = {f"needs {what}" for method in methods for what in sweep.model.needs_of(method)}
        return cls(grid, listed_reasons({*needs, *REMARKS, UNLISTED}), time_limit, is_local)

    def code_of(self, reason: str) -> int:
        if reason not in self.reasons and self.is_local:
            self.reasons.append(reason)
        elif reason not in self.reasons:
            logging.getLogger("ruinsweep").warning("some cells of a lazy cube: %s", reason)
            reason = UNLISTED
        return self.reasons.index(reason)


def cheap_chunks(grid: Grid) -> tuple[int, ...]:
    """Return a chunk shape that holds one group, and is small enough for the slowest method."""
    sweep = grid.sweep
    shape = tuple(map(len, grid.numbers.values()))
    _, first_round = sweep.precision.rounds()[0][-1]
    groups = [group for label in sweep.methods for group in grid.groups_of(label)[:GROUPS_SAMPLED]]

    def seconds(tile: tuple[int, ...]) -> float:
        return max(
            cost_of(grid, group, tuple(map(range, tile))).seconds(
                first_round if group.method.kind == "estimator" else 1
            )
            for group in groups
        )

    cells, best = CHUNK_CELLS, chunk_shape(shape)
    least = seconds(best)
    while least > CHUNK_SECONDS and (cells := cells // SHRINK):
        tile = chunk_shape(shape, cells)
        if (cost := seconds(tile)) * LEAST_SAVING <= least:
            best, least = tile, cost
    return (1,) * (len(grid.shape) - len(shape)) + best


def _box(places: tuple[slice, ...]) -> Box:
    return tuple(range(span.start, span.stop) for span in places)


def _estimates(grid: Grid, group: Group, tile: Box, computer: Computer) -> Cells:
    shape, pending = shape_of(tile), np.array(Status.PENDING, dtype=np.int8)
    tallies: dict[Block | None, Cells] = defaultdict(lambda: Cells(shape, {"status": pending}))
    while True:
        cells, needed = grid.sweep.precision.settle(shape, lambda block: Tally.of(tallies[block]))
        if not needed:
            return cells
        for block, mask in needed.items():
            for index in boxes_of(mask):
                places = tuple(part + span.start for part, span in zip(index, tile, strict=True))
                piece = Piece(group, block, grid.numbers, places, seconds=0)
                tallies[block].put(np.ix_(*index), computer.cells_of(piece))


def cells_chunk(places: tuple[slice, ...], study: Study) -> Array:
    """Compute the cells of one chunk, which must hold a single group."""
    grid, box = study.grid, _box(places)
    ((_, group),), tile = grid.groups_in(box), grid.tile_of(box)
    computer = Computer(study.time_limit)
    with _ONE_BLAS_THREAD:
        if group.method.kind == "estimator":
            cells = _estimates(grid, group, tile, computer)
        else:
            cells = computer.cells_of(Piece(group, None, grid.numbers, tile, seconds=0))
    variables = stacked([cells], study.code_of, grid.sweep.model.estimators)
    chunk = np.empty(shape_of(box), CELL)
    for name in CELL.names or ():
        chunk[name] = variables.get(name, np.nan)
    return chunk


def exact_chunk(places: tuple[slice, ...], study: Study) -> Array:
    """Compute the cells of `exact` at a chunk's points, whichever method the chunk is of."""
    sweep = study.grid.sweep
    row = next(k for k, label in enumerate(sweep.methods) if label == sweep.exact_label)
    return cells_chunk((slice(row, row + 1), *places[1:]), study)


def errors_chunk(cells: Array, exact: Array) -> Array:
    return relative_error(cells["psi"], exact["psi"], exact["lower"], exact["upper"])


def derived_chunk(places: tuple[slice, ...], study: Study, number: int) -> Array:
    array = DerivedArray(study.grid, study.grid.sweep.model.derived[number])
    with _ONE_BLAS_THREAD:
        return array.on(_box(places)).compute()
