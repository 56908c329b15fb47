"""Numba's cache of a kernel, made safe: whatever is wrong with it costs only a compilation.

Numba runs the machine code that it finds, so each file here starts with a checksum. This builds on
Numba's private names, so `jit` falls back on the ordinary cache wherever one of them is missing.
"""

import hashlib
import pickle
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, _cache_log
from numba.core.runtime import rtsys

CHECKSUM_BYTES = hashlib.sha256().digest_size
# The private names that `_CheckedFiles` overrides or uses, but only once a kernel is called.
_FILE_NAMES = (
    *("_load_index", "_save_index", "_load_data", "_save_data", "_dump", "_open_for_write"),
    *("_data_path", "_index_path", "_index_name", "_source_stamp", "_version"),
)


class _CheckedFiles(IndexDataCacheFile):
    """A kernel's index (.nbi) and code (.nbc). A file that is not as it was written is missing."""

    def _checksum(self, content: bytes) -> bytes:
        """Return a checksum that also ties the file to its kernel, source and version of Numba."""
        origin = repr((self._index_name, self._source_stamp, self._version))
        return hashlib.sha256(origin.encode() + content).digest()

    def _read(self, path: Path) -> Any:
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
        return pickle.loads(content) if checksum == self._checksum(content) else None

    def _write(self, path: Path, value: Any) -> None:
        content = self._dump(value)
        if path.is_dir():
            path.rmdir()
        with self._open_for_write(str(path)) as file:
            file.write(self._checksum(content) + content)

    def _load_index(self) -> dict[Any, str]:
        return self._read(Path(self._index_path)) or {}

    def _save_index(self, overloads: dict[Any, str]) -> None:
        self._write(Path(self._index_path), overloads)

    def _load_data(self, name: str) -> Any:
        data = self._read(Path(self._data_path(name)))
        if data is not None:
            _cache_log("[cache] data loaded from %r", self._data_path(name))
        return data

    def _save_data(self, name: str, data: Any) -> None:
        self._write(Path(self._data_path(name)), data)
        _cache_log("[cache] data saved to %r", self._data_path(name))  # with NUMBA_DEBUG_CACHE

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        # A new index numbers the files anew, so it can point at code for other types or processors.
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == key else None


class KernelCache(FunctionCache):
    """The disk cache of one kernel. Creating it raises `RuntimeError` or `OSError` without room."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        attrgetter("_load_overload")(self)
        attrgetter(*_FILE_NAMES)(self._cache_file)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored code, or None.

        Numba's own would first import all that it can compile, but stored code needs only the
        runtime that allocates arrays.
        """
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a sound pickle can name a class that has moved, and fail in any way
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the kernel is compiled, and works without being stored
            super().save_overload(sig, data)


def use_checked_cache(compiled: Any, function: Any) -> None:
    """Do what `cache=True` does, with `KernelCache`. A missing name raises `AttributeError`."""
    attrgetter("_cache")(compiled)
    compiled._cache = KernelCache(function)
