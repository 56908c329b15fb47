"""One method with one entry of each labelled axis, and the key of its stored work."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.floats import Array
from sweeps.sweep import Choice


@dataclass(frozen=True)
class Group:
    """One method for one claim law or table: the results that differ only in numeric axes."""

    model_name: str
    choice: Choice
    axis: str
    entry: Any
    seed: int
    tolerance: float

    @property
    def model(self) -> Model:
        return MODELS[self.model_name]

    @property
    def method(self) -> Method:
        return self.model.methods[self.choice.name]

    def problem(self, axes: dict[str, Array]) -> Any:
        """For axes that hold one value each, the model's vector axes aside."""
        vector = self.model.vector
        values = {name: x if name in vector else x.item() for name, x in axes.items()}
        return self.model.problem(values | {self.axis: self.entry})

    @cached_property
    def key(self) -> str:
        setting = {"estimator": self.seed, "exact": self.tolerance}.get(self.method.kind)
        identity = [
            self.model_name,
            self.method.name,
            self.method.version,
            self.choice.options,
            self.entry.key,
            setting,
        ]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]
