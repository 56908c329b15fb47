"""A result folder: its layout, who may write to it, and how its cube is replaced."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import RunError
from pipeline.store.backends import PARTIAL, DiskFolder, Folder, ObjectFolder
from pipeline.store.patience import retried_on_disk
from pipeline.store.records import FAILED, SUFFIX
from pipeline.versions import FORMAT_VERSION
from sweeps import InputError

CUBE = "cube.zarr"
REPORT = "report.html"
RECORDS = "records"
MARKER = ".ruinsweep"  # an empty file that says that the folder is ours; a driver locks it
NEW_CUBE = ".cube.new"  # the next cube, while it is written
OLD_CUBE = ".cube.old"  # the last one, while the two change places
INDEX, FINGERPRINT = ".index.json", ".cube.fingerprint"
COPIES_AT_ONCE = 16  # requests to an object store
METADATA = ".zmetadata"
LITTER = {".DS_Store", "Thumbs.db", "lost+found"}  # what systems leave in an empty folder


def cube_attributes(cube: Folder) -> dict[str, Any] | None:
    """Of a complete cube of ours. Its consolidated metadata is the last thing written."""
    try:
        attributes = json.loads(cube.read(METADATA))["metadata"][".zattrs"]
        version = int(attributes["format_version"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        cause = (
            f"{cube} has format version {version}, and this release reads up to {FORMAT_VERSION}"
        )
        raise InputError(cause, "upgrade ruinsweep")
    return dict(attributes)


@dataclass(frozen=True)
class ResultFolder:
    root: Folder

    @property
    def records(self) -> Folder:
        return self.root / RECORDS

    @property
    def cube(self) -> Folder:
        return self.root / CUBE

    def _is_empty_or_ours(self) -> bool:
        names = {n for n in self.root.names() if n not in LITTER and not n.endswith(PARTIAL)}
        if cube_attributes(self.cube) is not None or MARKER in names or not names:
            return True
        # A copy may have left out the hidden marker and the cube.
        if names <= {RECORDS, REPORT}:
            return any(name.endswith(SUFFIX) for name in self.records.names())
        return False

    def check(self) -> None:
        """Refuse a folder that holds anything but results."""
        try:
            usable = self._is_empty_or_ours()
        except OSError as error:
            raise unusable(self.root, error) from None
        if not usable:
            cause = f"{self.root} is not empty, and is not a result folder"
            raise InputError(cause, "choose a new or an empty folder with --out")

    def create(self) -> None:
        try:
            if isinstance(self.root, DiskFolder):
                self.root.path.mkdir(parents=True, exist_ok=True)
                (self.root.path / MARKER).touch()
                (self.root.path / RECORDS).mkdir(exist_ok=True)
            else:
                self.root.write(MARKER, b"")
        except OSError as error:
            raise unusable(self.root, error) from None

    def tidy(self) -> None:
        """Undo what a killed driver left, and forget failures so that they are tried again."""
        names = self.root.names()
        if OLD_CUBE in names and CUBE not in names and isinstance(self.root, DiskFolder):
            _rename(self.root.path / OLD_CUBE, self.root.path / CUBE)
        for name in names:
            if name in (NEW_CUBE, OLD_CUBE) or name.endswith(PARTIAL):
                self.root.remove(name)
        for name in self.records.names():
            if name.startswith(FAILED) or name.endswith(PARTIAL):
                self.records.remove(name)

    def free_bytes(self) -> float:
        if not isinstance(self.root, DiskFolder):
            return float("inf")
        existing = next(path for path in (self.root.path, *self.root.path.parents) if path.exists())
        return shutil.disk_usage(existing).free

    def stage(self, name: str = NEW_CUBE) -> Folder:
        """An empty place in which to build the next cube, beside the old one."""
        self.root.remove(name)
        if isinstance(self.root, DiskFolder):
            (self.root.path / name).mkdir()
        return self.root / name

    def swap_in(self, name: str = NEW_CUBE) -> None:
        """Replace the cube by a staged one. A reader sees the old one, the new one or an error."""
        self.root.remove(REPORT)  # it describes the cube that is leaving
        if isinstance(self.root, ObjectFolder):
            self._copy_in(self.root, name)
            return
        path = Path(self.root.address)
        # The new cube's files are on the disk. Their names must be too, before the old cube goes.
        for folder, _, _ in os.walk(path / name):
            _sync(folder)
        if (path / CUBE).exists():
            self.root.remove(OLD_CUBE)
            _rename(path / CUBE, path / OLD_CUBE)
        _rename(path / name, path / CUBE)
        _sync(path)
        self.root.remove(OLD_CUBE)

    def sync_records(self) -> None:
        """Make the names of new records outlast a power cut."""
        if isinstance(self.root, DiskFolder):
            _sync(self.records.address)

    def _copy_in(self, root: ObjectFolder, name: str) -> None:
        """An object store cannot rename. The metadata goes first and comes back last, so that no
        reader takes what is there in between for a cube."""
        marks = (".zgroup", METADATA)
        keys = [key for key in (root / name).listing() if key not in marks]
        for key in reversed(marks):
            self.cube.remove(key)
        root.remove(CUBE)

        def copy(key: str) -> None:
            root.copy(f"{name}/{key}", f"{CUBE}/{key}")

        with ThreadPoolExecutor(COPIES_AT_ONCE) as pool:
            list(pool.map(copy, keys))
        for key in marks:
            copy(key)
        root.remove(name)


@retried_on_disk
def _rename(old: Path, new: Path) -> None:
    os.rename(old, new)


@retried_on_disk
def _sync(folder: str | Path) -> None:
    with suppress(PermissionError):  # Windows cannot open a folder, and needs no such step
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # a file system that has no such step either
                raise
        finally:
            os.close(descriptor)


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def storage_error(folder: ResultFolder, error: OSError) -> RunError:
    full = is_disk_full(error)
    cause = f"the disk of {folder.root} is full" if full else f"{folder.root} failed: {error}"
    return RunError(
        cause, f"{'free some space' if full else 'mend that'} and run again; finished work is kept"
    )


def unusable(folder: Folder, error: OSError) -> InputError:
    hint = "check the path and its permissions; on an object store, the bucket and AWS_* settings"
    return InputError(f"{folder} cannot be used: {error.strerror or error}", hint)
