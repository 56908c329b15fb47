"""Format version 1 of the cube: its variables, its coordinates and its attributes."""

import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pipeline.cube.chunks import Chunk
from pipeline.cube.stored_plugins import PLUGINS, notes_on_plugins
from pipeline.grid import METHOD_DIMENSION, Box, Grid
from pipeline.versions import FORMAT_VERSION, versions
from ruinkernels.core.cells import STATUS_WORDS, Status
from ruinkernels.floats import Array
from sweeps import Sweep
from sweeps.sweep import SCENARIO

DATA_GROUP = "data"
SLIPS = "slips"  # an attribute, only where the definition drew warnings
PENDING = "pending_cells"  # an attribute, only of a partial cube
IS_LIVE = "is_live"  # an attribute of the work so far of a run that is going on
SAMPLED = "sampled"  # an attribute of a sampled coordinate: its scale
STORED = "stored"  # the one key of a mapping that stands for an array of that group
INLINE_VALUES = 200  # a longer list would bloat the attributes, which every reader loads

Store = Callable[[str, Array], None]


@dataclass(frozen=True)
class Variable:
    dtype: str
    meaning: str


class Described(NamedTuple):
    """A variable's dimensions, values and attributes, in the order in which xarray takes them."""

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
    return Chunk.of(grid.on_dimensions(box), grid.on_dimensions(grid.chunks))


def _without_long_lists(value: Any, name: str, store: Store) -> Any:
    """Return `value` with each long list of numbers, at any depth, handed to `store`."""
    if isinstance(value, dict):
        return {k: _without_long_lists(item, f"{k}_{name}", store) for k, item in value.items()}
    if not isinstance(value, list):
        return value
    if any(isinstance(item, dict) for item in value[:1]):
        return [_without_long_lists(item, f"{i}_{name}", store) for i, item in enumerate(value)]
    if len(value) <= INLINE_VALUES:
        return value
    store(name, np.array(value))
    return {STORED: f"{DATA_GROUP}/{name}"}


def bare_definition(sweep: Sweep) -> dict[str, Any]:
    """Return the resolved definition, with no entries on its labelled axes, and no scenarios."""
    return replace(sweep, entries={axis: {} for axis in sweep.entries}, scenarios=None).definition()


def split_definition(sweep: Sweep, store: Store) -> dict[str, Any]:
    """Return the resolved definition with its long lists replaced by names.

    `store` gets each name and array in turn, so that they are never all in memory.
    """
    definition, numbers = bare_definition(sweep), itertools.count()
    for axis, entries in sweep.entries.items():
        for label, entry in entries.items():
            described = _without_long_lists(entry.value.describe(), str(next(numbers)), store)
            definition["axes"][axis][label] = described
    if sweep.scenarios:
        definition["scenarios"] = _without_long_lists(sweep.scenarios.columns(), "scenarios", store)
    return definition


def _described(sweep: Sweep, name: str, dims: list[str], values: Array) -> Described:
    meanings = {METHOD_DIMENSION: "method", SCENARIO: "scenario"}
    axis = next((axis for axis in sweep.model.axes if axis.name == name), None)
    attributes = {"description": axis.meaning if axis else meanings.get(name, "key of an entry")}
    if sweep.scenarios and name in sweep.scenarios.sampled:
        attributes[SAMPLED] = sweep.scenarios.sampled[name]
    return Described(dims, values.astype("i8") if axis and axis.integer else values, attributes)


def coordinates_of(grid: Grid) -> dict[str, Described]:
    """Return the dimensions, the scalar coordinates, and those along the scenarios."""
    sweep, coordinates = grid.sweep, {}
    for name, values in grid.coordinates.items():
        if grid.is_dimension(name):
            coordinates[name] = _described(sweep, name, [name], values)
        else:
            coordinates[name] = _described(sweep, name, [], values.reshape(()))
    if scenarios := sweep.scenarios:
        for name, values in (scenarios.labels | scenarios.paths | scenarios.numbers).items():
            coordinates[name] = _described(sweep, name, [SCENARIO], values)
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
    optional = {SLIPS: sweep.slips, PLUGINS: notes_on_plugins(sweep, definition)}
    return {
        "format_version": FORMAT_VERSION,
        "name": sweep.name,
        "model": sweep.model_name,
        "seed": sweep.seed if sweep.seed < 2**63 else str(sweep.seed),
        "definition": json.dumps(definition, allow_nan=False),
        "data_sources": json.dumps(sweep.sources, allow_nan=False),
        "versions": json.dumps(versions()),
    } | {name: json.dumps(value) for name, value in optional.items() if value}
