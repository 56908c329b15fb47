"""What is missing from a result folder, cut and packed into tasks of about a second."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pipeline.grid import CHUNK_CELLS, Box, Grid, Group, boxes_of, slices
from pipeline.store.catalog import Catalog
from ruinkernels.checks import Array
from ruinkernels.sampling.blocks import Block, blocks

PIECE_SECONDS = 0.5
TASK_SECONDS = 2.0
CALL_SECONDS = 1e-4
LARGE_CELLS, VAST_CELLS, VAST_SECONDS = 10**4, 10**9, 1e5
# Records and cube together, before compression.
BYTES_PER_CELL = {"exact": 80, "estimator": 120}
BYTES_PER_FORMULA_CELL = 30


@dataclass(frozen=True, slots=True)
class Piece:
    """A box of parameter values to compute for one group; for an estimator, one block of it."""

    group: Group
    block: Block | None
    axes: dict[str, Array]
    seconds: float

    @property
    def cells(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def units(self) -> int:
        inner = self.group.method.inner
        return math.prod(len(values) for name, values in self.axes.items() if name not in inner)


Job = list[Piece]  # what one task computes and stores as one record


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    missing: Counter[str] = field(default_factory=Counter)  # cells, by method label
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # an estimate
    units: int = 0
    disk_bytes: int = 0

    @property
    def total_seconds(self) -> float:
        return sum(self.seconds.values())


def _cost(grid: Grid, group: Group, box: Box) -> tuple[int, float]:
    """The number of calls in a box, and a call's or a replication's seconds, from two corners."""
    method, axes = group.method, grid.values(slices(box))
    calls = math.prod(len(values) for name, values in axes.items() if name not in method.inner)
    costs = []
    for corner in [slice(0, 1), slice(-1, None)][: min(calls, 2)]:
        try:
            with np.errstate(all="ignore"):
                problem = group.problem(
                    {k: v if k in method.inner else v[corner] for k, v in axes.items()}
                )
                costs.append(float(method.cost(problem)) if method.applies(problem) else 0.0)
        except Exception:  # the unit itself will fail, and say why
            costs.append(0.0)
    return calls, float(np.nan_to_num(np.mean(costs), posinf=1e6))


def _halves(box: Box, axis: int) -> tuple[Box, Box]:
    before, span, after, middle = box[:axis], box[axis], box[axis + 1 :], len(box[axis]) // 2
    return (*before, span[:middle], *after), (*before, span[middle:], *after)


def _pieces(
    grid: Grid, group: Group, tile: Box, needed: dict[Block | None, Array]
) -> Iterator[Piece]:
    """The cuts do not depend on what is stored, so a resumed run makes the same calls."""
    method, names = group.method, list(grid.sweep.numbers)
    cost = cache(lambda box: _cost(grid, group, box))

    def seconds(box: Box, block: Block | None) -> float:
        calls, each = cost(box)
        size = block[1] - block[0] if block else 1
        return calls * (each * size + CALL_SECONDS * (1 + size * (each > 0) / 5000))

    def cut(box: Box, block: Block | None) -> Iterator[Piece]:
        mask = needed[block][slices(box, tile)]
        if not mask.any():
            return
        whole = seconds(box, block)
        axes = [i for i, name in enumerate(names) if len(box[i]) > 1 and name not in method.joint]
        axes.sort(key=lambda i: names[i] in method.inner)
        for axis in axes if whole > PIECE_SECONDS else []:
            halves, shared = _halves(box, axis), names[axis] in method.inner
            if not shared or sum(seconds(half, block) for half in halves) < 1.1 * whole:
                for half in halves:
                    yield from cut(half, block)
                return
        for index in boxes_of(mask):
            values = grid.values(
                tuple(part + span.start for part, span in zip(index, box, strict=True))
            )
            share = math.prod(
                len(i) / len(span)
                for i, span, name in zip(index, box, names, strict=True)
                if name not in method.inner
            )
            yield Piece(group, block, values, whole * share)

    for block in needed:
        yield from cut(tile, block)


def _needed(catalog: Catalog, group: Group, tile: Box) -> dict[Block | None, Array]:
    precision = catalog.grid.sweep.precision
    if group.method.kind != "estimator":
        masks: dict[Block | None, Array] = {None: catalog.missing(group, None, tile)}
    elif precision.rel_halfwidth:
        masks = dict(catalog.settle(group, tile, precision)[1].items())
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
    for column in zip(*grid.groups, strict=True):  # law by law, so that its tables stay cached
        for label, group in zip(grid.sweep.methods, column, strict=True):
            for tile in grid.numeric_tiles():
                needed = _needed(catalog, group, tile)
                if not needed:
                    continue
                plan.missing[label] += int(np.logical_or.reduce(list(needed.values())).sum())
                if group.key in planned:  # the same work under another label
                    continue
                for piece in _pieces(grid, group, tile, needed):
                    pieces.append(piece)
                    plan.seconds[label] += piece.seconds
                    plan.units += piece.units
                    plan.disk_bytes += piece.cells * BYTES_PER_CELL.get(
                        group.method.kind, BYTES_PER_FORMULA_CELL
                    )
            planned.add(group.key)
    plan.jobs = _pack(pieces, min(max(plan.total_seconds / (16 * workers), 0.05), TASK_SECONDS))
    return plan


def forecast(grid: Grid) -> Plan | None:
    """For a sweep so large that planning it takes minutes: its whole cost, from a few samples.

    The result has no jobs, and counts stored work as missing.
    """
    sweep, plan = grid.sweep, Plan()
    if sweep.cells < LARGE_CELLS:
        return None
    each, tile = sweep.cells // len(sweep.methods), next(grid.numeric_tiles())
    for label, groups in zip(sweep.methods, grid.groups, strict=True):
        kind, some = groups[0].method.kind, groups[:: math.ceil(len(groups) / 3)]
        calls, seconds = np.mean([_cost(grid, group, tile) for group in some], axis=0)
        calls *= each / math.prod(map(len, tile))
        size = sweep.precision.rounds()[0][-1][1] if kind == "estimator" else 1
        plan.missing[label], plan.seconds[label] = each, calls * (seconds * size + CALL_SECONDS)
        plan.units += round(calls)
        plan.disk_bytes += each * BYTES_PER_CELL.get(kind, BYTES_PER_FORMULA_CELL)
    vast = plan.total_seconds > VAST_SECONDS or sweep.cells > VAST_CELLS
    return plan if vast else None
