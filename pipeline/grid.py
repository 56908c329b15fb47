"""The geometry of a sweep's cube: its dimensions, its chunks, and boxes within them.

A chunk is the box that one Zarr file holds. A tile is its numeric part, which is what one group has
in it.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.group import Group
from ruinkernels.floats import Array
from sweeps import Sweep

CHUNK_CELLS = 2**18  # 2 MB of one variable
METHOD_DIMENSION = "method_name"  # `method` is a keyword of xarray's `sel`

Box = tuple[range, ...]  # a span of places along each axis
Labels = tuple[str, ...]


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
    """Dimensions run: the method, the labelled axes, then the numeric axes in the model's order."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        labels: dict[str, dict[str, Any]] = {METHOD_DIMENSION: sweep.methods, **sweep.entries}
        self.coordinates: dict[str, Array] = {
            **{name: np.array(list(labelled)) for name, labelled in labels.items()},
            **sweep.numbers,
        }
        self.shape = tuple(map(len, self.coordinates.values()))
        self.chunks = chunk_shape(self.shape)
        self._first_numeric = len(labels)
        self.numeric_chunks = self.chunks[self._first_numeric :]
        # By the method's label and then the entries'; law by law, so that its tables stay cached.
        self.groups: dict[Labels, Group] = {
            (method, *entries): self._group(method, entries)
            for entries in itertools.product(*sweep.entries.values())
            for method in sweep.methods
        }

    def _group(self, method: str, labels: Labels) -> Group:
        sweep = self.sweep
        entries = {
            axis: sweep.entries[axis][label].value
            for axis, label in zip(sweep.entries, labels, strict=True)
        }
        return Group(sweep.model_name, sweep.methods[method], entries, sweep.seed, sweep.tolerance)

    def groups_of(self, method: str) -> list[Group]:
        return [group for labels, group in self.groups.items() if labels[0] == method]

    def groups_in(self, box: Box) -> Iterator[tuple[tuple[int, ...], Group]]:
        """Each group of a box of the whole cube, with its place in that box."""
        spans = box[: self._first_numeric]
        labels = [
            values[part].tolist()
            for values, part in zip(self.coordinates.values(), slices(spans), strict=False)
        ]
        groups = (self.groups[key] for key in itertools.product(*labels))
        return zip(np.ndindex(shape_of(spans)), groups, strict=True)

    def tile_of(self, box: Box) -> Box:
        """The numeric part of a box of the whole cube."""
        return box[self._first_numeric :]

    def numeric_tiles(self) -> Iterator[Box]:
        return tiles(self.shape[self._first_numeric :], self.numeric_chunks)

    def values(self, index: tuple[Any, ...]) -> dict[str, Array]:
        numbers = self.sweep.numbers
        return {name: numbers[name][part] for name, part in zip(numbers, index, strict=True)}

    def is_dimension(self, name: str) -> bool:
        return name == METHOD_DIMENSION or name in self.sweep.named
