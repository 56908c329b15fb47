"""Format version 1 of the cube: its variables, its coordinates and its attributes."""

import itertools
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipeline.cube.chunks import Chunk
from pipeline.grid import METHOD_DIMENSION, Box, Grid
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


class Described(NamedTuple):
    """In the order in which xarray takes a variable."""

    dims: list[str]
    values: Array
    attributes: dict[str, Any]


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


def chunk_of(grid: Grid, box: Box) -> Chunk:
    return Chunk.of(box, grid.chunks, [grid.is_dimension(name) for name in grid.coordinates])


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


def coordinates_of(grid: Grid) -> dict[str, Described]:
    coordinates = {}
    for name, values in grid.coordinates.items():
        meaning = "method"
        if name != METHOD_DIMENSION:
            axis = grid.sweep.model.axis(name)
            meaning, values = axis.meaning, values.astype("i8") if axis.integer else values
        if grid.is_dimension(name):
            coordinates[name] = Described([name], values, {"description": meaning})
        else:
            coordinates[name] = Described([], values.reshape(()), {"description": meaning})
    return coordinates


def variable_attributes(name: str, sweep: Sweep, reasons: list[str]) -> dict[str, Any]:
    special: dict[str, dict[str, Any]] = {
        "status": {
            "flag_values": list(range(len(Status))),
            "flag_meanings": " ".join(STATUS_WORDS),
        },
        "reason": {"reasons": reasons},
        "estimator": {"estimators": sweep.model.estimators},
    }
    return {"description": VARIABLES[name].meaning, **special.get(name, {})}


def root_attributes(sweep: Sweep, definition: dict[str, Any]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "name": sweep.name,
        "model": sweep.model_name,
        "seed": sweep.seed if sweep.seed < 2**63 else str(sweep.seed),
        "definition": json.dumps(definition, allow_nan=False),
        "data_sources": json.dumps(sweep.sources, allow_nan=False),
        "versions": json.dumps(versions()),
    }
