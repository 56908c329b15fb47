"""What is missing from a result folder, cut and packed into tasks of about a second."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from pipeline.grid import CHUNK_CELLS, Box, Grid, boxes_of, slices
from pipeline.group import Group
from pipeline.plan.costs import BYTES_PER_CELL, BYTES_PER_FORMULA_CELL, CALL_SECONDS, cost_of
from pipeline.plan.jobs import Job, Piece, Plan
from pipeline.store.catalog import Catalog
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block, blocks

PIECE_SECONDS = 0.5
TASK_SECONDS = 2.0


def _halves(box: Box, axis: int) -> tuple[Box, Box]:
    before, span, after, middle = box[:axis], box[axis], box[axis + 1 :], len(box[axis]) // 2
    return (*before, span[:middle], *after), (*before, span[middle:], *after)


def _pieces(
    grid: Grid, group: Group, tile: Box, needed: dict[Block | None, Array]
) -> Iterator[Piece]:
    """The cuts do not depend on what is stored, so a resumed run makes the same calls."""
    method, names = group.method, list(grid.sweep.numbers)
    cost = cache(lambda box: cost_of(grid, group, box))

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
