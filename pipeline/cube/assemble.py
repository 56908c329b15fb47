"""Merges the records that fall in a chunk, and writes its variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.cube.chunks import SCRATCH, Chunk, Staging, Written
from pipeline.cube.format import VARIABLES, chunk_of
from pipeline.grid import Box, Grid
from pipeline.store.backends import Folder
from pipeline.store.catalog import Catalog, Region
from pipeline.store.index import Stored
from ruinkernels.core.cells import Cells
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import REASONS, Precision, blocks
from ruinkernels.sampling.pilot import estimator_mark

LOCAL_REASONS = f"{SCRATCH}/reason"
ZERO_BY_DEFAULT = ("replications", "seconds", "status", "reason", "estimator")  # the rest, NaN


class Member(NamedTuple):
    """A group in a chunk."""

    key: str
    is_estimator: bool


@dataclass(frozen=True)
class Contents:
    """What a chunk is made of. It holds no law, so it is cheap to send to a worker."""

    chunk: Chunk
    members: list[Member]  # in the order of the chunk's cells
    region: Region
    records: list[str]  # those that were stored before the graph began
    precision: Precision
    estimators: list[str]

    @classmethod
    def of(cls, grid: Grid, box: Box, catalog: Catalog) -> "Contents":
        precision, tile = grid.sweep.precision, grid.tile_of(box)
        members = [Member(g.key, g.method.kind == "estimator") for _, g in grid.groups_in(box)]
        wanted = set(blocks(precision.replications))
        records = {name for key, _ in members for name in catalog.records_of(key, tile, wanted)}
        region, estimators = Region.of(grid, box), grid.sweep.model.estimators
        return cls(chunk_of(grid, box), members, region, sorted(records), precision, estimators)


def _as_stored(name: str, cells: Cells, code_of: Callable[[str], int], marks: Array) -> Array:
    values = cells.data[name]
    if name == "reason":
        used = np.flatnonzero(np.bincount(values.ravel()))
        codes = np.zeros(len(cells.reasons), int)
        codes[used] = [code_of(cells.reasons[code]) for code in used]
        values = codes[values]
    elif name == "estimator":
        values = (values[..., None] == marks).argmax(axis=-1)
    elif name in ZERO_BY_DEFAULT:
        values = np.nan_to_num(values)
    return np.asarray(values, VARIABLES[name].dtype)


def stacked(
    groups: list[Cells], code_of: Callable[[str], int], estimators: list[str]
) -> dict[str, Array]:
    """Return the cube's variables with a row for each group, or as one value if all share it.

    A variable that would hold only NaN is left out.
    """
    marks = np.array([estimator_mark(name) for name in estimators])
    variables = {}
    for name, variable in VARIABLES.items():
        blank = np.array(0 if name in ZERO_BY_DEFAULT else np.nan, variable.dtype)
        rows = [
            _as_stored(name, cells, code_of, marks) if name in cells.data else blank
            for cells in groups
        ]
        if name not in ZERO_BY_DEFAULT and all(row is blank for row in rows):
            continue
        if all(row.size == 1 and row.tobytes() == rows[0].tobytes() for row in rows):
            variables[name] = rows[0].reshape(())
        elif len(rows) == 1:
            variables[name] = np.broadcast_to(rows[0], (1, *groups[0].shape))
        else:
            variables[name] = np.stack([np.broadcast_to(row, groups[0].shape) for row in rows])
    return variables


def assemble(staging: Staging, records: Folder, contents: Contents, new: Stored) -> Written:
    """Merge a chunk's records and write it. `new` has those that this graph's tasks added."""
    region, chunk = contents.region, contents.chunk
    catalog = Catalog(region, records)
    catalog.load(sorted({*contents.records, *region.among(new)}))
    tile = tuple(map(range, region.tile_shape))
    merged = [
        catalog.settle(key, tile, contents.precision).cells
        if is_estimator
        else catalog.gather(key, None, tile)
        for key, is_estimator in contents.members
    ]
    codes = {"": 0}
    variables = stacked(
        merged, lambda text: codes.setdefault(text, len(codes)), contents.estimators
    )
    written = Written(origins={catalog.origins[name] for name in catalog.used})
    if len(codes) > 1:  # the cube's own codes are known only when all its reasons are
        variables[LOCAL_REASONS] = variables.pop("reason")
        written.reasons[chunk.name] = list(codes)
    staging.check()
    for name, values in variables.items():
        written.checksums |= staging.write_chunk(name, chunk, values)
    return written


def listed_reasons(used: set[str]) -> list[str]:
    return sorted({"", *used, *REASONS})


def recode(staging: Staging, chunk: Chunk, written: Written, reasons: list[str]) -> Written:
    """Write a chunk's `reason` with codes into the cube's list, in place of the chunk's own."""
    if chunk.name not in written.reasons:
        return Written()
    dtype = VARIABLES["reason"].dtype
    codes = np.array([reasons.index(text) for text in written.reasons[chunk.name]], dtype)
    local = staging.read_chunk(LOCAL_REASONS, dtype, chunk, written)
    staging.check()
    return Written(staging.write_chunk("reason", chunk, codes[local]))
