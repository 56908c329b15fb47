"""What a compute task does: work out a job's units, and store them as records."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.execute.stopping import Stopped, checkpoint
from pipeline.grid import CHUNK_CELLS
from pipeline.plan.jobs import Job, Piece
from pipeline.store.backends import Folder
from pipeline.store.index import Extent, Stored
from pipeline.store.records import Part, write_record
from ruinkernels.compiled.jit import working_time
from ruinkernels.core.axes import units
from ruinkernels.core.cells import Cells, Status
from ruinkernels.sampling.blocks import run_block

LONGEST_REASON = 200  # characters; the cube's attributes list every reason


def units_of(piece: Piece) -> Iterator[tuple[tuple[slice, ...], Piece]]:
    seconds, whole = piece.seconds / piece.units, piece.axes
    for index in units(whole, piece.group.method.inner):
        axes = {name: whole[name][part] for name, part in zip(whole, index, strict=True)}
        yield index, piece.on(axes, seconds)


def _part(piece: Piece, cells: Cells) -> Part:
    cells.shape = piece.shape
    group = piece.group
    revised = tuple(
        name
        for name in group.method.revised
        if name in piece.axes and not group.model.axis(name).is_default(piece.axes[name])
    )
    return Part(group.key, piece.block, piece.axes, cells, revised)


def failure(piece: Piece, reason: str) -> Part:
    cells = Cells(())
    cells.mark(True, Status.FAILED, " ".join(reason.split())[:LONGEST_REASON])
    return _part(piece, cells)


def _compute(unit: Piece) -> Cells:
    checkpoint()
    group, start = unit.group, working_time()
    problem, options = group.problem(unit.axes), group.choice.options
    cells: Cells
    if unit.block:
        cells = run_block(group.method, problem, options, group.seed, unit.block, checkpoint)
    else:
        cells = group.method.solve(problem, options, group.tolerance)
    cells.data["seconds"] = np.array((working_time() - start) / math.prod(problem.shape))
    return cells


def _attempt(unit: Piece) -> tuple[Part, bool]:
    """The unit's results or its failure, and whether it succeeded."""
    try:
        return _part(unit, _compute(unit)), True
    except Exception as error:  # one unit must not take the others with it
        return failure(unit, f"{type(error).__name__}: {error}"), False


def run_piece(piece: Piece, done: list[Part], failed: list[Part]) -> None:
    """Adds to the two lists, even if it is stopped midway."""
    finished: list[tuple[tuple[slice, ...], Part]] = []
    try:
        for index, unit in units_of(piece):
            part, succeeded = _attempt(unit)
            if succeeded:
                finished.append((index, part))
            else:
                failed.append(part)
    finally:
        if len(finished) == piece.units > 1:
            whole = _part(piece, Cells(()))
            for index, part in finished:
                whole.cells.put(index, part.cells)
            done.append(whole)
        else:
            done.extend(part for _, part in finished)


def cells_of(piece: Piece) -> Cells:
    """Its results and its failures together, without storing them."""
    cells = Cells(piece.shape)
    for index, unit in units_of(piece):
        part, _ = _attempt(unit)
        cells.put(index, part.cells)
    return cells


def store(records: Folder, parts: list[Part], failed: bool = False) -> Stored:
    return {write_record(records, parts, failed=failed): Extent.of(parts)} if parts else {}


def run_job(records: Folder, job: Job) -> Stored:
    """A record for about each chunk's worth of cells, so that no reader needs more memory."""
    stored: Stored = {}
    done: list[Part] = []
    failed: list[Part] = []
    cells = 0
    try:
        for piece in job:
            if cells + piece.cells > CHUNK_CELLS:
                stored |= store(records, done)
                done, cells = [], 0
            run_piece(piece, done, failed)
            cells += piece.cells
    except Stopped:
        store(records, done)
        raise
    return stored | store(records, done) | store(records, failed, failed=True)
