"""Format version 1 of the cube: its variables, its attributes and how they lie in Zarr."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc

from pipeline.grid import METHOD_DIMENSION, Grid
from pipeline.versions import FORMAT_VERSION, versions
from ruinkernels.checks import Array
from ruinkernels.interface import STATUS_WORDS, Status
from sweeps import Sweep

DATA_GROUP = "data"
INLINE_VALUES = 200


@dataclass(frozen=True)
class Variable:
    dtype: str
    meaning: str


VARIABLES = {
    "psi": Variable("f8", "probability"),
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


def create_array(
    group: zarr.Group,
    name: str,
    dims: list[str],
    shape: Any,
    chunks: Any,
    dtype: Any,
    **attributes: Any,
) -> zarr.Array:
    """xarray takes a format 2 fill value as a mask, so only NaN may be one; an integer chunk that
    is not written has no defined value, so all are."""
    floating = np.dtype(dtype).kind == "f"
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=np.nan if floating else None,
        compressors=Blosc("lz4", 5, Blosc.SHUFFLE),
        attributes={"_ARRAY_DIMENSIONS": dims, **attributes},
        config={"write_empty_chunks": True},
    )


def _store(group: zarr.Group, name: str, dims: list[str], values: Array, **attributes: Any) -> None:
    create_array(group, name, dims, values.shape, values.shape, values.dtype, **attributes)[...] = (
        values
    )


def split_definition(sweep: Sweep) -> tuple[dict[str, Any], dict[str, Array]]:
    """The resolved definition, with long lists of data replaced by the names of arrays."""
    definition, arrays = sweep.definition(), {}
    for number, entry in enumerate(definition["axes"][sweep.labelled_axis].values()):
        for key, value in entry.items():
            if isinstance(value, list) and len(value) > INLINE_VALUES:
                name = f"{key}_{number}"
                arrays[name], entry[key] = np.array(value), {"stored": f"{DATA_GROUP}/{name}"}
    return definition, arrays


def create_cube(
    store: Any, grid: Grid, reasons: list[str]
) -> tuple[zarr.Group, dict[str, zarr.Array]]:
    """Coordinates and empty variables. The group's attributes come when the cube is whole."""
    sweep, root = grid.sweep, zarr.open_group(store, mode="w-", zarr_format=2)
    for name, values in grid.coordinates.items():
        meaning = "method"
        if name != METHOD_DIMENSION:
            axis = sweep.model.axis(name)
            meaning, values = axis.meaning, values.astype("i8") if axis.integer else values
        if grid.is_dimension(name):
            _store(root, name, [name], values, description=meaning)
        else:
            _store(root, name, [], values.reshape(()), description=meaning)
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
        arrays[name] = create_array(root, name, dims, shape, chunks, variable.dtype, **attributes)
    return root, arrays


def seal_cube(root: zarr.Group, sweep: Sweep) -> None:
    definition, arrays = split_definition(sweep)
    for name, values in arrays.items():
        _store(
            root.require_group(DATA_GROUP),
            name,
            [f"{name}_{i}" for i in range(values.ndim)],
            values,
        )
    sources = {label: entry.source for label, entry in sweep.entries.items() if entry.source}
    root.attrs.update(
        format_version=FORMAT_VERSION,
        name=sweep.name,
        model=sweep.model_name,
        seed=sweep.seed if sweep.seed < 2**63 else str(sweep.seed),
        definition=json.dumps(definition, allow_nan=False),
        data_sources=json.dumps(sources, allow_nan=False),
        versions=json.dumps(versions()),
    )
    zarr.consolidate_metadata(root.store, zarr_format=2)
