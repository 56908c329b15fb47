"""Removes the stored work that a folder's cube does not use, and merges small records.

A record is deleted only after every part of it that the cube uses is safe in another record, so
killing the process loses nothing.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from pipeline.answers.findings.reduce import gather_findings
from pipeline.cube import fingerprint
from pipeline.cube.reading import Location, find_cube, open_lazily
from pipeline.cube.stored_sweep import stored_sweep
from pipeline.execute.lease import lease
from pipeline.execute.progress import Progress
from pipeline.grid import CHUNK_CELLS, Grid
from pipeline.plan.survey import Survey
from pipeline.store.backends import open_folder
from pipeline.store.records import (
    DamagedRecord,
    Origin,
    Part,
    read_record,
    record_name,
    write_record,
)
from pipeline.store.result_folder import RECORDS, ResultFolder, storage_error
from ruinkernels.core.cells import Status
from ruinkernels.sampling.blocks import blocks
from sweeps import InputError

SMALL_BYTES = 2**20  # a larger record costs more to read than to open
MOST_PARTS = 2000  # in one merged record, since the planner reads its whole header


@dataclass
class Cleaned:
    """Counts of the records that `clean` removed, merged and kept."""

    removed: int = 0  # records of which the cube uses nothing
    removed_bytes: int = 0
    merged: int = 0  # records that were rewritten
    merged_into: int = 0
    left: int = 0


@dataclass
class _Batch:
    """Records waiting to be merged into one, with the parts to keep from them."""

    names: list[str] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    cells: int = 0


class _Cleaner:
    def __init__(self, folder: ResultFolder, survey: Survey, dry_run: bool) -> None:
        self.folder, self.index, self.dry_run = folder, survey.index, dry_run
        self.in_use = survey.catalog.parts_in_use(
            set(blocks(survey.grid.sweep.precision.replications))
        )
        self.cleaned = Cleaned()
        self.kept: set[str] = set()
        self._seen: set[str] = set()  # names of parts; an interrupted `clean` leaves duplicates
        self._batches: dict[Origin, _Batch] = defaultdict(_Batch)

    def _delete(self, name: str) -> None:
        if not self.dry_run:
            self.folder.records.remove(name)

    def _discard(self, name: str) -> None:
        self._delete(name)
        self.cleaned.removed += 1
        self.cleaned.removed_bytes += self.index.files[name].size

    def _flush(self, origin: Origin) -> None:
        """Write this origin's batch as one record, read it back, then delete its sources."""
        batch = self._batches.pop(origin)
        merged = record_name(batch.parts)
        self.kept.add(merged)
        if batch.names == [merged]:
            return
        if not self.dry_run:
            write_record(self.folder.records, batch.parts, origin=origin)
            read_record(self.folder.records, merged)
            self.folder.sync_records()
        for name in set(batch.names) - {merged}:
            self._delete(name)
        self.cleaned.merged += len(batch.names)
        self.cleaned.merged_into += 1

    def _process(self, name: str) -> None:
        """Discard a record, keep it as it is, or add its used parts to a batch for merging."""
        every, origin = read_record(self.folder.records, name)
        used = {record_name([every[k]]): every[k] for k in sorted(self.in_use[name])}
        parts = [part for key, part in used.items() if key not in self._seen]
        self._seen.update(used)
        if not parts:
            self._discard(name)
        elif len(parts) == len(every) and self.index.files[name].size > SMALL_BYTES:
            self.kept.add(name)
        else:
            batch = self._batches[origin]
            batch.names.append(name)
            batch.parts += parts
            batch.cells += sum(math.prod(part.cells.shape) for part in parts)
            if batch.cells >= CHUNK_CELLS or len(batch.parts) >= MOST_PARTS:
                self._flush(origin)

    def run(self) -> Cleaned:
        files, extents = self.index.files, self.index.extents
        for name in sorted(files.keys() - self.in_use.keys()):
            self._discard(name)

        def neighbours_together(name: str) -> Any:
            return (
                files[name].size <= SMALL_BYTES,
                extents[name].groups,
                [(axis, *ends) for axis, ends in extents[name].ranges.items()],
                name,
            )

        for name in sorted(self.in_use, key=neighbours_together):
            if name not in self.kept:
                self._process(name)
        for origin in list(self._batches):
            self._flush(origin)
        self.cleaned.left = len(self.kept)
        return self.cleaned


def _mismatch_error(folder: ResultFolder, what: str) -> InputError:
    hint = "run the sweep again, and then clean; no sound work that the cube uses was removed"
    return InputError(f"{folder.root}: {what}", hint)


def _surveyed(folder: ResultFolder) -> Survey:
    """Survey the folder's records against the sweep that its cube was made from.

    Raises `InputError` if this release cannot find the records of some finished cells, because it
    would then take them for unused and delete them.
    """
    cube = open_lazily(folder.root.address)
    survey = Survey(Grid(stored_sweep(cube)), folder)
    missing = survey.plan(workers=1, failures=False).missing
    if not missing:
        return survey
    for finding in gather_findings(cube, counts_only=True):
        if missing[finding.label] > finding.statuses[[Status.PENDING, Status.FAILED]].sum():
            what = f"this release finds no records for some of the cube's `{finding.label}` cells"
            raise _mismatch_error(folder, what)
    return survey


def clean(location: Location, progress: Progress, dry_run: bool = False) -> Cleaned:
    """Remove a result folder's unused records and merge its small ones. A dry run only counts."""
    find_cube(location)
    folder = ResultFolder(open_folder(location))
    progress.activity = "cleaning"
    try:
        if RECORDS not in folder.root.names():
            hint = "give the folder that `ruinsweep run` wrote, which holds cube.zarr and records"
            raise InputError(f"{folder.root} has no records to clean", hint)
        if dry_run:
            return _Cleaner(folder, _surveyed(folder), dry_run).run()
        folder.create()
        with lease(folder.root, progress):
            folder.tidy()
            survey = _surveyed(folder)
            cleaner = _Cleaner(folder, survey, dry_run)
            cleaned = cleaner.run()
            fingerprint.rename_records(folder, survey.catalog.used, cleaner.kept)
            survey.index.refresh()
            survey.index.save()
            return cleaned
    except DamagedRecord as damage:
        if not dry_run:
            folder.records.remove(str(damage))
        raise _mismatch_error(folder, f"record {damage} is damaged") from None
    except OSError as error:
        raise storage_error(folder, error) from error
