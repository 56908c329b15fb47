"""The quantities that a model stores beside psi, such as the adjustment coefficient."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.grid import Box, Grid, chunk_shape, slices
from ruinkernels.core.axes import units
from ruinkernels.core.model import MODELS, Derived
from ruinkernels.floats import Array


@dataclass(frozen=True)
class DerivedBox:
    """One quantity on a box of the axes that it depends on."""

    model_name: str
    name: str
    values: dict[str, Array]  # of those axes
    first: dict[str, Array]  # the first value of every axis, which stands for the others
    entries: dict[str, dict[str, Any]]  # by labelled axis and label

    def compute(self) -> Array:
        model = MODELS[self.model_name]
        derived = next(each for each in model.derived if each.name == self.name)
        found = np.full(tuple(map(len, self.values.values())), np.nan)
        for index in units(self.values, model.vector):
            parts = zip(self.values.items(), index, strict=True)
            unit = self.first | {name: values[part] for (name, values), part in parts}
            given = {name: x if name in model.vector else x.item() for name, x in unit.items()}
            given |= {axis: entries[unit[axis].item()] for axis, entries in self.entries.items()}
            with np.errstate(all="ignore"):
                found[index] = derived.compute(model.problem(given)).ravel()
        return found


class DerivedArray:
    def __init__(self, grid: Grid, derived: Derived[Any]) -> None:
        self.grid, self.name, self.meaning = grid, derived.name, derived.meaning
        self.axes = [name for name in grid.coordinates if name in derived.axes]
        self.shape = tuple(len(grid.coordinates[name]) for name in self.axes)
        self.chunks = chunk_shape(self.shape)
        self.kept = [grid.is_dimension(name) for name in self.axes]
        self.dims = list(itertools.compress(self.axes, self.kept))

    def on(self, box: Box) -> DerivedBox:
        sweep, coordinates = self.grid.sweep, self.grid.coordinates
        spans = zip(self.axes, slices(box), strict=True)
        values = {name: coordinates[name][span] for name, span in spans}
        first = {name: coordinates[name][:1] for name in (*sweep.entries, *sweep.numbers)}
        entries = {
            axis: {label: listed[label].value for label in (first | values)[axis].tolist()}
            for axis, listed in sweep.entries.items()
        }
        return DerivedBox(sweep.model_name, self.name, values, first, entries)
