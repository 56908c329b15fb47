"""The graph from the compute tasks to the sealed cube, in an order in which needs come first.

    compute -> assemble -> compare -> summarise -> merge -> reasons -> recode -> seal

A column is the chunks of all methods at the same points. A strip is one method's chunks in a few
neighbouring columns, or several methods' where they share chunks.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from pipeline.answers.findings.wording import Finding, merged
from pipeline.cube.assemble import Contents
from pipeline.cube.chunks import Chunk, Staging
from pipeline.cube.derived import DerivedArray
from pipeline.cube.format import chunk_of
from pipeline.cube.metadata import start_cube
from pipeline.cube.relative_errors import Reference
from pipeline.execute.executor import Node
from pipeline.graph import tasks
from pipeline.graph.computing import Computing, are_many
from pipeline.grid import METHOD_DIMENSION, Box, Grid, slices, tiles
from pipeline.plan.planner import TASKS_PER_WORKER
from pipeline.store.catalog import Catalog

LONGEST_STRIP = 16  # chunks, which take about half a second to write
FAN_IN = 8  # of the tree that merges findings


class _Tree:
    """A tree of merge tasks. It grows as the leaves come, so that few results wait at a time."""

    def __init__(self) -> None:
        self._levels: dict[int, list[str]] = defaultdict(list)
        self._numbers = itertools.count()

    def add(self, key: str, level: int = 0) -> Iterator[Node]:
        self._levels[level].append(key)
        if len(self._levels[level]) == FAN_IN:
            needs = tuple(self._levels.pop(level))
            node = Node(f"merge-{next(self._numbers)}", merged, needs, is_last_use=True)
            yield node
            yield from self.add(node.key, level + 1)

    def tops(self) -> tuple[str, ...]:
        """Return the keys that are not merged yet, in the order of their leaves."""
        levels = sorted(self._levels, reverse=True)
        return tuple(key for level in levels for key in self._levels[level])


class CubeGraph:
    """The graph that builds a cube. Its results appear as attributes while it runs."""

    def __init__(
        self, grid: Grid, catalog: Catalog, computing: Computing, staging: Staging
    ) -> None:
        self.grid, self.catalog, self.computing, self.staging = grid, catalog, computing, staging
        self.findings: list[Finding] = []
        self._methods = [span for (span,) in tiles(grid.shape[:1], grid.chunks[:1])]
        label = grid.sweep.exact_label
        self._exact = None if label is None else list(grid.sweep.methods).index(label)
        self._tree = _Tree()
        self._strips: dict[str, list[Chunk]] = {}
        self._writers: list[str] = []  # the keys of all tasks that write chunks

    def _reference(self, column: Box) -> Reference | None:
        if self._exact is None:
            return None
        place, row = divmod(self._exact, self.grid.chunks[0])
        return Reference(chunk_of(self.grid, (self._methods[place], *column)), row)

    def _labelled(self, box: Box) -> tasks.Labelled:
        grid, sweep = self.grid, self.grid.sweep
        spans = zip(grid.coordinates.items(), slices(box), strict=True)
        values = {name: x[span] for (name, x), span in grid.on_dimensions(spans)}
        labels = values.pop(METHOD_DIMENSION).tolist()
        kinds: dict[str, str] = {x: sweep.method(sweep.methods[x]).kind for x in labels}
        for name in values.keys() & {axis.name for axis in sweep.model.axes if axis.integer}:
            values[name] = values[name].astype(int)
        return tasks.Labelled(chunk_of(grid, box), self._reference(box[1:]), kinds, values)

    def _assembling(self, strip: str, boxes: list[Box]) -> Iterator[Node]:
        grid, computing = self.grid, self.computing
        contents = [Contents.of(grid, box, self.catalog) for box in boxes]
        jobs = {
            job
            for box, each in zip(boxes, contents, strict=True)
            for member in each.members
            for job in computing.plan.feeders.get((member.key, grid.tile_of(box)), ())
        }
        yield from computing.nodes(sorted(jobs))
        call = partial(tasks.assemble_strip, self.staging, self.catalog.records, contents)
        yield Node(f"assemble-{strip}", call, tuple(map(computing.key, sorted(jobs))))
        self._strips[strip] = [each.chunk for each in contents]
        self._writers.append(f"assemble-{strip}")

    def _judging(self, strip: str, boxes: list[Box], exact_strip: str) -> Iterator[Node]:
        labelled = [self._labelled(box) for box in boxes]
        needs = [f"assemble-{name}" for name in dict.fromkeys((strip, exact_strip))]
        if pairs := [(each.chunk, each.reference) for each in labelled if each.reference]:
            call = partial(tasks.compare_strip, self.staging, pairs)
            yield Node(f"compare-{strip}", call, tuple(needs))
            needs.append(f"compare-{strip}")
            self._writers.append(f"compare-{strip}")
        summarise = partial(tasks.summarise_strip, self.staging, labelled)
        yield Node(f"summarise-{strip}", summarise, tuple(needs))
        yield from self._tree.add(f"summarise-{strip}")

    def _columns(self, number: int, columns: list[Box]) -> Iterator[Node]:
        strips = {
            f"{number}.{place}": [(methods, *column) for column in columns]
            for place, methods in enumerate(self._methods)
        }
        for strip, boxes in strips.items():
            yield from self._assembling(strip, boxes)
        for strip, boxes in strips.items():
            exact = (
                strip if self._exact is None else f"{number}.{self._exact // self.grid.chunks[0]}"
            )
            yield from self._judging(strip, boxes, exact)

    def _deriving(self) -> Iterator[Node]:
        for derived in self.grid.sweep.model.derived:
            array = DerivedArray(self.grid, derived)
            for box in tiles(array.shape, array.chunks):
                chunk = array.chunk_of(box)
                key = f"derive-{array.name}.{chunk.name}"
                call = partial(tasks.derive, self.staging, chunk, array.on(box))
                yield Node(key, call, holds_gil=are_many(self.grid.scenarios))
                self._writers.append(key)

    def nodes(self, workers: int) -> Iterator[Node]:
        grid, staging = self.grid, self.staging
        layout = start_cube(staging, grid)
        columns = list(tiles(grid.shape[1:], grid.chunks[1:]))
        even_share = len(columns) * len(self._methods) / (TASKS_PER_WORKER * workers)
        length = min(math.ceil(even_share), LONGEST_STRIP)
        for number, start in enumerate(range(0, len(columns), length)):
            yield from self._columns(number, columns[start : start + length])
        yield from self._deriving()
        yield Node("findings", merged, self._tree.tops(), partial(setattr, self, "findings"))
        yield Node("reasons", tasks.reasons_of, ("findings",))
        for strip, chunks in self._strips.items():
            call = partial(tasks.recode_strip, staging, chunks)
            yield Node(f"recode-{strip}", call, (f"assemble-{strip}", "reasons"))
            self._writers.append(f"recode-{strip}")
        needs = ("findings", "reasons", *self._writers)
        yield Node("seal", partial(tasks.seal_cube, staging, layout), needs)
