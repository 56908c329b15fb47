"""A result folder: its layout, who may write to it, and how its cube is replaced."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from pipeline.store.backends import PARTIAL, DiskFolder, Folder
from pipeline.store.records import FAILED, SUFFIX
from pipeline.versions import FORMAT_VERSION
from sweeps import InputError

CUBE = "cube.zarr"
REPORT = "report.html"
RECORDS = "records"
MARKER = ".ruinsweep"  # an empty file that says that the folder is ours; a driver locks it
NEW_CUBE = ".cube.new"  # the next cube, while it is written
OLD_CUBE = ".cube.old"  # the last one, while the two change places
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
            os.rename(self.root.path / OLD_CUBE, self.root.path / CUBE)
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

    @contextmanager
    def replacing_cube(self) -> Iterator[Folder]:
        """An empty place for the next cube. A reader sees the old one, the new one or an error."""
        if not isinstance(self.root, DiskFolder):
            # An object store cannot rename. The metadata goes first, so that no reader takes what
            # is left for a cube.
            for name in (METADATA, ".zgroup"):
                self.cube.remove(name)
            self.root.remove(REPORT)
            self.root.remove(CUBE)
            yield self.cube
            return
        path = self.root.path
        self.root.remove(NEW_CUBE)
        (path / NEW_CUBE).mkdir()
        try:
            yield self.root / NEW_CUBE
            self.root.remove(REPORT)  # it describes the cube that is leaving
            if (path / CUBE).exists():
                os.rename(path / CUBE, path / OLD_CUBE)
            os.rename(path / NEW_CUBE, path / CUBE)
            self.root.remove(OLD_CUBE)
        finally:
            with suppress(OSError):
                self.root.remove(NEW_CUBE)


def unusable(folder: Folder, error: OSError) -> InputError:
    hint = "check the path and its permissions; on an object store, the bucket and AWS_* settings"
    return InputError(f"{folder} cannot be used: {error.strerror or error}", hint)
