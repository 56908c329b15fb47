"""A method with its options and settings, evaluated at given values of a model's axes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ruinkernels.core.axes import units
from ruinkernels.core.cells import Cells
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.core.problem import Problem
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Precision, run_block

Values = Mapping[str, Any]  # by axis; a vector axis has an array


@dataclass(frozen=True)
class ConfiguredMethod:
    """A method with its options and settings. It is sent to workers, so it names its model."""

    model_name: str
    method_name: str
    options: dict[str, Any]
    tolerance: float
    seed: int = 0
    precision: Precision = field(default_factory=Precision)
    plugin: Method[Any] | None = None  # which a worker does not know by its name

    @property
    def model(self) -> Model[Any]:
        return MODELS[self.model_name]

    @property
    def method(self) -> Method[Any]:
        return self.plugin or self.model.methods[self.method_name]

    @property
    def capital_axis(self) -> str:
        assert self.model.capital, "the model has no capital"
        return self.model.capital

    def _unit(self, problem: Problem) -> Cells:
        if self.method.kind != "estimator":
            return self.method.solve(problem, self.options, self.tolerance)
        run = partial(run_block, self.method, problem, self.options, self.seed)
        return self.precision.settle(problem.shape, run).cells

    def cells(self, values: Values) -> Cells:
        """Return the method's cells, with a dimension for each vector axis that `values` has."""
        vectors = {axis: values[axis] for axis in self.model.vector if axis in values}
        cells = Cells(tuple(map(len, vectors.values())))
        for index in units(vectors, self.method.inner):
            unit = {axis: vectors[axis][part] for axis, part in zip(vectors, index, strict=True)}
            part = self._unit(self.model.problem({**values, **unit}))
            shape = tuple(map(len, unit.values()))
            if part.shape != shape:  # the problem has further axes, at their defaults
                part.data = {name: part[name].reshape(shape) for name in part.data}
            cells.put(index, part)
        return cells

    def along(self, values: Values, axis: str) -> Callable[[Array], Cells]:
        """Return the cells as a function of `axis`. `values` holds one value of each other axis."""

        def evaluate(x: Array) -> Cells:
            cells = self.cells({**values, axis: x})
            return Cells(x.shape, {name: cells[name].ravel() for name in cells.data}, cells.reasons)

        return evaluate

    def problem_at_zero(self, values: Values) -> Problem:
        return self.model.problem({**values, self.capital_axis: np.zeros(1)})
