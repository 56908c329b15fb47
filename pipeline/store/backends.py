"""A folder of files, on a disk or in an object store. Both wait for a passing fault to end."""

import os
import shutil
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from pipeline.store import s3
from pipeline.store.folder import Folder, Listed
from pipeline.store.patience import is_passing, retried_on_disk
from sweeps import InputError

__all__ = ["PARTIAL", "DiskFolder", "Folder", "Listed", "ObjectFolder", "open_folder"]

PARTIAL = ".partial"  # ends the name of a file that is being written, or that a dead writer left


def _raise_if_passing(error: OSError) -> None:
    """`os.walk` would take a folder that it cannot read just now for an empty one."""
    if is_passing(error):
        raise error


class DiskFolder(Folder):
    @property
    def path(self) -> Path:
        return Path(self.address)

    @retried_on_disk
    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    @retried_on_disk
    def read_span(self, name: str, start: int, length: int) -> bytes:
        with (self.path / name).open("rb") as file:
            file.seek(start)
            return file.read(length)

    @retried_on_disk
    def write(self, name: str, *pieces: Any, durable: bool = True) -> None:
        # Each attempt writes a new file: after a failed fsync, a second one passes with data lost.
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
        except BaseException:
            with suppress(OSError):  # the first error is the one that decides on another attempt
                partial.unlink()
            raise

    def sync(self, names: Iterable[str]) -> None:
        for name in names:
            with open(os.path.join(self.address, name), "r+b", buffering=0) as file:
                os.fsync(file.fileno())

    @retried_on_disk
    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if self.path.exists() else []

    @retried_on_disk
    def listing(self) -> dict[str, Listed]:
        files = {}
        for folder, _, names in os.walk(self.address, onerror=_raise_if_passing):
            prefix = "".join(f"{part}/" for part in Path(folder).relative_to(self.path).parts)
            for name in names:
                with suppress(FileNotFoundError):  # a worker's temporary file
                    found = os.stat(os.path.join(folder, name))
                    files[prefix + name] = Listed(found.st_size, str(found.st_mtime_ns))
        return files

    @retried_on_disk
    def stamp(self, name: str) -> str:
        with suppress(FileNotFoundError):
            found = (self.path / name).stat()
            return f"{found.st_ino} {found.st_mtime_ns}"
        return ""

    @retried_on_disk
    def remove(self, name: str) -> None:
        if (self.path / name).is_dir():
            shutil.rmtree(self.path / name)
        (self.path / name).unlink(missing_ok=True)

    def zarr_store(self) -> Any:
        from pipeline.store.zarr_stores import RetryingLocalStore

        return RetryingLocalStore(self.path, read_only=True)


class ObjectFolder(Folder):
    """Each request is safe to repeat, since one whose answer was lost may have been carried out."""

    def read(self, name: str) -> bytes:
        return s3.ask(self.address, lambda store: bytes(store.get(name).bytes()))

    def read_span(self, name: str, start: int, length: int) -> bytes:
        def request(store: Any) -> bytes:
            try:
                return bytes(store.get_range(name, start=start, length=length))
            except Exception as error:
                if "status code: 416" in str(error):  # the file ends before `start`
                    return b""
                raise

        return s3.ask(self.address, request) if length else b""

    def write(self, name: str, *pieces: Any, durable: bool = True) -> None:
        content = b"".join(pieces)
        s3.ask(self.address, lambda store: store.put(name, content, use_multipart=False))

    def sync(self, names: Iterable[str]) -> None:
        """An object is durable once it is written."""

    def names(self) -> list[str]:
        listing = s3.ask(self.address, lambda store: store.list_with_delimiter())
        paths = [*listing["common_prefixes"], *(entry["path"] for entry in listing["objects"])]
        return sorted(path.rstrip("/") for path in paths if path)

    def listing(self) -> dict[str, Listed]:
        def request(store: Any) -> dict[str, Listed]:
            entries = (entry for page in store.list() for entry in page)
            return {entry["path"]: Listed(entry["size"], str(entry["e_tag"])) for entry in entries}

        return s3.ask(self.address, request)

    def copy(self, source: str, target: str) -> None:
        """Within the store, so that the bytes do not pass through this process."""
        s3.ask(self.address, lambda store: store.copy(source, target))

    def stamp(self, name: str) -> str:
        with suppress(FileNotFoundError):
            found = s3.ask(self.address, lambda store: store.head(name))
            return f"{found['e_tag']} {found['last_modified']}"
        return ""

    def remove(self, name: str) -> None:
        def request(store: Any) -> None:
            inside = [entry["path"] for page in store.list(name) for entry in page]
            store.delete(inside or name)  # a name with nothing inside is a file's

        with suppress(FileNotFoundError):
            s3.ask(self.address, request)

    def zarr_store(self) -> Any:
        from pipeline.store.zarr_stores import FolderStore

        return FolderStore(self)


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
