"""Locates stored parts in a grid: in all of it for the planner, or in one chunk for its task."""

import itertools
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pipeline.grid import Box, Grid, shape_of, slices
from pipeline.store.alignment import aligned, current
from pipeline.store.backends import Folder
from pipeline.store.index import Extent, Index, short_keys
from pipeline.store.records import FAILED, Origin, Part, read_record
from pipeline.store.scenario_matching import Wanted, matched
from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block, Precision, Settled
from ruinkernels.sampling.tally import Tally
from sweeps.sweep import SCENARIO

Position = tuple[int, int]  # of a part in its record, and of one of the products that it gives
BYTES_KEPT = 2**28  # the size of the cache of records; far more than one chunk needs at a time


class Source(NamedTuple):
    """What the stored work under one key serves."""

    group: str  # the key of a region's group, which differs from it only with scenarios
    revised: tuple[str, ...]  # of its method
    choice: int = 0  # of entries, among the scenarios'


class Region(NamedTuple):
    """A set of groups on a product of numeric axis values, divided into tiles."""

    sources: dict[str, Source]  # by the key of stored work
    numbers: dict[str, Array]
    tile_shape: tuple[int, ...]
    defaults: dict[str, float]  # the default value of each axis of the model that has one
    scenarios: Wanted | None

    @classmethod
    def of(cls, grid: Grid, box: Box | None = None) -> "Region":
        """Return the region of the whole grid, or of the chunk `box`."""
        axes = grid.sweep.model.axes
        defaults = {axis.name: axis.default for axis in axes if axis.default is not None}
        groups, numbers, shape = list(grid.groups.values()), grid.numbers, grid.numeric_chunks
        if box is not None:
            groups, tile = [group for _, group in grid.groups_in(box)], grid.tile_of(box)
            numbers, shape = grid.values(slices(tile)), shape_of(tile)
        if not grid.scenarios:
            sources = {group.key: Source(group.key, group.method.revised) for group in groups}
            return cls(sources, numbers, shape, defaults, None)
        own = grid.scenarios.at(numbers[SCENARIO])
        sources = {
            group.plain[choice].key: Source(group.key, group.method.revised, choice)
            for group in groups
            for choice in own.entries
        }
        return cls(sources, numbers, shape, defaults, Wanted(own.places, own.choices, own.numbers))

    def among(self, extents: Mapping[str, Extent]) -> Iterator[str]:
        """Yield the names of the records that may hold work of this region."""
        groups = short_keys(self.sources)
        values = self.numbers | (self.scenarios.distinct if self.scenarios else {})
        return (name for name, extent in extents.items() if extent.may_hold(groups, values))


class Match(NamedTuple):
    """The indices of the same values along one axis: in a part (source) and in a tile (target)."""

    source: slice | Array
    target: slice | Array


@dataclass(frozen=True, slots=True)
class _Placement:
    """Where one part of a record overlaps one tile, with a `Match` for each axis."""

    record: str
    part: Position
    matches: tuple[Match, ...]


def _compact(index: Array) -> slice | Array:
    """Return ascending indices as a slice if they are contiguous."""
    contiguous = index[-1] - index[0] + 1 == len(index)
    return slice(int(index[0]), int(index[-1]) + 1) if contiguous else index


def _outer(index: Iterable[Any]) -> tuple[Any, ...]:
    """Return a NumPy index for the outer product of these indices. Slices alone give a view."""
    index = tuple(index)
    if sum(not isinstance(part, slice) for part in index) <= 1:
        return index
    return np.ix_(*(np.r_[part] for part in index))


def _corner(tile: Box) -> tuple[int, ...]:
    return tuple(span.start for span in tile)


