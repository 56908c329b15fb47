"""The CRC-32 of every file of a cube, kept in its consolidated metadata beside what Zarr reads."""

import json
import zlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pipeline.cube.chunks import Checksums
from pipeline.store.backends import Folder
from pipeline.store.json_files import parsed
from pipeline.store.result_folder import METADATA
from sweeps import InputError

FILES, OWN = "checksums", "checksum"  # keys: for the other files, and for the rest of this one
READERS = 4  # threads


class DamagedCube(InputError):
    @classmethod
    def at(cls, cube: Folder, path: str, what: str = "is damaged") -> "DamagedCube":
        hint = "run its sweep again, which rebuilds the cube from the records; or copy it again"
        return cls(f"{cube}/{path} {what}", hint)


def _own_checksum(consolidated: dict[str, Any]) -> int:
    rest = {key: value for key, value in consolidated.items() if key != OWN}
    return zlib.crc32(json.dumps(rest, sort_keys=True).encode())


def with_checksums(consolidated: bytes, checksums: Checksums) -> bytes:
    extended = json.loads(consolidated) | {FILES: dict(sorted(checksums.items()))}
    return json.dumps(extended | {OWN: _own_checksum(extended)}).encode()


def read_metadata(cube: Folder) -> tuple[dict[str, Any], Checksums | None]:
    """Return Zarr's entries and the checksums, which are None in a cube of release 1.0."""
    consolidated = parsed(cube.read(METADATA))
    if not isinstance(consolidated, dict) or "metadata" not in consolidated:
        raise DamagedCube.at(cube, METADATA)
    has_checksums = FILES in consolidated or OWN in consolidated
    if has_checksums and consolidated.get(OWN) != _own_checksum(consolidated):
        raise DamagedCube.at(cube, METADATA)
    return consolidated["metadata"], consolidated.get(FILES)


def check_file(cube: Folder, checksums: Checksums, path: str, content: Any) -> None:
    """Raise `DamagedCube` unless a file matches its checksum. `content` is None if it is absent."""
    if content is None:
        if path in checksums:
            raise DamagedCube.at(cube, path, "is missing")
    elif zlib.crc32(content) != checksums.get(path):
        raise DamagedCube.at(cube, path)


def verify(cube: Folder) -> None:
    """Read a whole cube, and raise `DamagedCube` if its checksums are missing or do not match."""
    _, stored = read_metadata(cube)
    if stored is None:
        raise DamagedCube.at(cube, METADATA, "has no checksums")
    present = cube.listing()

    def check(path: str) -> None:
        check_file(cube, stored, path, cube.read(path) if path in present else None)

    pool = ThreadPoolExecutor(READERS)
    try:
        list(pool.map(check, sorted({*stored, *present} - {METADATA})))
    finally:
        pool.shutdown(cancel_futures=True)
