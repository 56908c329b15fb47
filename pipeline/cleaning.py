"""Removes the stored work that a folder's cube does not use, and merges small records.

A record goes only once all that the cube uses of it is safe in another, so a kill loses nothing.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from pipeline.answers.gathering import gather_findings
from pipeline.cube import fingerprint
from pipeline.cube.reading import Location, find_cube, open_lazily, stored_sweep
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
MOST_PARTS = 2000  # in a merged record, whose header a planner reads whole


@dataclass
class Cleaned:
    removed: int = 0  # records of which the cube uses nothing
    removed_bytes: int = 0
    merged: int = 0  # records that were rewritten
    merged_into: int = 0
    left: int = 0


@dataclass
class _Batch:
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
        self._seen: set[str] = set()  # parts; a cleaning that was killed leaves some in two records
        self._batches: dict[Origin, _Batch] = defaultdict(_Batch)

    def _delete(self, name: str) -> None:
        if not self.dry_run:
            self.folder.records.remove(name)

    def _discard(self, name: str) -> None:
        self._delete(name)
        self.cleaned.removed += 1
        self.cleaned.removed_bytes += self.index.files[name].size

    def _flush(self, origin: Origin) -> None:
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

    def _take(self, name: str) -> None:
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
                list(extents[name].ranges.items()),
                name,
            )

        for name in sorted(self.in_use, key=neighbours_together):
            if name not in self.kept:
                self._take(name)
        for origin in list(self._batches):
            self._flush(origin)
        self.cleaned.left = len(self.kept)
        return self.cleaned


def _not_in_step(folder: ResultFolder, what: str) -> InputError:
    hint = "run the sweep again, and then clean; no sound work that the cube uses was removed"
    return InputError(f"{folder.root}: {what}", hint)


def _surveyed(folder: ResultFolder) -> Survey:
    """Refuses where this release would not find the cube's work, and so take it for unused."""
    cube = open_lazily(folder.root.address)
    survey = Survey(Grid(stored_sweep(cube)), folder)
    missing = survey.plan(workers=1, failures=False).missing
    for finding in gather_findings(cube, counts_only=True) if missing else []:
        if missing[finding.label] > finding.statuses[[Status.PENDING, Status.FAILED]].sum():
            what = f"this release finds no records for some of the cube's `{finding.label}` cells"
            raise _not_in_step(folder, what)
    return survey


def clean(location: Location, progress: Progress, dry_run: bool = False) -> Cleaned:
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
        raise _not_in_step(folder, f"record {damage} is damaged") from None
    except OSError as error:
        raise storage_error(folder, error) from error
