"""Tells whether the stored cube is the one that a run would build."""

import hashlib
import json
from collections.abc import Set
from contextlib import suppress
from typing import Any

from pipeline.cube.format import bare_definition, coordinates_of
from pipeline.grid import Grid
from pipeline.store.result_folder import FINGERPRINT, NO_FILE, ResultFolder, cube_attributes
from pipeline.versions import code_digest


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _of_sweep(grid: Grid, folder: ResultFolder) -> str:
    definition = bare_definition(grid.sweep)
    keys: list[Any] = [(labels, group.key) for labels, group in grid.groups.items()]
    if grid.scenarios:
        keys += [group.key for each in grid.groups.values() for group in each.plain.values()]
        keys += [
            (name, attributes, hashlib.sha256(values.tobytes()).hexdigest())
            for name, (_, values, attributes) in coordinates_of(grid).items()
        ]
    notes = grid.sweep.sources, grid.sweep.slips
    return _digest([definition, notes, keys, code_digest(), cube_attributes(folder.cube)])


def _stored(folder: ResultFolder) -> list[str]:
    with suppress(*NO_FILE):
        return folder.root.read(FINGERPRINT).decode(errors="replace").split()
    return []


def _write(folder: ResultFolder, of_sweep: str, records: Set[str]) -> None:
    content = f"{of_sweep} {_digest(sorted(records))}"
    folder.root.write(FINGERPRINT, content.encode(), durable=False)


def is_current(folder: ResultFolder, grid: Grid, records: Set[str]) -> bool:
    """Return whether the cube was built from this grid and the `records` that fall in it."""
    return _stored(folder) == [_of_sweep(grid, folder), _digest(sorted(records))]


def mark_current(folder: ResultFolder, grid: Grid, records: Set[str]) -> None:
    _write(folder, _of_sweep(grid, folder), records)


def rename_records(folder: ResultFolder, before: Set[str], after: Set[str]) -> None:
    """Keep a current cube current after its results have moved to other record files."""
    stored = _stored(folder)
    if stored[1:] == [_digest(sorted(before))]:
        _write(folder, stored[0], after)
