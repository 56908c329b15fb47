"""Write-once files of finished work.

A record is the 8 bytes of `MAGIC`, a CRC-32 of the rest, the length of a JSON header (both 4 bytes,
little-endian), that header, and raw arrays. Its parts are boxes of parameter values, never grid
positions, so any later definition can use them.
"""

import hashlib
import json
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.store.backends import Folder
from pipeline.versions import versions
from ruinkernels.core.cells import Cells
from ruinkernels.core.identity import KEY_LENGTH
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block

MAGIC = b"RUINREC1"
CHECKED_FROM, HEADER_START = 12, 16  # offsets: past the CRC, and past the length
ALIGNMENT = 8  # of each array, so that it is read in place
SUFFIX = ".rec"
FAILED = "failed-"


class DamagedRecord(Exception):
    pass


@dataclass(frozen=True)
class Part:
    """One method's results, for one claim law or table, on a box of the numeric axes."""

    group: str  # a digest of everything else that the results depend on
    block: Block | None  # an estimator's replications
    axes: dict[str, Array]
    cells: Cells


def write_record(folder: Folder, parts: list[Part], failed: bool = False) -> None:
    """The name depends only on what the record covers, so writing it twice is harmless."""
    pieces: list[Any] = []
    end = 0
    known_axes: dict[bytes, list[Any]] = {}
    identity = hashlib.sha256()

    def place(array: Array) -> list[Any]:
        nonlocal end
        array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        start, padding = end, -array.nbytes % ALIGNMENT
        pieces.extend([array.reshape(-1).view(np.uint8).data, bytes(padding)])
        end += array.nbytes + padding
        return [array.dtype.str, array.shape, start]

    entries = []
    for part in parts:
        axes = {}
        identity.update(f"{part.group}{part.block}".encode())
        for name, values in part.axes.items():
            content = values.tobytes()
            identity.update(f"{name}{len(values)}".encode() + content)
            if content not in known_axes:
                known_axes[content] = place(values)
            axes[name] = known_axes[content]
        arrays = {name: place(values) for name, values in part.cells.data.items()}
        entries.append(
            {
                "group": part.group,
                "block": part.block,
                "axes": axes,
                "reasons": part.cells.reasons,
                "arrays": arrays,
            }
        )
    header = json.dumps({"versions": versions(), "parts": entries}).encode()
    header += b" " * (-len(header) % ALIGNMENT)
    pieces = [struct.pack("<I", len(header)), header, *pieces]
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    name = (FAILED if failed else "") + identity.hexdigest()[:KEY_LENGTH] + SUFFIX
    folder.write(name, MAGIC, struct.pack("<I", checksum), *pieces)


def read_record(folder: Folder, name: str) -> list[Part]:
    content = folder.read(name)
    if len(content) < HEADER_START or not content.startswith(MAGIC):
        raise DamagedRecord(name)
    checksum, length = struct.unpack("<II", content[len(MAGIC) : HEADER_START])
    if zlib.crc32(memoryview(content)[CHECKED_FROM:]) != checksum:
        raise DamagedRecord(name)

    def arrays(places: dict[str, list[Any]]) -> dict[str, Array]:
        return {
            name: np.ndarray(shape, dtype, content, HEADER_START + length + start)
            for name, (dtype, shape, start) in places.items()
        }

    parts = []
    for entry in json.loads(content[HEADER_START : HEADER_START + length])["parts"]:
        axes = arrays(entry["axes"])
        cells = Cells(tuple(map(len, axes.values())), arrays(entry["arrays"]), entry["reasons"])
        parts.append(Part(entry["group"], entry["block"] and tuple(entry["block"]), axes, cells))
    return parts
