"""A checked definition, with every default filled in and every data file read."""

import math
from dataclasses import dataclass, field
from typing import Any

from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Precision


@dataclass(frozen=True)
class Entry:
    """One value of the labelled axis, such as a claim law."""

    value: Any
    source: dict[str, Any] = field(default_factory=dict)  # what was read to get it


@dataclass(frozen=True)
class Choice:
    """A method with its options."""

    name: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Sweep:
    """What `sweeps.load` returns and `pipeline.run` takes. Only `name`, `cells` and `definition`
    are public."""

    name: str
    model_name: str
    seed: int
    methods: dict[str, Choice]
    entries: dict[str, Entry]
    numbers: dict[str, Array]  # every numeric axis, in the model's order
    named: frozenset[str]  # the axes that the definition names
    precision: Precision
    reference: bool
    tolerance: float
    ranges: dict[str, Any] = field(default_factory=dict)  # how long axes were written

    @property
    def model(self) -> Model:
        return MODELS[self.model_name]

    @property
    def labelled_axis(self) -> str:
        return next(axis.name for axis in self.model.axes if axis.labelled)

    @property
    def cells(self) -> int:
        return len(self.methods) * len(self.entries) * math.prod(map(len, self.numbers.values()))

    @property
    def exact_label(self) -> str | None:
        return next(
            (label for label, c in self.methods.items() if self.method(c).kind == "exact"), None
        )

    def method(self, choice: Choice) -> Method:
        return self.model.methods[choice.name]

    def definition(self) -> dict[str, Any]:
        """Plain data, valid as JSON, that loads as this sweep without any data file."""
        axes: dict[str, Any] = {
            name: self.ranges.get(name) or [x if x < math.inf else "inf" for x in values.tolist()]
            for name, values in self.numbers.items()
            if name in self.named
        }
        axes[self.labelled_axis] = {label: e.value.describe() for label, e in self.entries.items()}
        axes["method"] = [
            label
            if label == choice.name and not choice.options
            else {"name": choice.name, "label": label, **choice.options}
            for label, choice in self.methods.items()
        ]
        precision = self.precision
        simulation: dict[str, Any] = {"replications": precision.replications}
        if precision.rel_halfwidth:
            simulation = {
                "rel_halfwidth": precision.rel_halfwidth,
                "max_replications": precision.replications,
            }
        return {
            "name": self.name,
            "model": self.model_name,
            "seed": self.seed,
            "axes": axes,
            "simulation": simulation | {"confidence": precision.confidence},
            "reference": "exact" if self.reference else "none",
            "tolerance": self.tolerance,
        }
