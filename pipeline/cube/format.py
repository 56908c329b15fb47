"""Format version 1 of the cube: its variables, its attributes and how they lie in Zarr."""

import itertools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.storage import MemoryStore, StorePath

from pipeline.grid import METHOD_DIMENSION, Grid
from pipeline.store.backends import Folder
from pipeline.store.result_folder import METADATA
from pipeline.versions import FORMAT_VERSION, versions
from ruinkernels.core.cells import STATUS_WORDS, Status
from ruinkernels.floats import Array
from sweeps import Sweep

DATA_GROUP = "data"
STORED = "stored"  # the one key of a mapping that stands for an array of that group
INLINE_VALUES = 200  # a longer list would bloat the attributes, which every reader loads


@dataclass(frozen=True)
class Variable:
    dtype: str
    meaning: str


VARIABLES = {
    "psi": Variable("f8", "the probability"),
    "stderr": Variable("f8", "standard error of an estimate"),
    "lower": Variable("f8", "lower end of the confidence interval or error band"),
    "upper": Variable("f8", "upper end of the confidence interval or error band"),
    "rel_error": Variable("f8", "psi / exact - 1"),
    "replications": Variable("i8", "replications behind the cell"),
    "seconds": Variable("f8", "share of CPU time"),
    "status": Variable("i1", "state of the cell"),
    "reason": Variable("i4", "index into the attribute `reasons`"),
    "estimator": Variable("i1", "index into the attribute `estimators`"),
}
CODE_LISTS = {"reason": "reasons", "estimator": "estimators"}


class CubeWriter:
    """Chunks go straight to the folder, and metadata only at the end. Until then no reader, ours
    or xarray's, can mistake the folder for a cube."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._metadata: dict[str, Any] = {}
        self._root = zarr.create_group(MemoryStore(self._metadata), zarr_format=2)
        self._store = folder.zarr_store()

    def create(
        self, name: str, dims: list[str], shape: Any, chunks: Any, dtype: Any, **attributes: Any
    ) -> zarr.Array:
        """xarray takes a format 2 fill value as a mask, so only NaN may be one; an integer chunk
        that is not written has no defined value, so all are."""
        described = self._root.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
            compressors=Blosc("lz4", 5, Blosc.SHUFFLE),
            attributes={"_ARRAY_DIMENSIONS": dims, **attributes},
        )
        stored = zarr.Array.from_dict(StorePath(self._store, name), described.metadata.to_dict())
        return stored.with_config({"write_empty_chunks": True})

    def put(self, name: str, dims: list[str], values: Array, **attributes: Any) -> None:
        array = self.create(name, dims, values.shape, values.shape, values.dtype, **attributes)
        array[...] = values

    def seal(self, attributes: dict[str, Any]) -> None:
        self._root.attrs.update(attributes)
        zarr.consolidate_metadata(self._root.store, zarr_format=2)
        for key in sorted(self._metadata, key=lambda key: (key == METADATA, key == ".zgroup")):
            self.folder.write(key, self._metadata[key].to_bytes(), durable=False)


def _without_long_lists(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    """Moves each long list of numbers, at any depth, into `arrays`."""
    if isinstance(value, dict):
        return {k: _without_long_lists(item, f"{k}_{name}", arrays) for k, item in value.items()}
    if not isinstance(value, list):
        return value
    if any(isinstance(item, dict) for item in value[:1]):
        return [_without_long_lists(item, f"{i}_{name}", arrays) for i, item in enumerate(value)]
    if len(value) <= INLINE_VALUES:
        return value
    arrays[name] = np.array(value)
    return {STORED: f"{DATA_GROUP}/{name}"}


def split_definition(sweep: Sweep) -> tuple[dict[str, Any], dict[str, Array]]:
    """The resolved definition, with long lists of data replaced by the names of arrays."""
    definition, numbers = sweep.definition(), itertools.count()
    arrays: dict[str, Array] = {}
    for axis in sweep.entries:
        entries = definition["axes"][axis]
        for label in entries:
            entries[label] = _without_long_lists(entries[label], str(next(numbers)), arrays)
    return definition, arrays


def create_cube(writer: CubeWriter, grid: Grid, reasons: list[str]) -> dict[str, zarr.Array]:
    """Coordinates, and the variables still empty."""
    sweep = grid.sweep
    for name, values in grid.coordinates.items():
        meaning = "method"
        if name != METHOD_DIMENSION:
            axis = sweep.model.axis(name)
            meaning, values = axis.meaning, values.astype("i8") if axis.integer else values
        if grid.is_dimension(name):
            writer.put(name, [name], values, description=meaning)
        else:
            writer.put(name, [], values.reshape(()), description=meaning)
    kept = [i for i, name in enumerate(grid.coordinates) if grid.is_dimension(name)]
    dims = [name for name in grid.coordinates if grid.is_dimension(name)]
    shape, chunks = ([sizes[i] for i in kept] for sizes in (grid.shape, grid.chunks))
    scalars = " ".join(name for name in grid.coordinates if name not in dims)
    special: dict[str, dict[str, Any]] = {
        "status": {
            "flag_values": list(range(len(Status))),
            "flag_meanings": " ".join(STATUS_WORDS),
        },
        "reason": {"reasons": reasons},
        "estimator": {"estimators": sweep.model.estimators},
    }
    arrays = {}
    for name, variable in VARIABLES.items():
        attributes = {"description": variable.meaning, **special.get(name, {})}
        if scalars:
            attributes["coordinates"] = scalars
        arrays[name] = writer.create(name, dims, shape, chunks, variable.dtype, **attributes)
    return arrays


def seal_cube(writer: CubeWriter, sweep: Sweep) -> None:
    definition, arrays = split_definition(sweep)
    for name, values in arrays.items():
        writer.put(f"{DATA_GROUP}/{name}", [name], values)
    writer.seal(
        {
            "format_version": FORMAT_VERSION,
            "name": sweep.name,
            "model": sweep.model_name,
            "seed": sweep.seed if sweep.seed < 2**63 else str(sweep.seed),
            "definition": json.dumps(definition, allow_nan=False),
            "data_sources": json.dumps(sweep.sources, allow_nan=False),
            "versions": json.dumps(versions()),
        }
    )
