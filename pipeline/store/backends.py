"""A folder of files, on a disk or in an object store. Failures are `OSError` on both."""

import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

from pipeline.extras import require
from sweeps import InputError

PARTIAL = ".partial"  # ends the name of a file that is being written, or that a dead writer left
MOST_RETRIES = 5  # more would outlast a longer outage, but report a wrong address later
MESSAGE_CHARACTERS = 300  # an object store's error can hold a whole page of XML


class Listed(NamedTuple):
    size: int
    stamp: str  # changes when the file's content does


@dataclass(frozen=True)
class Folder(ABC):
    """Holds only an address, so that it can travel in a task without any credentials."""

    address: str

    def __str__(self) -> str:
        return self.address

    def __truediv__(self, name: str) -> "Folder":
        return type(self)(f"{self.address.rstrip('/')}/{name}")

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def read_span(self, name: str, start: int, length: int) -> bytes:
        """Less where the file ends sooner."""

    @abstractmethod
    def write(self, name: str, *pieces: Any, durable: bool = True) -> None:
        """All of the file appears at once, or none of it. A `durable` one survives a power cut."""

    @abstractmethod
    def names(self) -> list[str]:
        """Files and folders directly inside; none if the folder does not exist."""

    @abstractmethod
    def listing(self) -> dict[str, Listed]:
        """Every file inside, at any depth."""

    @abstractmethod
    def stamp(self, name: str) -> str:
        """Changes when the file is replaced; empty if there is none."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """A file or a whole folder, if it is there."""

    @abstractmethod
    def zarr_store(self, read_only: bool = False) -> Any: ...


class DiskFolder(Folder):
    @property
    def path(self) -> Path:
        return Path(self.address)

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def read_span(self, name: str, start: int, length: int) -> bytes:
        with (self.path / name).open("rb") as file:
            file.seek(start)
            return file.read(length)

    def write(self, name: str, *pieces: Any, durable: bool = True) -> None:
        partial = self.path / f".{uuid.uuid4().hex}{PARTIAL}"
        try:
            with partial.open("wb") as file:
                file.writelines(pieces)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            if "/" in name:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            partial.replace(self.path / name)
        finally:
            partial.unlink(missing_ok=True)

    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if self.path.exists() else []

    def listing(self) -> dict[str, Listed]:
        files = {}
        for folder, _, names in os.walk(self.address):
            prefix = "".join(f"{part}/" for part in Path(folder).relative_to(self.path).parts)
            for name in names:
                with suppress(FileNotFoundError):  # a worker's temporary file
                    found = os.stat(os.path.join(folder, name))
                    files[prefix + name] = Listed(found.st_size, str(found.st_mtime_ns))
        return files

    def stamp(self, name: str) -> str:
        with suppress(FileNotFoundError):
            found = (self.path / name).stat()
            return f"{found.st_ino} {found.st_mtime_ns}"
        return ""

    def remove(self, name: str) -> None:
        if (self.path / name).is_dir():
            shutil.rmtree(self.path / name)
        (self.path / name).unlink(missing_ok=True)

    def zarr_store(self, read_only: bool = False) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=read_only)


@lru_cache(maxsize=32)
def _object_store(url: str) -> Any:
    """Credentials and the endpoint come from this process's own environment."""
    stores = require("obstore.store", "s3", "an object-store address")
    endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT", "")
    return stores.from_url(
        url,
        client_options={"allow_http": endpoint.startswith("http://")},
        retry_config={"max_retries": MOST_RETRIES},
    )


class ObjectFolder(Folder):
    @contextmanager
    def _store(self) -> Iterator[Any]:
        errors = require("obstore.exceptions", "s3", "an object-store address")
        try:
            yield _object_store(self.address)
        except errors.BaseError as error:
            cause = str(error).splitlines()[0][:MESSAGE_CHARACTERS]
            raise OSError(f"{self.address}: {cause}") from None

    def read(self, name: str) -> bytes:
        with self._store() as store:
            return bytes(store.get(name).bytes())

    def read_span(self, name: str, start: int, length: int) -> bytes:
        with self._store() as store:
            return bytes(store.get_range(name, start=start, length=length))

    def write(self, name: str, *pieces: Any, durable: bool = True) -> None:
        with self._store() as store:
            store.put(name, b"".join(pieces), use_multipart=False)

    def names(self) -> list[str]:
        with self._store() as store:
            listing = store.list_with_delimiter()
        paths = [*listing["common_prefixes"], *(entry["path"] for entry in listing["objects"])]
        return sorted(path.rstrip("/") for path in paths if path)

    def listing(self) -> dict[str, Listed]:
        with self._store() as store:
            entries = (entry for page in store.list() for entry in page)
            return {entry["path"]: Listed(entry["size"], str(entry["e_tag"])) for entry in entries}

    def copy(self, source: str, target: str) -> None:
        """Within the store, so that the bytes do not pass through this process."""
        with self._store() as store:
            store.copy(source, target)

    def stamp(self, name: str) -> str:
        with self._store() as store, suppress(FileNotFoundError):
            found = store.head(name)
            return f"{found['e_tag']} {found['last_modified']}"
        return ""

    def remove(self, name: str) -> None:
        with self._store() as store, suppress(FileNotFoundError):
            inside = [entry["path"] for page in store.list(name) for entry in page]
            store.delete(inside or name)  # a name with nothing inside is a file's

    def zarr_store(self, read_only: bool = False) -> Any:
        from zarr.storage import ObjectStore

        with self._store() as store:
            return ObjectStore(store, read_only=read_only)


def open_folder(location: str | os.PathLike[str]) -> Folder:
    """From a path, a file:// or an s3:// address. The folder need not exist."""
    address = os.fspath(location)
    if "://" not in address:
        return DiskFolder(os.path.abspath(os.path.expanduser(address)))
    url = urlsplit(address)
    if url.scheme == "file":  # as a path, it gets atomic writes
        return open_folder(url2pathname(url.path))
    if url.scheme != "s3":
        raise InputError(
            f"`{url.scheme}://` addresses are not supported",
            "give a folder, or s3://BUCKET/PREFIX",
        )
    if "@" in address or url.query:
        raise InputError(
            "the object-store address holds credentials",
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead",
        )
    return ObjectFolder(address.rstrip("/"))
