"""Reads a cube's files, and refuses those that would give wrong numbers that look right."""

import asyncio
import json
from collections.abc import AsyncGenerator, AsyncIterator
from functools import partial
from typing import Any

import numpy as np
from zarr.buffer import default_buffer_prototype
from zarr.storage import WrapperStore

from pipeline.cube.checksums import DamagedCube, check_file, read_metadata
from pipeline.cube.chunks import COMPRESSOR
from pipeline.cube.format import VARIABLES
from pipeline.grid import METHOD_DIMENSION
from pipeline.store.backends import Folder
from pipeline.store.patience import in_background
from pipeline.store.result_folder import METADATA
from pipeline.store.zarr_stores import span
from ruinkernels.core.cells import Status
from sweeps import InputError

BLOSC_LENGTH = slice(12, 16)  # where a compressed chunk states its own size


class CheckedStore(WrapperStore[Any]):
    """A Zarr store that checks each file that it reads.

    Every way to read goes through `get`, since `WrapperStore` would pass the others on unchecked.
    """

    _supports_sync_io = False  # Zarr then prefers `get` to `get_sync`

    def __init__(self, cube: Folder, stamp: str | None = None) -> None:
        super().__init__(cube.zarr_store())
        self.cube, self.stamp = cube, stamp or cube.stamp(METADATA)
        entries, self.checksums = read_metadata(cube)
        self.blosc_arrays = {
            key.removesuffix("/.zarray")
            for key, entry in entries.items()
            if key.endswith("/.zarray") and (entry.get("compressor") or {}).get("id") == "blosc"
        }
        # Zarr may leave out a chunk that holds only zeros or NaN, but these have none such.
        axes = json.loads(entries[".zattrs"]["definition"])["axes"]
        numbers = {
            name for name in axes if entries.get(f"{name}/.zarray", {}).get("dtype") != "<i8"
        }
        self.never_blank = {"status", METHOD_DIMENSION, *numbers}

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype)  # whole, for its checksum
        # A later run puts new chunks under the old names, which no longer fit our coordinates.
        if self.cube.stamp(METADATA) != self.stamp:
            raise InputError(f"{self.cube} was replaced or moved while open", "open it again")
        if self.checksums is None:
            await self._check_form(key, content, prototype)
        elif key != METADATA:
            data = None if content is None else content.as_numpy_array()
            check_file(self.cube, self.checksums, key, data)
        return content if content is None or byte_range is None else content[span(byte_range)]

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        # It reads on a thread of its own, since the caller's may be running an event loop already.
        reading = self.get(key, prototype or default_buffer_prototype(), byte_range)
        return in_background(partial(asyncio.run, reading)).result()

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def get_ranges(
        self, key: str, byte_ranges: Any, *, prototype: Any, **options: Any
    ) -> AsyncIterator[Any]:
        contents = await self.get_partial_values(prototype, [(key, part) for part in byte_ranges])
        yield list(enumerate(contents))

    async def _get_many(self, requests: Any) -> AsyncGenerator[tuple[str, Any], None]:
        for key, prototype, byte_range in requests:
            yield key, await self.get(key, prototype, byte_range)

    async def _check_form(self, key: str, content: Any, prototype: Any) -> None:
        """Raise `DamagedCube` for the damage that shows without checksums."""
        array, _, name = key.rpartition("/")
        if array not in self.blosc_arrays or not name[0].isdigit():
            return
        if content is not None:  # Blosc reads past the end of a chunk that was cut short
            if not 0 < int.from_bytes(content[BLOSC_LENGTH].to_bytes(), "little") == len(content):
                raise DamagedCube.at(self.cube, key)
        elif array == "psi":
            stored = await self.get(f"status/{name}", prototype)
            status = np.frombuffer(COMPRESSOR.decode(stored.to_bytes()), VARIABLES["status"].dtype)
            if np.isin(status, (Status.OK, Status.IMPRECISE)).any():
                raise DamagedCube.at(self.cube, key, "is missing")
        elif array in self.never_blank:
            raise DamagedCube.at(self.cube, key, "is missing")
