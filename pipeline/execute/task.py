"""What a task does: compute a job's units and store them as one record."""

import math
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from pipeline.errors import RunError
from pipeline.plan.jobs import Job, Piece
from pipeline.store.backends import Folder
from pipeline.store.records import Part, write_record
from pipeline.versions import installation
from ruinkernels.compiled.jit import compile_once_per_machine, working_time
from ruinkernels.core.axes import units
from ruinkernels.core.cells import Cells, Status
from ruinkernels.sampling.blocks import run_block

LONGEST_REASON = 200  # characters; the cube's attributes list every reason


class _Stopped(BaseException):
    pass


def units_of(piece: Piece) -> Iterator[tuple[tuple[slice, ...], Piece]]:
    seconds = piece.seconds / piece.units
    for index in units(piece.axes, piece.group.method.inner):
        axes = {
            name: values[part]
            for (name, values), part in zip(piece.axes.items(), index, strict=True)
        }
        yield index, replace(piece, axes=axes, seconds=seconds)


def _part(piece: Piece, cells: Cells) -> Part:
    cells.shape = tuple(map(len, piece.axes.values()))
    return Part(piece.group.key, piece.block, piece.axes, cells)


def failure(piece: Piece, reason: str) -> Part:
    cells = Cells(())
    cells.mark(True, Status.FAILED, " ".join(reason.split())[:LONGEST_REASON])
    return _part(piece, cells)


def _compute(unit: Piece, stop: threading.Event) -> Cells:
    def checkpoint() -> None:
        if stop.is_set():
            raise _Stopped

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


def _run_piece(piece: Piece, stop: threading.Event, done: list[Part], failed: list[Part]) -> None:
    finished: list[tuple[tuple[slice, ...], Part]] = []
    try:
        for index, unit in units_of(piece):
            try:
                finished.append((index, _part(unit, _compute(unit, stop))))
            except Exception as error:  # one unit must not take the others with it
                failed.append(failure(unit, f"{type(error).__name__}: {error}"))
    finally:
        if len(finished) == piece.units > 1:
            whole = _part(piece, Cells(()))
            for index, part in finished:
                whole.cells.put(index, part.cells)
            done.append(whole)
        else:
            done.extend(part for _, part in finished)


def run_job(records: Folder, job: Job, stop: threading.Event) -> None:
    """What is finished is stored even when `stop` is set midway."""
    done: list[Part] = []
    failed: list[Part] = []
    with suppress(_Stopped):
        for piece in job:
            _run_piece(piece, stop, done, failed)
    if done:
        write_record(records, done)
    if failed:
        write_record(records, failed, failed=True)


@cache
def _prepare_worker() -> None:
    threadpool_limits(1)  # BLAS gives other bits on more threads
    compile_once_per_machine()


def run_remote_job(records: Folder, job: Job, drivers: dict[str, str]) -> None:
    # A worker that joins late can take a task before the driver has asked it anything.
    if other := [name for name, version in installation().items() if version != drivers[name]]:
        cause = f"a worker on {socket.gethostname()} has another {other[0]} than the driver"
        raise RunError(cause, "install the same versions everywhere")
    _prepare_worker()
    run_job(records, job, threading.Event())
