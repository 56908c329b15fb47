"""Starts a cube with its small arrays, and seals it with its Zarr metadata.

Until it is sealed no reader, ours or xarray's, can mistake its folder for a cube.
"""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.cube.checksums import with_checksums
from pipeline.cube.chunks import COMPRESSOR, SCRATCH, Checksums, Chunk, Staging, Written
from pipeline.cube.derived import DerivedArray
from pipeline.cube.format import (
    DATA_GROUP,
    VARIABLES,
    Described,
    coordinates_of,
    root_attributes,
    split_definition,
    variable_attributes,
)
from pipeline.grid import Grid
from pipeline.store.patience import retried_on_disk
from pipeline.store.result_folder import METADATA
from ruinkernels.floats import Array


@dataclass
class Layout:
    """The cube's metadata, except for what its tasks find out."""

    attributes: dict[str, Any]
    arrays: dict[str, dict[str, Any]] = field(default_factory=dict)  # Zarr's keywords for each
    checksums: Checksums = field(default_factory=dict)  # of the small arrays

    def declare(
        self, name: str, dims: list[str], shape: Any, chunks: Any, dtype: Any, **attributes: Any
    ) -> None:
        """Declare an array.

        xarray takes a format 2 fill value as a mask, so only NaN may be one. An integer chunk that
        is not written then has no defined value, so all of them are written.
        """
        self.arrays[name] = {
            "shape": tuple(shape),
            "chunks": tuple(chunks),
            "dtype": dtype,
            "fill_value": np.nan if np.dtype(dtype).kind == "f" else None,
            "attributes": {"_ARRAY_DIMENSIONS": dims, **attributes},
        }

    def put(self, staging: Staging, name: str, array: Described) -> None:
        dims, values, attributes = array
        self.declare(name, dims, values.shape, values.shape, values.dtype, **attributes)
        chunk = Chunk(".".join("0" * values.ndim) or "0", values.shape, values.shape)
        self.checksums |= staging.write_chunk(name, chunk, values)


@retried_on_disk
def start_cube(staging: Staging, grid: Grid) -> Layout:
    def store(name: str, values: Array) -> None:
        layout.put(staging, f"{DATA_GROUP}/{name}", Described([name], values, {}))

    sweep, layout, coordinates = grid.sweep, Layout({}), coordinates_of(grid)
    for name, coordinate in coordinates.items():
        layout.put(staging, name, coordinate)
    layout.attributes = root_attributes(sweep, split_definition(sweep, store))
    dims = grid.dimensions
    shape, chunks = grid.on_dimensions(grid.shape), grid.on_dimensions(grid.chunks)
    others = " ".join(name for name in coordinates if name not in dims)
    for name, variable in VARIABLES.items():
        attributes = variable_attributes(name, sweep, reasons=[])
        if others:
            attributes["coordinates"] = others
        layout.declare(name, dims, shape, chunks, variable.dtype, **attributes)
    for derived in sweep.model.derived:
        array = DerivedArray(grid, derived)
        shape, chunks = (grid.on_dimensions(x, array.axes) for x in (array.shape, array.chunks))
        layout.declare(array.name, array.dims, shape, chunks, "f8", description=array.meaning)
    staging.sync(layout.checksums)
    return layout


def _zarr_files(layout: Layout, reasons: list[str], origins: str) -> dict[str, bytes]:
    import zarr  # slow, and needed by this one task alone
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    attributes = layout.attributes | {"origins": origins}
    root = zarr.create_group(MemoryStore(files), zarr_format=2, attributes=attributes)
    for name, keywords in layout.arrays.items():
        array = root.create_array(name, compressors=COMPRESSOR, **keywords)
        if name == "reason":
            array.attrs["reasons"] = reasons
    zarr.consolidate_metadata(root.store, zarr_format=2)
    return {path: content.to_bytes() for path, content in files.items()}


@retried_on_disk
def seal(staging: Staging, layout: Layout, reasons: list[str], *results: Written) -> None:
    origins = sorted({origin for written in results for origin in written.origins})
    described = [{**dict(origin.versions), "processor": origin.processor} for origin in origins]
    files = _zarr_files(layout, reasons, json.dumps(described))
    consolidated, checksums = files.pop(METADATA), dict(layout.checksums)
    for written in results:
        checksums |= {k: crc for k, crc in written.checksums.items() if not k.startswith(SCRATCH)}
    staging.check()
    for path in sorted(files, key=lambda path: path == ".zgroup"):
        checksums |= staging.write(path, files[path])
    staging.write(METADATA, with_checksums(consolidated, checksums))
    staging.sync([*files, METADATA])