class Catalog:
    """A map from each group, tile and block of a region to the stored parts that cover it."""

    def __init__(self, region: Region, records: Folder) -> None:
        self.region, self.records = region, records
        self.used: set[str] = set()  # the records that overlap the region
        self.origins: dict[str, Origin] = {}  # only for the records that were read in full
        self._seen: set[str] = set()
        # Keyed by (group, tile corner), then by block.
        self._placements: dict[Any, dict[Block | None, list[_Placement]]] = {}
        self._matches: dict[tuple[str, bytes], dict[int, Match]] = {}
        self._cache: OrderedDict[str, tuple[dict[Position, Part], int]] = OrderedDict()
        self._cached_bytes = 0

    def scan(self, index: Index, failures: bool) -> None:
        """Add the outlines of new records. With `failures`, include records of failed units."""
        names = [
            name
            for name in self.region.among(index.extents)
            if name not in self._seen and (failures or not name.startswith(FAILED))
        ]
        for name, parts in index.outlines(names):
            self._enter(name, self._usable(parts))

    def load(self, names: Iterable[str]) -> None:
        """Read these records in full and add them. Raises `DamagedRecord`."""
        for name in names:
            self._enter(name, self._read(name))

    def _aligned(self, part: Part) -> Iterator[Part]:
        """Yield what is valid and wanted of a part, on the region's axes."""
        region, source = self.region, self.region.sources.get(part.group)
        if not source or not (kept := current(part, source.revised, region.defaults)):
            return
        if region.scenarios or SCENARIO in kept.axes:
            kept = replace(kept, group=source.group)
            yield from matched(
                kept, region.numbers, region.defaults, region.scenarios, source.choice
            )
        elif usable := aligned(kept, list(region.numbers), region.defaults):
            yield usable

    def _usable(self, parts: list[Part]) -> dict[Position, Part]:
        return {
            (number, share): usable
            for number, part in enumerate(parts)
            for share, usable in enumerate(self._aligned(part))
        }

    def _read(self, name: str) -> dict[Position, Part]:
        """Return a record's usable parts, through a least-recently-used cache."""
        if name not in self._cache:
            record = read_record(self.records, name)
            size = sum(x.nbytes for part in record.parts for x in part.cells.data.values())
            self.origins[name], self._cache[name] = (
                record.origin,
                (self._usable(record.parts), size),
            )
            self._cached_bytes += size
        self._cache.move_to_end(name)
        while self._cached_bytes > BYTES_KEPT and len(self._cache) > 1:
            _, (_, size) = self._cache.popitem(last=False)
            self._cached_bytes -= size
        parts, _ = self._cache[name]
        return parts

    def _match(self, axis: str, values: Array, chunk: int) -> dict[int, Match]:
        """Return a `Match` for each tile that holds some of these values, by the tile's start."""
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

    def _enter(self, name: str, parts: dict[Position, Part]) -> None:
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

    def _placements_in(self, group: str, block: Block | None, tile: Box) -> list[_Placement]:
        """Return a tile's placements in an order that does not depend on timing.

        Failures come first, so that a success overwrites them.
        """
        found = self._placements.get((group, _corner(tile)), {}).get(block, [])
        return sorted(found, key=lambda p: (not p.record.startswith(FAILED), p.record, p.part))

    def records_of(self, group: str, tile: Box, blocks: set[Block]) -> Iterator[str]:
        """Yield the names of the records that a tile uses.

        For an estimator, only `blocks` count.
        """
        for block, placements in self._placements.get((group, _corner(tile)), {}).items():
            if block is None or block in blocks:
                yield from (placement.record for placement in placements)

    def parts_in_use(self, blocks: set[Block]) -> dict[str, set[int]]:
        """Return the positions of the used parts, by record.

        For an estimator, only `blocks` count.
        """
        parts = defaultdict(set)
        for by_block in self._placements.values():
            for block in by_block.keys() & {None, *blocks}:
                for placement in by_block[block]:
                    parts[placement.record].add(placement.part[0])
        return dict(parts)

    def missing(self, group: str, block: Block | None, tile: Box) -> Array:
        """Return a mask of the tile's cells that no stored part covers."""
        mask = np.ones(shape_of(tile), dtype=bool)
        for placement in self._placements_in(group, block, tile):
            mask[_outer(match.target for match in placement.matches)] = False
        return mask

    def gather(self, group: str, block: Block | None, tile: Box) -> Cells:
        """Return the stored values or tallies of a tile. Cells without any are pending."""
        cells = Cells(shape_of(tile), {"status": np.array(Status.PENDING, dtype=np.int8)})
        for placement in self._placements_in(group, block, tile):
            stored = self._read(placement.record)[placement.part].cells
            part = stored.select(_outer(match.source for match in placement.matches))
            if part.shape == cells.shape:
                cells = stored if stored.shape == cells.shape else part
                cells = Cells(cells.shape, dict(cells.data), list(cells.reasons))
            else:
                cells.put(_outer(match.target for match in placement.matches), part)
        return cells

    def settle(self, group: str, tile: Box, precision: Precision) -> Settled:
        """Apply the stopping rule of `precision` to a tile's stored tallies."""
        return precision.settle(
            shape_of(tile), lambda block: Tally.of(self.gather(group, block, tile))
        )
