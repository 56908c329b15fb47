"""Which stored parts fall where in a grid."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipeline.grid import Box, Grid, shape_of
from pipeline.group import Group
from pipeline.store.alignment import aligned
from pipeline.store.backends import Folder
from pipeline.store.records import FAILED, SUFFIX, DamagedRecord, Part, read_record
from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block, Precision, Settled
from ruinkernels.sampling.tally import Tally

READERS = 4  # threads, which mostly wait for the disk or the object store
RECORDS_KEPT = 8


class Match(NamedTuple):
    """Along one axis: the places in a part, and the same values' places in a tile of the grid."""

    source: slice | Array
    target: slice | Array


@dataclass(frozen=True, slots=True)
class _Placement:
    record: str
    part: int
    matches: tuple[Match, ...]


def _compact(index: Array) -> slice | Array:
    contiguous = index[-1] - index[0] + 1 == len(index)
    return slice(int(index[0]), int(index[-1]) + 1) if contiguous else index


def _outer(index: Iterable[Any]) -> tuple[Any, ...]:
    """An index for the product of these places; a view where all are slices."""
    index = tuple(index)
    if sum(not isinstance(part, slice) for part in index) <= 1:
        return index
    return np.ix_(*(np.r_[part] for part in index))


class Catalog:
    def __init__(self, grid: Grid, records: Folder) -> None:
        self.grid, self.records = grid, records
        self.damaged: list[str] = []
        self.used: set[str] = set()
        self.reasons: set[str] = set()
        self._seen: set[str] = set()
        self._groups = {group.key for group in grid.groups.values()}
        self._defaults = {
            axis.name: axis.default for axis in grid.sweep.model.axes if axis.default is not None
        }
        self._placements: dict[tuple[Any, ...], list[_Placement]] = defaultdict(list)
        self._matches: dict[tuple[str, bytes], dict[int, Match]] = {}
        self._read = lru_cache(maxsize=RECORDS_KEPT)(self._usable_parts)

    def _usable_parts(self, name: str) -> list[Part]:
        """Those of the grid's groups, on the grid's axes."""
        axes = list(self.grid.sweep.numbers)
        ours = (part for part in read_record(self.records, name) if part.group in self._groups)
        return [usable for part in ours if (usable := aligned(part, axes, self._defaults))]

    def scan(self, failures: bool) -> None:
        """Verify and enter the records not seen yet; with `failures`, those of failed units too."""
        names = [name for name in self.records.names() if name.endswith(SUFFIX)]
        names = [n for n in names if n not in self._seen and (failures or not n.startswith(FAILED))]
        with ThreadPoolExecutor(READERS) as pool:
            for start in range(0, len(names), READERS):
                some = names[start : start + READERS]
                for name, parts in zip(some, pool.map(self._verified, some), strict=True):
                    for number, part in enumerate(parts):
                        self._enter(name, number, part)

    def _verified(self, name: str) -> list[Part]:
        try:
            parts = self._usable_parts(name)
        except (DamagedRecord, FileNotFoundError):
            self.damaged.append(name)
            return []
        self._seen.add(name)
        return parts

    def _match(self, axis: str, values: Array, chunk: int) -> dict[int, Match]:
        """By the start of each chunk that holds some of these values."""
        key = axis, values.tobytes()
        if key not in self._matches:
            wanted = self.grid.sweep.numbers[axis]
            target = np.minimum(np.searchsorted(wanted, values), len(wanted) - 1)
            source = np.flatnonzero(wanted[target] == values)
            starts = target[source] // chunk * chunk
            self._matches[key] = {
                int(start): Match(
                    _compact(source[starts == start]),
                    _compact(target[source[starts == start]] - start),
                )
                for start in np.unique(starts)
            }
        return self._matches[key]

    def _enter(self, name: str, number: int, part: Part) -> None:
        by_axis = [
            self._match(*axis, chunk)
            for axis, chunk in zip(part.axes.items(), self.grid.numeric_chunks, strict=True)
        ]
        for corner in itertools.product(*by_axis):
            matches = tuple(chunks[start] for chunks, start in zip(by_axis, corner, strict=True))
            self._placements[part.group, part.block, corner].append(
                _Placement(name, number, matches)
            )
            self.used.add(name)
            self.reasons.update(part.cells.reasons)

    def _within(self, group: Group, block: Block | None, tile: Box) -> list[_Placement]:
        """Failures first, so that a success lies over them; else in an order free of timing."""
        found = self._placements.get((group.key, block, tuple(span.start for span in tile)), [])
        return sorted(found, key=lambda p: (not p.record.startswith(FAILED), p.record, p.part))

    def missing(self, group: Group, block: Block | None, tile: Box) -> Array:
        mask = np.ones(shape_of(tile), dtype=bool)
        for placement in self._within(group, block, tile):
            mask[_outer(match.target for match in placement.matches)] = False
        return mask

    def gather(self, group: Group, block: Block | None, tile: Box) -> Cells:
        """The stored values or tallies of a tile, pending where there are none."""
        cells = Cells(shape_of(tile), {"status": np.array(Status.PENDING, dtype=np.int8)})
        for placement in self._within(group, block, tile):
            stored = self._read(placement.record)[placement.part].cells
            part = stored.select(_outer(match.source for match in placement.matches))
            if part.shape == cells.shape:
                cells = stored if stored.shape == cells.shape else part
                cells = Cells(cells.shape, dict(cells.data), list(cells.reasons))
            else:
                cells.put(_outer(match.target for match in placement.matches), part)
        return cells

    def settle(self, group: Group, tile: Box, precision: Precision) -> Settled:
        return precision.settle(
            shape_of(tile), lambda block: Tally.of(self.gather(group, block, tile))
        )
