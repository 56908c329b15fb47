"""Which stored parts fall where: in a whole grid for the planner, or in one chunk for its task."""

import itertools
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipeline.grid import Box, Grid, shape_of, slices
from pipeline.store.alignment import aligned, current
from pipeline.store.backends import Folder
from pipeline.store.index import Index, short_keys
from pipeline.store.records import FAILED, Origin, Part, read_record
from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block, Precision, Settled
from ruinkernels.sampling.tally import Tally

BYTES_KEPT = 2**28  # of records that have been read; far more than one chunk draws on at a time


class Region(NamedTuple):
    """Some groups on a product of numeric values, cut into tiles."""

    groups: dict[str, tuple[str, ...]]  # by key, the `revised` of each one's method
    numbers: dict[str, Array]
    tile_shape: tuple[int, ...]
    defaults: dict[str, float]  # of the model's axes

    @classmethod
    def of(cls, grid: Grid, box: Box | None = None) -> "Region":
        """Of the whole grid, or of one chunk."""
        axes = grid.sweep.model.axes
        defaults = {axis.name: axis.default for axis in axes if axis.default is not None}
        if box is None:
            groups = {group.key: group.method.revised for group in grid.groups.values()}
            return cls(groups, grid.sweep.numbers, grid.numeric_chunks, defaults)
        groups = {group.key: group.method.revised for _, group in grid.groups_in(box)}
        tile = grid.tile_of(box)
        return cls(groups, grid.values(slices(tile)), shape_of(tile), defaults)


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


def _corner(tile: Box) -> tuple[int, ...]:
    return tuple(span.start for span in tile)


class Catalog:
    def __init__(self, region: Region, records: Folder) -> None:
        self.region, self.records = region, records
        self.used: set[str] = set()
        self.origins: dict[str, Origin] = {}  # of the records that were read whole
        self._seen: set[str] = set()
        # By group and tile, then by block.
        self._placements: dict[Any, dict[Block | None, list[_Placement]]] = {}
        self._matches: dict[tuple[str, bytes], dict[int, Match]] = {}
        self._kept: OrderedDict[str, tuple[dict[int, Part], int]] = OrderedDict()
        self._bytes_kept = 0

    def scan(self, index: Index, failures: bool) -> None:
        """Enter the outlines of the records not seen yet; with `failures`, of failed units too."""
        groups = short_keys(self.region.groups)
        names = [
            name
            for name, extent in index.extents.items()
            if name not in self._seen
            and (failures or not name.startswith(FAILED))
            and extent.may_hold(groups, self.region.numbers)
        ]
        for name, parts in index.outlines(names):
            self._enter(name, self._usable(parts))

    def load(self, names: Iterable[str]) -> None:
        """Enter whole records. Raises `DamagedRecord`."""
        for name in names:
            self._enter(name, self._read(name))

    def _usable(self, parts: list[Part]) -> dict[int, Part]:
        """Those of the region's groups, on its axes, by their place in the record."""
        axes, groups, defaults = list(self.region.numbers), self.region.groups, self.region.defaults
        return {
            number: usable
            for number, part in enumerate(parts)
            if part.group in groups
            and (kept := current(part, groups[part.group], defaults))
            and (usable := aligned(kept, axes, defaults))
        }

    def _read(self, name: str) -> dict[int, Part]:
        if name not in self._kept:
            record = read_record(self.records, name)
            size = sum(x.nbytes for part in record.parts for x in part.cells.data.values())
            self.origins[name], self._kept[name] = record.origin, (self._usable(record.parts), size)
            self._bytes_kept += size
        self._kept.move_to_end(name)
        while self._bytes_kept > BYTES_KEPT and len(self._kept) > 1:
            _, (_, size) = self._kept.popitem(last=False)
            self._bytes_kept -= size
        parts, _ = self._kept[name]
        return parts

    def _match(self, axis: str, values: Array, chunk: int) -> dict[int, Match]:
        """By the start of each tile that holds some of these values."""
        key = axis, values.tobytes()
        if key not in self._matches:
            wanted = self.region.numbers[axis]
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

    def _enter(self, name: str, parts: dict[int, Part]) -> None:
        self._seen.add(name)
        for number, part in parts.items():
            by_axis = [
                self._match(axis, values, chunk)
                for (axis, values), chunk in zip(
                    part.axes.items(), self.region.tile_shape, strict=True
                )
            ]
            for corner in itertools.product(*by_axis):
                matches = tuple(tiles[start] for tiles, start in zip(by_axis, corner, strict=True))
                by_block = self._placements.setdefault((part.group, corner), defaultdict(list))
                by_block[part.block].append(_Placement(name, number, matches))
                self.used.add(name)

    def _within(self, group: str, block: Block | None, tile: Box) -> list[_Placement]:
        """Failures first, so that a success lies over them; else in an order free of timing."""
        found = self._placements.get((group, _corner(tile)), {}).get(block, [])
        return sorted(found, key=lambda p: (not p.record.startswith(FAILED), p.record, p.part))

    def records_of(self, group: str, tile: Box, blocks: set[Block]) -> Iterator[str]:
        """Those that a tile draws on, if these are the blocks of an estimator."""
        for block, placements in self._placements.get((group, _corner(tile)), {}).items():
            if block is None or block in blocks:
                yield from (placement.record for placement in placements)

    def parts_in_use(self, blocks: set[Block]) -> dict[str, set[int]]:
        """By record, if these are the blocks of an estimator."""
        parts = defaultdict(set)
        for by_block in self._placements.values():
            for block in by_block.keys() & {None, *blocks}:
                for placement in by_block[block]:
                    parts[placement.record].add(placement.part)
        return dict(parts)

    def missing(self, group: str, block: Block | None, tile: Box) -> Array:
        mask = np.ones(shape_of(tile), dtype=bool)
        for placement in self._within(group, block, tile):
            mask[_outer(match.target for match in placement.matches)] = False
        return mask

    def gather(self, group: str, block: Block | None, tile: Box) -> Cells:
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

    def settle(self, group: str, tile: Box, precision: Precision) -> Settled:
        return precision.settle(
            shape_of(tile), lambda block: Tally.of(self.gather(group, block, tile))
        )
