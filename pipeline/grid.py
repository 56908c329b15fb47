"""The geometry of a sweep's cube: its dimensions, its chunks, and boxes within them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.group import Group
from ruinkernels.floats import Array
from sweeps import Sweep

CHUNK_CELLS = 2**18
METHOD_DIMENSION = "method_name"  # `method` is a keyword of xarray's `sel`

Box = tuple[range, ...]


def chunk_shape(shape: tuple[int, ...], cells: int = CHUNK_CELLS) -> tuple[int, ...]:
    """Whole along the last dimensions, which one solve or one path serves."""
    chunks = []
    for length in reversed(shape):
        pieces = math.ceil(length / max(cells, 1))
        chunks.append(math.ceil(length / pieces))
        cells = cells // length if pieces == 1 else 1
    return tuple(reversed(chunks))


def tiles(shape: tuple[int, ...], chunks: tuple[int, ...]) -> Iterator[Box]:
    spans = (
        [range(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, chunks, strict=True)
    )
    return itertools.product(*spans)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(map(len, box))


def slices(box: Box, within: Box | None = None) -> tuple[slice, ...]:
    origin = [span.start for span in within] if within else [0] * len(box)
    return tuple(slice(span.start - o, span.stop - o) for span, o in zip(box, origin, strict=True))


def boxes_of(mask: Array) -> Iterator[tuple[Array, ...]]:
    """Disjoint products of index sets that cover the true cells, as long as they can be."""
    if mask.all():
        yield tuple(np.arange(length) for length in mask.shape)
        return
    patterns: dict[bytes, list[int]] = {}
    for index in np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1)).tolist():
        patterns.setdefault(mask[index].tobytes(), []).append(index)
    for rows in patterns.values():
        for rest in boxes_of(mask[rows[0]]):
            yield np.array(rows), *rest


class Grid:
    """Dimensions run: method, the labelled axis, then every numeric axis in the model's order."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.coordinates: dict[str, Array] = {
            METHOD_DIMENSION: np.array(list(sweep.methods)),
            sweep.labelled_axis: np.array(list(sweep.entries)),
            **sweep.numbers,
        }
        self.shape = tuple(map(len, self.coordinates.values()))
        self.chunks = chunk_shape(self.shape)
        self.groups = [
            [
                Group(
                    sweep.model_name,
                    choice,
                    sweep.labelled_axis,
                    entry.value,
                    sweep.seed,
                    sweep.tolerance,
                )
                for entry in sweep.entries.values()
            ]
            for choice in sweep.methods.values()
        ]

    def numeric_tiles(self) -> Iterator[Box]:
        return tiles(self.shape[2:], self.chunks[2:])

    def values(self, index: tuple[Any, ...]) -> dict[str, Array]:
        numbers = self.sweep.numbers
        return {name: numbers[name][part] for name, part in zip(numbers, index, strict=True)}

    def is_dimension(self, name: str) -> bool:
        return name == METHOD_DIMENSION or name in self.sweep.named
