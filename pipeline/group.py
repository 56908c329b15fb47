"""One method with one entry of each labelled axis, and the key of its stored work."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ruinkernels.core.identity import KEY_LENGTH, Identified
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.core.problem import Problem
from ruinkernels.floats import Array
from sweeps.sweep import Choice


@dataclass(frozen=True)
class Group:
    """The results that differ only in numeric axes. It travels in tasks, so it names its model."""

    model_name: str
    choice: Choice
    entries: dict[str, Identified]  # by labelled axis; an optional one that is left out is absent
    seed: int
    tolerance: float

    @property
    def model(self) -> Model[Any]:
        return MODELS[self.model_name]

    @property
    def method(self) -> Method[Any]:
        return self.model.methods[self.choice.name]

    def values(self, axes: dict[str, Array]) -> dict[str, Any]:
        """As the model takes them, for axes that hold one value each, its vector axes aside."""
        vector = self.model.vector
        return {name: x if name in vector else x.item() for name, x in axes.items()} | self.entries

    def problem(self, axes: dict[str, Array]) -> Problem:
        return self.model.problem(self.values(axes))

    @cached_property
    def key(self) -> str:
        """A digest of all that the results depend on, besides the numeric axes."""
        method = self.method
        (_, first), *others = self.entries.items()
        setting = {"estimator": self.seed, "exact": self.tolerance}.get(method.kind)
        identity = [self.model_name, method.name, method.version, self.choice.options]
        identity += [first.key, setting]
        # Each only where there is one, so that all other stored work keeps its key.
        identity += [[axis, entry.key] for axis, entry in others]
        identity += [
            [axis, entry.revision] for axis, entry in self.entries.items() if entry.revision
        ]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
        return digest.hexdigest()[:KEY_LENGTH]
