"""An index of roughly what each record holds, so that a sweep opens only the relevant ones.

The index is a cache. A record that it lacks, or whose stamp has changed, is read again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.store.backends import Listed
from pipeline.store.json_files import read_checked, write_checked
from pipeline.store.records import SUFFIX, DamagedRecord, Part, read_outline, read_record
from pipeline.store.result_folder import INDEX, ResultFolder
from ruinkernels.floats import Array

READERS = 4  # threads, which mostly wait for the disk or the object store
READS_AT_ONCE = 64
GROUP_DIGITS = 8  # kept of a group's key; a collision costs only a needless read


class Extent(NamedTuple):
    """A summary of what one record covers."""

    groups: list[str]  # the leading digits of each group's key
    ranges: dict[str, tuple[float, float]]  # lowest and highest value, on the axes all parts share

    @classmethod
    def of(cls, parts: list[Part]) -> "Extent":
        lows, highs = defaultdict(list), defaultdict(list)
        for part in parts:
            for name, values in part.values.items():
                is_listed = name in part.listed  # the others ascend
                lows[name].append(float(values.min() if is_listed else values[0]))
                highs[name].append(float(values.max() if is_listed else values[-1]))
        shared = [name for name in lows if len(lows[name]) == len(parts)]
        ranges = {name: (min(lows[name]), max(highs[name])) for name in shared}
        return cls(sorted(short_keys(part.group for part in parts)), ranges)

    def may_hold(self, groups: Set[str], numbers: Mapping[str, Array]) -> bool:
        """Return whether the record may hold work for these groups and axis values.

        `groups` are shortened keys, and each array in `numbers` must be ascending.
        """
        if groups.isdisjoint(self.groups):
            return False
        for name, (low, high) in self.ranges.items():
            if name in numbers:
                values = numbers[name]
                if np.searchsorted(values, low) == np.searchsorted(values, high, side="right"):
                    return False
        return True


Stored = dict[str, Extent]  # the records that a task wrote, by name


def short_keys(keys: Iterable[str]) -> set[str]:
    return {key[:GROUP_DIGITS] for key in keys}


class Index:
    """The extent of every record in a result folder."""

    def __init__(self, folder: ResultFolder) -> None:
        self.folder = folder
        self.files: dict[str, Listed] = {}
        self.extents: dict[str, Extent] = {}
        self.damaged: list[str] = []
        self._stamps: dict[str, str] = {}  # as they were when the extents were taken
        with suppress(OSError, ValueError, TypeError, AttributeError):
            stored = read_checked(folder.root, INDEX)
            self.extents = {name: Extent(*extent) for name, (_, *extent) in stored.items()}
            self._stamps = {name: stamp for name, (stamp, *_) in stored.items()}
        self._saved = dict(self._stamps)

    def _each(
        self, names: list[str], read: Callable[[str], list[Part]]
    ) -> Iterator[tuple[str, list[Part]]]:
        """Read records in parallel, and yield each name with its parts.

        A damaged record is added to `damaged` and dropped from the index instead.
        """

        def sound_parts(name: str) -> list[Part]:
            try:
                return read(name)
            except DamagedRecord:
                return []

        with ThreadPoolExecutor(READERS) as pool:
            for start in range(0, len(names), READS_AT_ONCE):
                some = names[start : start + READS_AT_ONCE]
                for name, parts in zip(some, pool.map(sound_parts, some), strict=True):
                    if parts:
                        yield name, parts
                    else:
                        self.damaged.append(name)
                        self.extents.pop(name, None)

    def outlines(self, names: list[str]) -> Iterator[tuple[str, list[Part]]]:
        """Yield each record's name and its parts, which may lack their results."""
        records = self.folder.records
        return self._each(names, lambda name: read_outline(records, name, self.files[name].size))

    def verify(self, names: list[str]) -> None:
        """Read these records in full, to update their extents and to find damage."""

        def extent_only(name: str) -> list[Part]:
            parts = read_record(self.folder.records, name).parts
            self.extents[name] = Extent.of(parts)
            return parts[:1]

        for _ in self._each(names, extent_only):
            pass

    def refresh(self) -> None:
        """Bring the index up to date with the folder. Extents reported by tasks are trusted."""
        listing = self.folder.records.listing()
        self.files = {name: file for name, file in listing.items() if name.endswith(SUFFIX)}
        self.extents = {name: self.extents[name] for name in self.files if name in self.extents}
        changed = [
            name
            for name, stamp in self._stamps.items()
            if name in self.files and self.files[name].stamp != stamp
        ]
        self.damaged = []
        unknown = [name for name in self.files if name not in self.extents]
        self.verify(changed)
        for name, parts in self.outlines(unknown):
            self.extents[name] = Extent.of(parts)
        self._stamps = {name: self.files[name].stamp for name in self.extents}

    def save(self) -> None:
        if self._stamps != self._saved:
            stored = {name: [self._stamps[name], *extent] for name, extent in self.extents.items()}
            write_checked(self.folder.root, INDEX, stored)
            self._saved = dict(self._stamps)
