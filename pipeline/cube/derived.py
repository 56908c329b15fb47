"""The quantities that a model stores beside psi, such as the adjustment coefficient."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.cube.chunks import Chunk
from pipeline.grid import CHUNK_CELLS, Box, Grid, chunk_shape, slices
from pipeline.scenario_values import ScenarioValues
from ruinkernels.core.axes import units
from ruinkernels.core.model import MODELS, Derived
from ruinkernels.floats import Array
from ruinkernels.plugins.faults import place_of
from sweeps.deferred import made
from sweeps.sweep import SCENARIO

CHUNK_SCENARIOS = 8192  # each may need a root of its own, so a task of these takes seconds


@dataclass(frozen=True)
class DerivedBox:
    """One quantity on a box of the axes that it depends on."""

    model_name: str
    name: str
    values: dict[str, Array]  # of those axes
    first: dict[str, Array]  # the first value of every numeric axis, which stands for the others
    entries: dict[str, dict[str, Any]]  # by labelled axis and label
    scenarios: ScenarioValues | None  # those in `values`, or else the first

    def _over(self, numbers: dict[str, Array], entries: dict[str, Any]) -> Array:
        model = MODELS[self.model_name]
        derived = next(each for each in model.derived if each.name == self.name)
        given = {name: x if name in model.vector else x.item() for name, x in numbers.items()}
        try:
            with np.errstate(all="ignore"):
                return derived.compute(model.problem(given | entries))
        except Exception as error:  # a plug-in's law must not stop the cube of the others
            if not place_of(error):
                raise
            return np.full([len(x) for name, x in numbers.items() if name in model.vector], np.nan)

    def _in_scenarios(self, crossed: dict[str, Array], entries: dict[str, Any]) -> Array:
        """Return the values by scenario, and then by the axes in `crossed`."""
        assert self.scenarios
        model, shape = MODELS[self.model_name], tuple(map(len, crossed.values()))
        depends = next(each.axes for each in model.derived if each.name == self.name)
        scenarios = self.scenarios.only(depends)
        found = np.empty((len(scenarios.places), *shape))
        for batch in scenarios.batches(model.vector, math.prod(shape)):
            given = crossed | batch.axes
            product = {axis.name: given[axis.name] for axis in model.axes if axis.name in given}
            values = self._over(self.first | product, entries | scenarios.entries[batch.choice])
            found[batch.rows] = batch.picker(product)(values)
        return found

    def compute(self) -> Array:
        found = np.full(tuple(map(len, self.values.values())), np.nan)
        for index in units(self.values, (SCENARIO, *MODELS[self.model_name].vector)):
            parts = zip(self.values.items(), index, strict=True)
            unit = {name: values[part] for (name, values), part in parts if name != SCENARIO}
            entries = {
                axis: made(held[unit.pop(axis).item() if axis in unit else next(iter(held))])
                for axis, held in self.entries.items()
            }
            place: Any = (*index, ...)  # the ellipsis lets a figure have no axis at all
            if self.scenarios:
                found[place] = self._in_scenarios(unit, entries).reshape(found[place].shape)
            else:
                found[place] = self._over(self.first | unit, entries).ravel()
        return found


class DerivedArray:
    def __init__(self, grid: Grid, derived: Derived[Any]) -> None:
        self.grid, self.name, self.meaning = grid, derived.name, derived.meaning
        scenarios, depends = grid.sweep.scenarios, set(derived.axes)
        if scenarios and not depends.isdisjoint(scenarios.numbers | scenarios.labels):
            depends.add(SCENARIO)
        self.axes = [name for name in grid.coordinates if name in depends]
        self.shape = tuple(len(grid.coordinates[name]) for name in self.axes)
        cells = CHUNK_CELLS
        if SCENARIO in self.axes:
            each = math.prod(self.shape[self.axes.index(SCENARIO) + 1 :])
            cells = min(cells, CHUNK_SCENARIOS * each)
        self.chunks = chunk_shape(self.shape, cells)
        self.dims = list(grid.on_dimensions(self.axes, self.axes))

    def chunk_of(self, box: Box) -> Chunk:
        grid, axes = self.grid, self.axes
        return Chunk.of(grid.on_dimensions(box, axes), grid.on_dimensions(self.chunks, axes))

    def on(self, box: Box) -> DerivedBox:
        grid, sweep = self.grid, self.grid.sweep
        coordinates = grid.coordinates | grid.numbers
        spans = zip(self.axes, slices(box), strict=True)
        values = {name: coordinates[name][span] for name, span in spans}
        entries = {
            axis: {x: listed[x].held for x in values.get(axis, coordinates[axis][:1]).tolist()}
            for axis, listed in sweep.crossed_entries.items()
        }
        first = {name: numbers[:1] for name, numbers in sweep.numbers.items()}
        scenarios = grid.scenarios and grid.scenarios.at(values.get(SCENARIO, np.zeros(1)))
        return DerivedBox(sweep.model_name, self.name, values, first, entries, scenarios)
