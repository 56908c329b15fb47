"""The geometry of a sweep's cube: its dimensions, its chunks, and boxes within them.

A chunk is the box that one Zarr file holds. A tile is its numeric part, which is what one group has
in it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from pipeline.group import Group
from pipeline.scenario_values import ScenarioValues
from ruinkernels.floats import Array
from sweeps import Sweep
from sweeps.sweep import SCENARIO

CHUNK_CELLS = 2**18  # 2 MB of one variable
METHOD_DIMENSION = "method_name"  # `method` is a keyword of xarray's `sel`

Box = tuple[range, ...]  # a span of places along each axis
Labels = tuple[str, ...]
T = TypeVar("T")


def chunk_shape(shape: tuple[int, ...], cells: int = CHUNK_CELLS) -> tuple[int, ...]:
    """Return a chunk shape of at most `cells` cells.

    It keeps the last dimensions whole where it can, because one solve or one path serves them.
    """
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
    """Yield disjoint products of index sets that cover the true cells, each as long as can be."""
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
    """The axes of a cube: the method, the labelled axes, any scenarios, then the numeric axes."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        labels: dict[str, dict[str, Any]] = {
            METHOD_DIMENSION: sweep.methods,
            **sweep.crossed_entries,
        }
        self.scenarios = ScenarioValues.of(sweep)
        # What the planner cuts and the records cover. A scenario is its index here.
        self.numbers = ({SCENARIO: self.scenarios.places} if self.scenarios else {}) | sweep.numbers
        self.coordinates: dict[str, Array] = {
            **{name: np.array(list(labelled)) for name, labelled in labels.items()},
            **({SCENARIO: sweep.scenarios.names} if sweep.scenarios else {}),
            **sweep.numbers,
        }
        self.shape = tuple(map(len, self.coordinates.values()))
        self.chunks = chunk_shape(self.shape)
        self._first_numeric = len(labels)
        self.numeric_chunks = self.chunks[self._first_numeric :]
        # A key is the method's label and then the entries'. The order is law by law, so that a
        # law's tables stay cached.
        self.groups: dict[Labels, Group] = {
            (method, *entries): self._group(method, entries)
            for entries in itertools.product(*sweep.crossed_entries.values())
            for method in sweep.methods
        }

    def _group(self, method: str, labels: Labels) -> Group:
        sweep = self.sweep
        entries = {
            axis: sweep.entries[axis][label].held
            for axis, label in zip(sweep.crossed_entries, labels, strict=True)
        }
        choice = sweep.methods[method]
        return Group(sweep.model_name, choice, entries, sweep.seed, sweep.tolerance, self.scenarios)

    def groups_of(self, method: str) -> list[Group]:
        return [group for labels, group in self.groups.items() if labels[0] == method]

    def groups_in(self, box: Box) -> Iterator[tuple[tuple[int, ...], Group]]:
        """Yield each group in a box of the whole cube, with its place in that box."""
        spans = box[: self._first_numeric]
        labels = [
            values[part].tolist()
            for values, part in zip(self.coordinates.values(), slices(spans), strict=False)
        ]
        groups = (self.groups[key] for key in itertools.product(*labels))
        return zip(np.ndindex(shape_of(spans)), groups, strict=True)

    def tile_of(self, box: Box) -> Box:
        """Return the numeric part of a box of the whole cube."""
        return box[self._first_numeric :]

    def numeric_tiles(self) -> Iterator[Box]:
        return tiles(self.shape[self._first_numeric :], self.numeric_chunks)

    def values(self, index: tuple[Any, ...]) -> dict[str, Array]:
        numbers = self.numbers
        return {name: numbers[name][part] for name, part in zip(numbers, index, strict=True)}

    def is_dimension(self, name: str) -> bool:
        """Return whether an axis is a dimension of the cube. Any other is a scalar coordinate."""
        return name == METHOD_DIMENSION or name in self.sweep.named

    def on_dimensions(self, items: Iterable[T], axes: Iterable[str] | None = None) -> tuple[T, ...]:
        """Return the items, given one for each axis, whose axes are dimensions of the cube."""
        pairs = zip(items, self.coordinates if axes is None else axes, strict=True)
        return tuple(item for item, name in pairs if self.is_dimension(name))

    @property
    def dimensions(self) -> list[str]:
        return list(self.on_dimensions(self.coordinates))
