"""The body of a compute task: evaluate a job's units, and store them as records."""

import heapq
import math
import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from pipeline.execute.stopping import Stopped
from pipeline.execute.units import Cell, Computer, Span
from pipeline.grid import CHUNK_CELLS, boxes_of
from pipeline.group import Group
from pipeline.plan.jobs import Job, Piece
from pipeline.store.backends import Folder
from pipeline.store.index import Extent, Stored
from pipeline.store.records import Part, write_record
from ruinkernels.core.cells import Cells, Status, failed_cells
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO

STORING_SECONDS = 5.0  # a task that takes longer than planned stores its work so often
SLOWEST_KEPT = 3  # calls of one task


@dataclass
class Outcome:
    """What a compute task hands on: its records, and where its time went."""

    stored: Stored = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)  # by method
    slow_calls: dict[Span, float] = field(default_factory=dict)
    spent: dict[Cell, float] = field(default_factory=dict)  # of the time limit

    @classmethod
    def joined(cls, *outcomes: "Outcome") -> "Outcome":
        whole = cls(seconds=defaultdict(float))
        for each in outcomes:
            whole.stored |= each.stored
            whole.slow_calls |= each.slow_calls
            whole.spent |= each.spent
            for method, seconds in each.seconds.items():
                whole.seconds[method] += seconds
        return whole


def _revised(group: Group, axes: dict[str, Array]) -> tuple[str, ...]:
    return tuple(
        name
        for name in group.method.revised
        if name in axes and not group.model.axis(name).is_default(axes[name])
    )


def parts_of(piece: Piece, cells: Cells) -> list[Part]:
    """Return the piece's cells as parts of a record. This sets the shape of `cells`.

    Scenarios are stored by their values, with a part for each choice of entries and of pricing.
    """
    cells.shape, group, axes = piece.shape, piece.group, piece.axes
    if not group.scenarios:
        return [Part(group.key, piece.block, axes, cells, _revised(group, axes))]
    scenarios, parts = group.scenarios.at(axes[SCENARIO]), []
    for rows in scenarios.alike(free=scenarios.numbers):
        key, listed = group.plain[scenarios.choices[rows[0]]].key, scenarios.stated(rows)
        own = axes | {SCENARIO: np.arange(len(rows), dtype=float)}
        revised = _revised(group, axes | listed)
        parts.append(Part(key, piece.block, own, cells.taken(rows), revised, listed))
    return parts


def failure(piece: Piece, reason: str) -> list[Part]:
    """Return parts that mark every cell of the piece as failed for this reason."""
    return parts_of(piece, failed_cells((), reason))


def store(records: Folder, parts: list[Part], failed: bool = False) -> Stored:
    """Write the parts as one record, if there are any, and return its extent by its name."""
    return {write_record(records, parts, failed=failed): Extent.of(parts)} if parts else {}


class _Recorder:
    """Collects a task's results, and writes them as records.

    A record holds about one chunk of cells, so that no reader needs more memory than that. Failed
    cells get records of their own, which the next run deletes.
    """

    def __init__(self, records: Folder) -> None:
        self.records = records
        self.stored: Stored = {}
        self._done: list[Part] = []
        self._failed: list[Part] = []
        self._cells, self._due = 0, time.monotonic() + STORING_SECONDS

    def _enter(self, piece: Piece, cells: Cells, new: Array) -> None:
        """Make parts of the piece's `new` cells."""
        has_failed = cells["status"] == Status.FAILED
        if new.all() and not has_failed.any():
            self._done += parts_of(piece, cells)
            return
        for parts, mask in ((self._failed, new & has_failed), (self._done, new & ~has_failed)):
            for index in boxes_of(mask):
                parts += parts_of(piece.part(index), cells.select(np.ix_(*index)))

    def compute(self, piece: Piece, computer: Computer) -> None:
        """Compute a piece and keep its cells, even if it is stopped midway."""
        if self._cells + piece.cells > CHUNK_CELLS:
            self.write()
        self._cells += piece.cells
        cells, new = Cells(piece.shape), np.zeros(piece.shape, dtype=bool)
        try:
            for index, found in computer.each_unit(piece):
                if found.shape == cells.shape:  # its arrays stay as compact as the method made them
                    cells = found
                else:
                    cells.put(index, found)
                new[index] = True
                if time.monotonic() > self._due:
                    self._enter(piece, cells, new)
                    self.write()
                    new[...] = False
        finally:
            self._enter(piece, cells, new)

    def write(self) -> None:
        self.stored |= store(self.records, self._done)
        self.stored |= store(self.records, self._failed, failed=True)
        self._done, self._failed = [], []
        self._cells, self._due = 0, time.monotonic() + STORING_SECONDS


def run_job(
    records: Folder, job: Job, time_limit: float = math.inf, spent: dict[Cell, float] | None = None
) -> Outcome:
    """Compute a job and store its results. `spent` is what earlier rounds took of the limit."""
    recorder, computer = _Recorder(records), Computer(time_limit, spent)
    seconds: dict[str, float] = defaultdict(float)
    try:
        for piece in job:
            before = computer.seconds
            recorder.compute(piece, computer)
            seconds[piece.group.choice.name] += computer.seconds - before
    except Stopped:
        recorder.write()
        raise
    recorder.write()
    slowest = heapq.nlargest(SLOWEST_KEPT, computer.slow_calls.items(), key=lambda call: call[1])
    return Outcome(recorder.stored, seconds, dict(slowest), computer.spent)
