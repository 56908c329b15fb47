"""One method with one entry of each labelled axis, and the key of its stored work."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

from pipeline.scenario_values import ScenarioValues
from ruinkernels.core.identity import KEY_LENGTH, Identified
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.core.problem import Problem
from ruinkernels.floats import Array
from sweeps.deferred import alike, made
from sweeps.sweep import SCENARIO, Choice


@dataclass(frozen=True)
class Group:
    """The results that differ only in numeric axes. It travels in tasks, so it names its model."""

    model_name: str
    choice: Choice
    entries: dict[str, Identified]  # by labelled axis; an optional one that is left out is absent
    seed: int
    tolerance: float
    # With scenarios, the group stands for one plain group for each of their choices of entries.
    scenarios: ScenarioValues | None = None

    def __getstate__(self) -> tuple[str, dict[str, Any]]:
        method = next(iter(self.model.methods.values())) if self.choice.plugin else self.method
        return method.compute.__module__, self.__dict__

    def __setstate__(self, state: tuple[str, dict[str, Any]]) -> None:
        """Arrive in another process, and import the module that registers the method there.

        A plug-in travels in `choice`, and needs only its model.
        """
        module, fields = state
        with suppress(ImportError):  # a script's own models stay behind, and their units fail
            import_module(module)
        self.__dict__.update(fields)

    @property
    def model(self) -> Model[Any]:
        return MODELS[self.model_name]

    @property
    def method(self) -> Method[Any]:
        return self.choice.plugin or self.model.methods[self.choice.name]

    @cached_property
    def plain(self) -> "dict[int, Group]":
        """The group without scenarios, for each of their choices of entries."""
        assert self.scenarios
        names, groups = [axis.name for axis in self.model.axes], {}
        for choice, own in self.scenarios.entries.items():
            entries = sorted((self.entries | own).items(), key=lambda item: names.index(item[0]))
            groups[choice] = replace(self, entries=dict(entries), scenarios=None)
        return groups

    def resolved(self, axes: dict[str, Array]) -> "tuple[Group, dict[str, Array]]":
        """Return the plain group and the model's own axes, at the last scenario in `axes`."""
        if not self.scenarios:
            return self, axes
        numbers, choice = self.scenarios.one(axes[SCENARIO][-1])
        return self.plain[choice], {k: x for k, x in axes.items() if k != SCENARIO} | numbers

    def values(self, axes: dict[str, Array]) -> dict[str, Any]:
        """Return the values as the model takes them. Only a vector axis may hold more than one."""
        if self.scenarios:
            group, axes = self.resolved(axes)
            return group.values(axes)
        vector = self.model.vector
        numbers = {name: x if name in vector else x.item() for name, x in axes.items()}
        return numbers | {axis: made(entry) for axis, entry in self.entries.items()}

    @property
    def for_costing(self) -> "Group":
        """A group that costs about as much, so that planning need not draw every resample."""
        entries = {axis: alike(entry) for axis, entry in self.entries.items()}
        is_same = all(entries[axis] is entry for axis, entry in self.entries.items())
        return self if is_same else replace(self, entries=entries)

    def problem(self, axes: dict[str, Array]) -> Problem:
        return self.model.problem(self.values(axes))

    @cached_property
    def key(self) -> str:
        """A digest of all that the results depend on, besides the numeric axes."""
        method = self.method
        others = dict(self.entries)
        first = others.pop(self.model.axes[0].name, None)
        setting = {"estimator": self.seed, "exact": self.tolerance}.get(method.kind)
        identity = [self.model_name, method.name, method.version, self.choice.options]
        identity += [None if first is None else first.key, setting]
        # These are added only where they exist, so that all other stored work keeps its key.
        identity += [[axis, entry.key] for axis, entry in others.items()]
        identity += [
            [axis, entry.revision] for axis, entry in self.entries.items() if entry.revision
        ]
        identity += [method.digest] if method.digest else []
        identity += [SCENARIO] if self.scenarios else []  # such a key is never stored
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
        return digest.hexdigest()[:KEY_LENGTH]
