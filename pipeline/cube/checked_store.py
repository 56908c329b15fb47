"""Reads a cube's chunks, and refuses those that would give wrong numbers that look right."""

import json
from typing import Any

from zarr.storage import WrapperStore

from pipeline.store.backends import Folder
from pipeline.store.result_folder import METADATA
from sweeps import InputError

BLOSC_LENGTH = slice(12, 16)  # where a compressed chunk states its own size


class CheckedStore(WrapperStore[Any]):
    def __init__(self, cube: Folder, stamp: str | None = None) -> None:
        super().__init__(cube.zarr_store(read_only=True))
        self.cube, self.stamp = cube, stamp or cube.stamp(METADATA)
        self.blosc_arrays = {
            key.removesuffix("/.zarray")
            for key, entry in json.loads(cube.read(METADATA))["metadata"].items()
            if key.endswith("/.zarray") and (entry.get("compressor") or {}).get("id") == "blosc"
        }

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        # A later run puts new chunks under the old names, which no longer fit our coordinates.
        if self.cube.stamp(METADATA) != self.stamp:
            raise InputError(f"{self.cube} was replaced or moved while open", "open it again")
        # Blosc reads past the end of a chunk that was cut short.
        array, _, name = key.rpartition("/")
        if content is not None and array in self.blosc_arrays and name[0].isdigit():
            stated = int.from_bytes(content[BLOSC_LENGTH].to_bytes(), "little")
            if not 0 < stated == len(content):
                hint = "copy the cube again, or run its sweep again"
                raise InputError(f"{self.cube}/{key} is damaged", hint)
        return content
