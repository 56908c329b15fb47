"""Write-once files of finished work.

A record is the 8 bytes of `MAGIC`, a CRC-32 of the rest, the length of a JSON header (both 4 bytes,
little-endian), that header, and raw arrays. Its parts are boxes of parameter values, never grid
positions, so any later definition can use them.
"""

import hashlib
import json
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pipeline.store.backends import Folder
from pipeline.versions import processor, versions
from ruinkernels.core.cells import Cells
from ruinkernels.core.identity import KEY_LENGTH
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block
from sweeps.sweep import SCENARIO

MAGIC = b"RUINREC1"
CHECKED_FROM, HEADER_START = 12, 16  # offsets: past the CRC, and past the length
ALIGNMENT = 8  # of each array, so that it is read in place
FIRST_READ = 2**16  # bytes: the header and the axes of most records, in one request
SUFFIX = ".rec"
FAILED = "failed-"
_UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, SyntaxError, RecursionError)


class DamagedRecord(Exception):
    """A record is missing or corrupt. The argument is the record's name."""


@dataclass(frozen=True)
class Part:
    """One group's results on a box of the numeric axes."""

    group: str  # a digest of everything else that the results depend on
    block: Block | None  # an estimator's replications
    axes: dict[str, Array]
    cells: Cells
    revised: tuple[str, ...] = ()  # the entries of the method's `revised` that affect these cells
    # Work of scenarios has `scenario` as its first axis, which only counts them, and these axes
    # along that one. A release without scenarios knows no such axis, and so passes the part over.
    listed: dict[str, Array] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, Array]:
        """The values of each of the model's axes."""
        return {name: x for name, x in self.axes.items() if name != SCENARIO} | self.listed


class Origin(NamedTuple):
    """The software and processor that made a record, on which its exact bits depend."""

    versions: tuple[tuple[str, str], ...]
    processor: str


class Record(NamedTuple):
    parts: list[Part]
    origin: Origin


def record_name(parts: list[Part], failed: bool = False) -> str:
    """Return a record's file name, which depends on what it covers and not on its results."""
    identity = hashlib.sha256()
    for part in parts:
        identity.update(f"{part.group}{part.block}{' '.join(part.revised)}".encode())
        for name, values in (part.axes | part.listed).items():
            identity.update(f"{name}{len(values)}".encode() + values.tobytes())
    return (FAILED if failed else "") + identity.hexdigest()[:KEY_LENGTH] + SUFFIX


def _encoded(parts: list[Part], origin: Origin) -> list[Any]:
    """Return the bytes of a record, as a list of buffers."""
    pieces: list[Any] = []
    end = 0

    def place(array: Array) -> list[Any]:
        nonlocal end
        array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        start, padding = end, -array.nbytes % ALIGNMENT
        pieces.extend([array.reshape(-1).view(np.uint8).data, bytes(padding)])
        end += array.nbytes + padding
        return [array.dtype.str, array.shape, start]

    # The axes come first, and each only once, so that planning reads little of a record.
    axes = {
        values.tobytes(): values for part in parts for values in (part.axes | part.listed).values()
    }
    placed = {content: place(values) for content, values in axes.items()}
    entries = [
        {
            "group": part.group,
            "block": part.block,
            "axes": {name: placed[values.tobytes()] for name, values in part.axes.items()},
            "reasons": part.cells.reasons,
            "arrays": {name: place(values) for name, values in part.cells.data.items()},
            **({"revised": part.revised} if part.revised else {}),
            **(
                {"listed": {k: placed[x.tobytes()] for k, x in part.listed.items()}}
                if part.listed
                else {}
            ),
        }
        for part in parts
    ]
    described = {"versions": dict(origin.versions), "processor": origin.processor, "parts": entries}
    header = json.dumps(described).encode()
    header += b" " * (-len(header) % ALIGNMENT)
    pieces = [struct.pack("<I", len(header)), header, *pieces]
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return [MAGIC, struct.pack("<I", checksum), *pieces]


