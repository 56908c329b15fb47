"""The chunk files of a cube that is being built, written and read without Zarr's metadata.

A task then needs only a chunk's name and shape, and learns the checksum of what it wrote.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numcodecs import Blosc

from pipeline.errors import RunError
from pipeline.grid import Box, shape_of
from pipeline.store.backends import Folder
from pipeline.store.records import Origin
from ruinkernels.floats import Array

COMPRESSOR = Blosc("lz4", 5, Blosc.SHUFFLE)
SCRATCH = ".scratch"  # what tasks pass to each other, and the finished cube does not keep

Checksums = dict[str, int]  # the CRC-32 of each file, by its path in the cube


class Chunk(NamedTuple):
    """A chunk's file name and shape, on its array's own dimensions."""

    name: str
    shape: tuple[int, ...]
    padded: tuple[int, ...]  # Zarr stores a chunk at the array's edge at full size

    @classmethod
    def of(cls, spans: Box, padded: tuple[int, ...]) -> "Chunk":
        """Return the chunk that holds a box, in an array whose chunks have the shape `padded`."""
        numbers = (span.start // size for span, size in zip(spans, padded, strict=True))
        return cls(".".join(map(str, numbers)) or "0", shape_of(spans), padded)


@dataclass
class Written:
    """What a task put in the cube."""

    checksums: Checksums = field(default_factory=dict)
    # Each chunk that has reasons has its own list, which the codes in the scratch folder index.
    reasons: dict[str, list[str]] = field(default_factory=dict)
    origins: set[Origin] = field(default_factory=set)

    def __or__(self, other: "Written") -> "Written":
        return Written(
            self.checksums | other.checksums,
            self.reasons | other.reasons,
            self.origins | other.origins,
        )


@lru_cache(maxsize=64)
def _constant(value: bytes, dtype: np.dtype, cells: int) -> bytes:
    return bytes(COMPRESSOR.encode(np.full(cells, np.frombuffer(value, dtype)[0])))


def encoded(chunk: Chunk, values: Array) -> bytes:
    """Return a chunk's compressed bytes. `values` has its shape, or is one value for all cells."""
    if values.size == 1 and values.dtype.kind != "U":
        return _constant(values.tobytes(), values.dtype, int(np.prod(chunk.padded)))
    values = values.reshape(chunk.shape)
    if chunk.shape != chunk.padded:
        whole = np.zeros(chunk.padded, values.dtype)
        whole[tuple(map(slice, chunk.shape))] = values
        values = whole
    return bytes(COMPRESSOR.encode(np.ascontiguousarray(values)))


@dataclass(frozen=True)
class Staging:
    """The folder of the next cube."""

    folder: Folder
    token: str  # a file that is there while this run builds it; a task may outlive its run

    def check(self) -> None:
        if not self.folder.stamp(self.token):
            raise RunError(f"{self.folder} has been removed", "run again to resume")

    def write(self, path: str, content: bytes) -> Checksums:
        """Write a file and return its checksum. The file is durable only after `sync`."""
        self.folder.write(path, content, durable=False)
        return {path: zlib.crc32(content)}

    def sync(self, paths: Iterable[str]) -> None:
        self.folder.sync(path for path in paths if not path.startswith(SCRATCH))

    def write_chunk(self, array: str, chunk: Chunk, values: Array) -> Checksums:
        return self.write(f"{array}/{chunk.name}", encoded(chunk, values))

    def read_chunk(self, array: str, dtype: str, chunk: Chunk, written: Written) -> Array:
        """Return a chunk's values. One that was not written holds only NaN."""
        path = f"{array}/{chunk.name}"
        if path not in written.checksums:
            return np.broadcast_to(np.nan, chunk.shape)
        content = self.folder.read(path)
        if zlib.crc32(content) != written.checksums[path]:
            raise OSError(f"{self.folder}/{path} does not read as it was written")
        values = np.frombuffer(COMPRESSOR.decode(content), dtype).reshape(chunk.padded)
        return values[tuple(map(slice, chunk.shape))]
