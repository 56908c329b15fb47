"""Roughly what each record holds, so that a sweep opens only those that may concern it.

The index is a cache. A record that it lacks, or whose stamp has changed, is looked at again.
"""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.store.backends import Listed
from pipeline.store.records import SUFFIX, DamagedRecord, Part, read_outline, read_record
from pipeline.store.result_folder import INDEX, ResultFolder
from ruinkernels.floats import Array

READERS = 4  # threads, which mostly wait for the disk or the object store
READS_AT_ONCE = 64
GROUP_DIGITS = 8  # of a group's key; a chance match costs only a look at the record


class Extent(NamedTuple):
    groups: list[str]  # their keys' first digits
    ranges: dict[str, tuple[float, float]]  # of the axes that all its parts have

    @classmethod
    def of(cls, parts: list[Part]) -> "Extent":
        shared = [name for name in parts[0].axes if all(name in part.axes for part in parts)]
        ranges = {
            name: (
                min(float(part.axes[name][0]) for part in parts),
                max(float(part.axes[name][-1]) for part in parts),
            )
            for name in shared
        }
        return cls(sorted(short_keys(part.group for part in parts)), ranges)

    def may_hold(self, groups: Set[str], numbers: Mapping[str, Array]) -> bool:
        """`groups` are short keys, and `numbers` ascend."""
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


def _checksum(content: object) -> int:
    return zlib.crc32(json.dumps(content).encode())


class Index:
    def __init__(self, folder: ResultFolder) -> None:
        self.folder = folder
        self.files: dict[str, Listed] = {}
        self.extents: dict[str, Extent] = {}
        self.damaged: list[str] = []
        self._stamps: dict[str, str] = {}  # as they were when the extents were taken
        with suppress(OSError, ValueError, TypeError, AttributeError):
            checksum, content = json.loads(folder.root.read(INDEX))
            stored = content if checksum == _checksum(content) else {}
            self.extents = {name: Extent(*extent) for name, (_, *extent) in stored.items()}
            self._stamps = {name: stamp for name, (stamp, *_) in stored.items()}
        self._saved = dict(self._stamps)

    def _each(
        self, names: list[str], read: Callable[[str], list[Part]]
    ) -> Iterator[tuple[str, list[Part]]]:
        """A damaged record is noted, and forgotten."""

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
        records = self.folder.records
        return self._each(names, lambda name: read_outline(records, name, self.files[name].size))

    def verify(self, names: list[str]) -> None:
        """Read these records whole."""

        def extent_only(name: str) -> list[Part]:
            parts = read_record(self.folder.records, name).parts
            self.extents[name] = Extent.of(parts)
            return parts[:1]

        for _ in self._each(names, extent_only):
            pass

    def refresh(self) -> None:
        """Match the folder. Extents that tasks have reported are taken on trust."""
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
            self.folder.root.write(
                INDEX, json.dumps([_checksum(stored), stored]).encode(), durable=False
            )
            self._saved = dict(self._stamps)
