"""A result folder: its layout, who may write to it, and how its cube is replaced."""

import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import RunError
from pipeline.store.backends import PARTIAL, DiskFolder, Folder, ObjectFolder, flush_to_disk
from pipeline.store.json_files import parsed
from pipeline.store.patience import retried_on_disk
from pipeline.store.records import FAILED, SUFFIX
from pipeline.versions import FORMAT_VERSION
from sweeps import InputError

CUBE = "cube.zarr"
REPORT = "report.html"
RECORDS = "records"
MARKER = ".ruinsweep"  # an empty file that says that the folder is ours; a driver locks it
NEW_CUBE = ".cube.new"  # the next cube, while it is written
OLD_CUBE = ".cube.old"  # the previous cube, while the two are swapped
INDEX, FINGERPRINT = ".index.json", ".cube.fingerprint"
COPIES_AT_ONCE = 16  # requests to an object store
METADATA = ".zmetadata"
NO_FILE = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


def cube_attributes(cube: Folder) -> dict[str, Any] | None:
    """Return a cube's attributes, or None if the folder holds no complete ruinsweep cube.

    The consolidated metadata is written last, so its presence shows that the cube is complete.
    """
    try:
        attributes = parsed(cube.read(METADATA))["metadata"][".zattrs"]
        version = int(attributes["format_version"])
    except (*NO_FILE, ValueError, KeyError, TypeError, OverflowError):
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
        names = {n for n in self.root.names() if not n.endswith(PARTIAL)}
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
        """Clean up after a killed driver, and delete records of failures so they are retried."""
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
        """Return an empty folder, beside the current cube, in which to build the next one."""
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
        # The new cube's files are durable. Its folders must be too, before the old cube is removed.
        for folder, _, _ in os.walk(path / name):
            _sync(folder)
        if (path / CUBE).exists():
            self.root.remove(OLD_CUBE)
            _rename(path / CUBE, path / OLD_CUBE)
        _rename(path / name, path / CUBE)
        _sync(path)
        self.root.remove(OLD_CUBE)

    def sync_records(self) -> None:
        """Make the directory entries of new records survive a power cut."""
        if isinstance(self.root, DiskFolder):
            _sync(self.records.address)

    def _copy_in(self, root: ObjectFolder, name: str) -> None:
        """Replace the cube by copying the staged one, since an object store cannot rename.

        The metadata is removed first and copied last, so that no reader takes the intermediate
        state for a cube.
        """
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
            flush_to_disk(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # EINVAL: this file system cannot sync a folder
                raise
        finally:
            os.close(descriptor)


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def storage_error(folder: ResultFolder, error: OSError) -> RunError:
    """Return the error to raise when storage fails during a run."""
    full = is_disk_full(error)
    cause = f"the disk of {folder.root} is full" if full else f"{folder.root} failed: {error}"
    return RunError(
        cause, f"{'free some space' if full else 'fix that'} and run again; finished work is kept"
    )


def unusable(folder: Folder, error: OSError) -> InputError:
    """Return the error to raise when a folder cannot be opened or created."""
    hint = "check the path and its permissions; on an object store, the bucket and AWS_* settings"
    return InputError(f"{folder} cannot be used: {error.strerror or error}", hint)
