"""Applies KEY=VALUE terms from the command line to a parsed definition."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ruinkernels.core.axes import Axis
from ruinkernels.core.model import MODELS
from sweeps import document, spelling
from sweeps.errors import COMMAND, COMMAND_LINE, InputError, KeyPath, Place, shown
from sweeps.labels import entry_specs
from sweeps.paths import own_key, split_path, with_value
from sweeps.schema import CAPTIONS, Definition, Simulation

EXAMPLE = "u=10 rho=10% 'distribution={family: gamma, shape: 2, rate: 1}'"
_SPAN = re.compile(r"[-+.\w%]*:[-+.\w%]*")
# Setting a key on the left drops those on the right, which could not stand beside it.
_REPLACED = {
    "replications": ("rel_halfwidth", "max_replications"),
    "rel_halfwidth": ("replications",),
    "scenarios": ("sample",),
    "sample": ("scenarios",),
}


def _value(key: str, text: str) -> Any:
    if not text.strip():
        raise InputError(f"{COMMAND}: {shown(key)} has no value", f"write {key}=1 or {key}=1,2")
    if spelling.find(key, CAPTIONS):  # a comma or a colon is part of the text
        return text
    if text.lstrip().startswith(("{", "[")):
        return document.parse(text, f"{COMMAND}, in {shown(key)}")[0]
    if any(_SPAN.fullmatch(item.strip()) for item in text.split(",")):
        hint = f"write {key}=0,10,20 or '{key}={{start: 0, stop: 20, step: 10}}'"
        raise InputError(f"{COMMAND}: {shown(key)} is {shown(text)}, a range without steps", hint)
    as_yaml = f"[{text}]" if "," in text else text
    return document.parse(as_yaml, f"{COMMAND}, in {shown(key)}")[0]


def parse_terms(terms: Sequence[str]) -> dict[str, Any]:
    """Return the value of each term by its key. A value is YAML, or a list with commas."""
    values: dict[str, Any] = {}
    for term in terms:
        key, equals, text = term.partition("=")
        if not equals:
            hint = f"put quotes around one that has spaces, as in {EXAMPLE}"
            raise InputError(f"{shown(term)} is not of the form AXIS=VALUE", hint)
        if spelling.find(key, values):
            hint = f"list its values with commas: {key}=1,2"
            raise InputError(f"{COMMAND}: {shown(key)} is given twice", hint)
        values[key] = _value(key, text)
    return values


def _from_working_folder(key: str, value: Any) -> Any:
    """Return the value with its files made absolute, since a definition's are relative to it."""
    if isinstance(value, Mapping):
        return {k: _from_working_folder(k, item) for k, item in value.items()}
    if isinstance(value, list):
        return [_from_working_folder("", item) for item in value]
    is_file = isinstance(value, str) and spelling.find(key, ["file", "scenarios"])
    return os.path.abspath(value) if is_file and os.path.exists(value) else value


class _Overriding:
    def __init__(self, data: Mapping[Any, Any], root: Place) -> None:
        self.data, self.root = dict(data), root

    def _spelt(self, keys: Sequence[Any]) -> tuple[KeyPath, Any]:
        """Return a path as the definition spells it, and what is there."""
        part: Any = self.data
        path: list[Any] = []
        for key in map(str, keys):
            found = own_key(part, key)
            path.append(key if found is None else found)
            part = None if found is None else part[found]
        return tuple(path), part

    def put(self, keys: Sequence[Any], value: Any) -> None:
        """Set a value, and make any error about it blame the command and not a line of the file."""
        path, _ = self._spelt(keys)
        for replaced in [known for known in self.root.lines if known[: len(path)] == path]:
            del self.root.lines[replaced]
        self.root.lines[path] = COMMAND_LINE
        self.data = with_value(self.data, list(map(str, path)), value, Place(COMMAND))

    def drop(self, section: Sequence[str], names: Sequence[str]) -> None:
        path, part = self._spelt(section)
        kept = {
            k: x
            for k, x in spelling.mapping(part, self.root).items()
            if not spelling.find(k, names)
        }
        self.data = with_value(self.data, list(map(str, path)), kept, self.root)

    def _entries(self, axis: Axis, keys: list[str]) -> list[list[Any]]:
        """Return the full paths that a path into a labelled axis names: in one entry, or in all."""
        path, part = self._spelt(["axes", axis.name])
        if part is None or own_key(part, keys[0]) is not None:
            return [[*path, *keys]]
        here = Place(self.root.file, self.root.folder, self.root.lines, path)
        return [[*place.path, *keys] for _, _, place in entry_specs(axis, part, here)]

    def apply(self, key: str, value: Any) -> None:
        keys = split_path(key)
        if len(keys) > 1 and spelling.find(keys[0], ["axes", "simulation"]):
            keys = keys[1:]
        (head, *rest), value = keys, _from_working_folder(keys[-1], value)
        if name := spelling.find(head, Definition.model_fields):
            if name == "scenarios" and rest[1:]:  # a scenario's own keys are dotted
                rest = [rest[0], ".".join(rest[1:])]
            self.drop([], () if rest else _REPLACED.get(name, ()))
            self.put([name, *rest], value)
        elif name := spelling.find(head, Simulation.model_fields):
            if self._spelt(["simulation"])[1] is None:
                self.put(["simulation"], {})
            self.drop(["simulation"], _REPLACED.get(name, ()))
            self.put(["simulation", name, *rest], value)
        else:
            self._apply_to_axes(head, rest, value)

    def _apply_to_axes(self, head: str, rest: list[str], value: Any) -> None:
        path, name = self._spelt(["model"])
        name = Definition.model_fields["model"].default if name is None else str(name)
        model = MODELS[spelling.choice(name, MODELS, self.root / path[0], "model")]
        axis = spelling.find(head, [axis.name for axis in model.axes])
        if self._spelt(["axes"])[1] is None:
            self.put(["axes"], {})
        if axis in model.one_of and not rest:
            self.drop(["axes"], model.one_of)
        paths: list[list[Any]] = [["axes", axis or head, *rest]]
        if axis and rest and model.axis(axis).labelled:
            paths = self._entries(model.axis(axis), rest)
        for keys in paths:
            self.put(keys, value)


def overridden(data: Any, root: Place, terms: Sequence[str]) -> Any:
    """Return the definition with the terms applied, and note them in `root` as the command's."""
    if not terms:
        return data
    values, changed = parse_terms(terms), _Overriding(spelling.mapping(data, root), root)
    for model in MODELS.values():
        if len(prices := [key for key in values if spelling.find(key, model.one_of)]) > 1:
            cause = f"{COMMAND}: `{prices[0]}` and `{prices[1]}` both set the premium"
            raise InputError(cause, "give one of them")
    for key, value in values.items():
        changed.apply(key, value)
    return changed.data