def write_record(
    folder: Folder, parts: list[Part], failed: bool = False, origin: Origin | None = None
) -> str:
    """Write a record unless it exists, and return its name.

    A task that runs twice keeps the first copy, which a chunk of the cube may already have used.
    """
    name = record_name(parts, failed)
    if not folder.stamp(name):
        folder.write(
            name, *_encoded(parts, origin or Origin(tuple(versions().items()), processor()))
        )
    return name


def _read_prefix(name: str, start: bytes) -> tuple[int, int]:
    """Return the checksum and the offset of the arrays, from a record's first bytes."""
    if len(start) < HEADER_START or not start.startswith(MAGIC):
        raise DamagedRecord(name)
    checksum, header_length = struct.unpack("<II", start[len(MAGIC) : HEADER_START])
    return checksum, HEADER_START + header_length


def _decoded(header: bytes, array: Callable[..., Array], with_cells: bool) -> Record:
    """Parse a record's header. `array(dtype, shape, offset)` reads each array that it lists."""
    described, parts = json.loads(header), []
    for entry in described["parts"]:
        axes = {name: array(t, tuple(n), at) for name, (t, n, at) in entry["axes"].items()}
        cells = Cells(tuple(map(len, axes.values())), reasons=entry["reasons"])
        if with_cells:
            cells.data |= {k: array(t, tuple(n), at) for k, (t, n, at) in entry["arrays"].items()}
        block = entry["block"] and tuple(entry["block"])
        listed = {k: array(t, tuple(n), at) for k, (t, n, at) in entry.get("listed", {}).items()}
        if any(values.shape != axes[SCENARIO].shape for values in listed.values()):
            raise ValueError("the scenarios' values differ in number")
        revised = tuple(entry.get("revised", ()))
        parts.append(Part(entry["group"], block, axes, cells, revised, listed))
    origin = Origin(tuple(described["versions"].items()), described.get("processor", "unknown"))
    return Record(parts, origin)


def read_record(folder: Folder, name: str) -> Record:
    """Read a whole record and verify its checksum. Raises `DamagedRecord`."""
    try:
        content = folder.read(name)
    except FileNotFoundError:
        raise DamagedRecord(name) from None
    checksum, arrays_start = _read_prefix(name, content)
    if zlib.crc32(memoryview(content)[CHECKED_FROM:]) != checksum:
        raise DamagedRecord(name)

    def array(dtype: str, shape: tuple[int, ...], start: int) -> Array:
        if np.dtype(dtype).kind not in "biuf":  # objects would be read as pointers
            raise DamagedRecord(name)
        return np.ndarray(shape, dtype, content, arrays_start + start)

    try:
        return _decoded(content[HEADER_START:arrays_start], array, with_cells=True)
    except _UNREADABLE:
        raise DamagedRecord(name) from None


def read_outline(folder: Folder, name: str, size: int) -> list[Part]:
    """Return the parts of a record of `size` bytes, reading only their groups, blocks and axes.

    A small record is read in full, and only then is the checksum verified.
    """
    if size <= FIRST_READ:
        return read_record(folder, name).parts
    try:
        head = folder.read_span(name, 0, FIRST_READ)
        _, arrays_start = _read_prefix(name, head)

        def span(start: int, length: int) -> bytes:
            if not 0 <= start <= start + length <= size:
                raise DamagedRecord(name)
            is_read = start + length <= len(head)
            return (
                head[start : start + length] if is_read else folder.read_span(name, start, length)
            )

        @cache
        def axis(dtype: str, shape: tuple[int, ...], start: int) -> Array:
            content = span(arrays_start + start, shape[0] * np.dtype(dtype).itemsize)
            return np.frombuffer(content, dtype)

        header = span(HEADER_START, arrays_start - HEADER_START)
        return _decoded(header, axis, with_cells=False).parts
    except (FileNotFoundError, *_UNREADABLE):
        raise DamagedRecord(name) from None
