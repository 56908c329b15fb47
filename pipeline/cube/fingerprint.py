"""Tells whether the stored cube is the one that a run would build."""

import hashlib
import json
from collections.abc import Set
from contextlib import suppress
from typing import Any

from pipeline.cube.format import split_definition
from pipeline.grid import Grid
from pipeline.store.result_folder import FINGERPRINT, ResultFolder, cube_attributes
from pipeline.versions import code_digest


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _of_sweep(grid: Grid, folder: ResultFolder) -> str:
    definition, _ = split_definition(grid.sweep)
    keys = [group.key for group in grid.groups.values()]
    return _digest(
        [definition, grid.sweep.sources, keys, code_digest(), cube_attributes(folder.cube)]
    )


def _stored(folder: ResultFolder) -> list[str]:
    with suppress(FileNotFoundError):
        return folder.root.read(FINGERPRINT).decode(errors="replace").split()
    return []


def _write(folder: ResultFolder, of_sweep: str, records: Set[str]) -> None:
    content = f"{of_sweep} {_digest(sorted(records))}"
    folder.root.write(FINGERPRINT, content.encode(), durable=False)


def is_current(folder: ResultFolder, grid: Grid, records: Set[str]) -> bool:
    """`records` are those that fall in the grid."""
    return _stored(folder) == [_of_sweep(grid, folder), _digest(sorted(records))]


def mark_current(folder: ResultFolder, grid: Grid, records: Set[str]) -> None:
    _write(folder, _of_sweep(grid, folder), records)


def rename_records(folder: ResultFolder, before: Set[str], after: Set[str]) -> None:
    """The same results now lie in other files."""
    stored = _stored(folder)
    if stored[1:] == [_digest(sorted(before))]:
        _write(folder, stored[0], after)
