"""Zarr stores for reading a folder, which retry as the folder's own methods do."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.storage import LocalStore

from pipeline.store.folder import Folder
from pipeline.store.patience import disk_pause, in_background

T = TypeVar("T")


async def _retried(operation: Callable[..., Awaitable[T]], *arguments: Any) -> T:
    failures = 0
    while True:
        try:
            return await operation(*arguments)
        except OSError as error:
            await asyncio.sleep(disk_pause(error, failures))
            failures += 1


class RetryingLocalStore(LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return await _retried(super().get, key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        return await _retried(super().exists, key)


async def _off_the_loop(operation: Callable[..., T], *arguments: Any) -> T:
    return await asyncio.wrap_future(in_background(partial(operation, *arguments)))


def span(byte_range: Any) -> slice:
    """Return the slice for one of Zarr's byte requests."""
    match byte_range:
        case RangeByteRequest(start, end):
            return slice(start, end)
        case OffsetByteRequest(offset):
            return slice(offset, None)
        case SuffixByteRequest(suffix):
            return slice(-suffix, None) if suffix else slice(0)
    return slice(None)


class FolderStore(Store):
    """A read-only Zarr store over an object store's folder. It is pickled without credentials."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, folder: Folder) -> None:
        super().__init__(read_only=True)
        self.folder = folder

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FolderStore) and other.folder == self.folder

    def __repr__(self) -> str:
        return str(self.folder)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            content = await _off_the_loop(self.folder.read, key)
        except FileNotFoundError:
            return None
        # A cube has no shards, so Zarr asks for whole files.
        return prototype.buffer.from_bytes(content[span(byte_range)])

    async def get_partial_values(
        self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]
    ) -> list[Any]:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        return bool(await _off_the_loop(self.folder.stamp, key))

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        parent = prefix[: prefix.rfind("/") + 1]
        for name in await _off_the_loop((self.folder / parent).listing):
            if (parent + name).startswith(prefix):
                yield parent + name

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await _off_the_loop((self.folder / prefix).names):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
