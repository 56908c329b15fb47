"""The two kinds of `Folder`: on a disk, and in an object store. Both retry transient errors."""

import errno
import os
import posixpath
import re
import shutil
import socket
import sys
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

from pipeline.store import s3
from pipeline.store.folder import Folder, Listed
from pipeline.store.patience import is_passing, retried_on_disk
from sweeps import InputError

__all__ = ["PARTIAL", "DiskFolder", "Folder", "Listed", "ObjectFolder", "open_folder"]

PARTIAL = ".partial"  # the suffix of a file that is being written, or that a dead writer left
# A path through what macOS, Windows or Linux leave in a folder, on a volume or in an archive.
LITTER = re.compile(
    r"(^|/)(\._[^/]*|\.DS_Store|\.AppleDouble|__MACOSX|\.Spotlight-V100|\.fseventsd|\.Trashes"
    r"|\.TemporaryItems|Thumbs\.db|[Dd]esktop\.ini|\$RECYCLE\.BIN|System Volume Information"
    r"|lost\+found)(/|$)"
)


def flush_to_disk(descriptor: int) -> None:
    """Make a file survive a power cut. On macOS, `fsync` leaves it in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:  # a network share may not know that request
            if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def _raise_if_transient(error: OSError) -> None:
    """Raise a transient error, since `os.walk` would treat the unreadable folder as empty."""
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
        # Each attempt writes a new file, since a repeated fsync can succeed although data was lost.
        partial = self.path / f".{uuid.uuid4().hex}{PARTIAL}"
        try:
            with partial.open("wb") as file:
                file.writelines(pieces)
                if durable:
                    file.flush()
                    flush_to_disk(file.fileno())
            if "/" in name:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            partial.replace(self.path / name)
        except BaseException:
            with suppress(OSError):  # the first error must decide whether to retry
                partial.unlink()
            raise

    def sync(self, names: Iterable[str]) -> None:
        names = list(names)
        for name in names:
            with retried_on_disk(open)(os.path.join(self.address, name), "r+b", 0) as file:
                # Emptying the drive's cache is slow, and once serves all the files.
                (flush_to_disk if name == names[-1] else os.fsync)(file.fileno())

    @retried_on_disk
    def names(self) -> list[str]:
        names = os.listdir(self.path) if self.path.exists() else []
        return sorted(name for name in names if not LITTER.search(name))

    @retried_on_disk
    def listing(self) -> dict[str, Listed]:
        files = {}
        for folder, _, names in os.walk(self.address, onerror=_raise_if_transient):
            prefix = "".join(f"{part}/" for part in Path(folder).relative_to(self.path).parts)
            for name in names:
                with suppress(FileNotFoundError):  # a worker's temporary file
                    found = os.stat(os.path.join(folder, name))
                    files[prefix + name] = Listed(found.st_size, str(found.st_mtime_ns))
        return {path: file for path, file in files.items() if not LITTER.search(path)}

    @retried_on_disk
    def stamp(self, name: str) -> str:
        with suppress(FileNotFoundError):
            found = (self.path / name).stat()
            return f"{found.st_ino} {found.st_mtime_ns}"
        return ""

    @retried_on_disk
    def remove(self, name: str) -> None:
        if (self.path / name).is_dir():
            try:
                shutil.rmtree(self.path / name)
            except OSError:  # macOS removes `._NAME` with NAME, and may add a `.DS_Store` meanwhile
                shutil.rmtree(self.path / name, ignore_errors=True)
                if (self.path / name).exists():
                    raise
        (self.path / name).unlink(missing_ok=True)

    def zarr_store(self) -> Any:
        from pipeline.store.zarr_stores import RetryingLocalStore

        return RetryingLocalStore(self.path, read_only=True)


class ObjectFolder(Folder):
    """A folder in an object store.

    Every request is idempotent, because one whose response was lost may have been carried out.
    """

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
        s3.ask(
            self.address, lambda store: store.put(name, content, use_multipart=False), len(content)
        )

    def sync(self, names: Iterable[str]) -> None:
        """Do nothing, since an object is durable once it is written."""

    def names(self) -> list[str]:
        listing = s3.ask(self.address, lambda store: store.list_with_delimiter())
        paths = [*listing["common_prefixes"], *(entry["path"] for entry in listing["objects"])]
        return sorted(path.rstrip("/") for path in paths if path and not LITTER.search(path))

    def listing(self) -> dict[str, Listed]:
        def request(store: Any) -> dict[str, Listed]:
            entries = (entry for page in store.list() for entry in page)
            entries = (entry for entry in entries if not LITTER.search(entry["path"]))
            return {entry["path"]: Listed(entry["size"], str(entry["e_tag"])) for entry in entries}

        return s3.ask(self.address, request)

    def copy(self, source: str, target: str) -> None:
        """Copy a file within the store, so that its bytes do not pass through this process."""
        s3.ask(self.address, lambda store: store.copy(source, target))

    def stamp(self, name: str) -> str:
        with suppress(FileNotFoundError):
            found = s3.ask(self.address, lambda store: store.head(name))
            return f"{found['e_tag']} {found['last_modified']}"
        return ""

    def remove(self, name: str) -> None:
        def request(store: Any) -> None:
            inside = [entry["path"] for page in store.list(name) for entry in page]
            store.delete(inside or name)  # if nothing is inside, the name is a file's

        with suppress(FileNotFoundError):
            s3.ask(self.address, request)

    def zarr_store(self) -> Any:
        from pipeline.store.zarr_stores import FolderStore

        return FolderStore(self)


def _path_of(location: str) -> str:
    """Return the path of a file:// address, given without its scheme."""
    host, slash, path = location.partition("/")
    path = url2pathname((slash + path).replace("#", "%23").replace("?", "%3F"))
    if host.lower() in ("", "localhost", socket.gethostname().lower()):
        return path
    if sys.platform == "win32":  # a drive, or a network share
        return host + path if host.endswith(":") else rf"\\{host}{path}"
    raise InputError(
        f"the file:// address names the host `{host.rpartition('@')[2]}`, which is not this one",
        "give the folder's path on this machine, plainly or with three slashes: file:///PATH",
    )


def _object_folder(location: str) -> ObjectFolder:
    """Return the folder at BUCKET/PREFIX. As for the `aws` command, the prefix is no URL's path."""
    bucket, _, prefix = location.partition("/")
    if re.search(r"^[^/]*(@|:.*@)|\?[^/]*=", location):
        raise InputError(
            "the object-store address holds credentials or settings",
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, instead",
        )
    if not re.fullmatch(r"[\w.-]+", bucket, re.A) or not prefix.isprintable():
        raise InputError(
            "the object-store address has no valid bucket, or an unprintable character",
            "give s3://BUCKET/PREFIX, and any host in AWS_ENDPOINT_URL",
        )
    return ObjectFolder(f"s3://{bucket}/{posixpath.normpath('/' + prefix).lstrip('/')}".rstrip("/"))


def open_folder(location: str | os.PathLike[str]) -> Folder:
    """Return the folder at a path, a file:// address or an s3:// address. It need not exist."""
    address = os.fspath(location)
    if "://" not in address:
        return DiskFolder(os.path.abspath(os.path.expanduser(address)))
    scheme, _, rest = address.partition("://")
    if scheme.lower() == "file":  # opened as a path, so that writes are atomic
        return open_folder(_path_of(rest))
    if scheme.lower() == "s3":
        return _object_folder(rest)
    raise InputError(
        f"`{scheme}://` addresses are not supported", "give a folder, or s3://BUCKET/PREFIX"
    )
