"""What a cube says of the plug-ins that made it, so that it can be used without them.

The notes are plain data: names, kinds and digests. A plug-in that is not loaded, or that has been
edited since, is replaced by a stand-in that has the keys of its work, and computes nothing.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from pipeline.group import Group
from ruinkernels.core.identity import Identified
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS
from ruinkernels.laws import FAMILIES
from ruinkernels.plugins.loading import load_installed_or_warn
from ruinkernels.plugins.origin import Origin
from sweeps import InputError, Sweep
from sweeps.sweep import Choice, Entry

PLUGINS = "plugins"  # an attribute, only of a cube that a plug-in helped to make
Notes = dict[str, Any]
# The loader checks this in place of an absent law. Every premium principle and treaty can price it.
ANY_LAW = {"family": "exponential", "rate": 1e6}


def _families_in(part: Any) -> Iterator[str]:
    """Yield the family of each law in a part of a definition, at any depth."""
    if isinstance(part, dict):
        if isinstance(part.get("family"), str):
            yield part["family"]
        part = list(part.values())
    if isinstance(part, list) and not (part and all(isinstance(x, float) for x in part)):
        for item in part:
            yield from _families_in(item)


def notes_on_plugins(sweep: Sweep, definition: dict[str, Any]) -> Notes:
    """Return the notes on a sweep's plug-ins, given its resolved definition; {} if it has none."""
    methods = {
        method.name: {"kind": method.kind, "file": method.file_name, "digest": method.digest}
        for method in map(sweep.method, sweep.methods.values())
        if method.digest
    }
    origins = {name: each.__plugin__ for name, each in FAMILIES.items() if each.__plugin__}
    used, entries = set[str](), dict[str, Any]()
    for axis, listed in sweep.entries.items() if origins else ():
        for label, entry in listed.items():
            if own := origins.keys() & _families_in(definition["axes"][axis][label]):
                entries.setdefault(axis, {})[label] = [entry.held.key, entry.held.revision]
                used |= own
    families = {
        name: {"file": origins[name].file_name, "digest": origins[name].digest()}
        for name in sorted(used)
    }
    return {"methods": methods, "families": families, "entries": entries} if methods or used else {}


def stored_notes(attributes: Mapping[Any, Any]) -> Notes:
    notes = json.loads(attributes.get(PLUGINS, "{}"))
    return {kind: notes.get(kind, {}) for kind in ("methods", "families", "entries")}


def _why_absent(name: str, note: Notes, loaded: Origin | None) -> str:
    """Return why the plug-in that made the cube is not at hand, or "" if it is."""
    if loaded is None:
        how = f"add --plugin {note['file']}" if note["file"] else "define it in Python"
        return f"needs the plug-in `{name}`: {how}"
    if loaded.digest() != note["digest"]:
        return f"the plug-in `{name}` has changed since this cube was made: run the sweep again"
    return ""


@dataclass(frozen=True)
class AbsentMethod(Method[Any]):
    reason: str = ""
    file: str = ""

    @property
    def file_name(self) -> str:
        return self.file


class AbsentEntry(Identified):
    def __init__(self, key: str, revision: int, reason: str) -> None:
        self.key, self._revision, self.reason = key, revision, reason

    @property
    def revision(self) -> int:
        return self._revision


def _not_at_hand(*arguments: Any, **keywords: Any) -> NoReturn:
    raise InputError("a plug-in of this cube is not loaded", "add --plugin FILE")


def absence_from(group: Group, runs_method: bool) -> str:
    """Return why a group's problem cannot be built, or its method run; "" if nothing is absent."""
    parts: list[Any] = [*group.entries.values(), *([group.method] if runs_method else [])]
    return next((x.reason for x in parts if isinstance(x, AbsentEntry | AbsentMethod)), "")


def _without_families(part: Any, absent: Mapping[str, str]) -> Any:
    """Return a part of a definition with `ANY_LAW` for each law that holds an absent family."""
    if absent.keys().isdisjoint(_families_in(part)):
        return part
    if isinstance(part, list):
        return [_without_families(item, absent) for item in part]
    if isinstance(part.get("family"), str):
        return ANY_LAW
    return {key: _without_families(item, absent) for key, item in part.items()}


class StandIns:
    """Takes absent plug-ins out of a stored definition, and puts their stand-ins into its sweep."""

    def __init__(self, definition: dict[str, Any], notes: Notes) -> None:
        """Change `definition`, so that the loader can read it."""
        load_installed_or_warn()
        self._entries: dict[str, dict[str, Entry]] = {}
        self._methods: dict[str, Choice | None] = {}  # by label; None if the loader reads it
        self._take_out_methods(definition, notes)
        self._take_out_entries(definition["axes"], notes)

    def _take_out_methods(self, definition: dict[str, Any], notes: Notes) -> None:
        known, kept = MODELS[definition["model"]].methods, []
        for item in definition["axes"]["method"]:
            name, label = (item, item) if isinstance(item, str) else (item["name"], item["label"])
            note, origin = notes["methods"].get(name), known[name].origin if name in known else None
            if note and (reason := _why_absent(name, note, origin)):
                own = {"digest": note["digest"], "file": note["file"], "reason": reason}
                method = AbsentMethod(name, note["kind"], _not_at_hand, **own)
                self._methods[label] = Choice(name, {}, method)
            else:
                self._methods[label] = None
                kept.append(item)
        definition["axes"]["method"] = kept or ["exact"]

    def _take_out_entries(self, axes: dict[str, Any], notes: Notes) -> None:
        absent = {
            name: reason
            for name, note in notes["families"].items()
            if (reason := _why_absent(name, note, getattr(FAMILIES.get(name), "__plugin__", None)))
        }
        for axis, keys in notes["entries"].items() if absent else ():
            for label in keys.keys() & axes[axis].keys():
                reasons = [absent[x] for x in _families_in(axes[axis][label]) if x in absent]
                if reasons:
                    key, revision = keys[label]
                    entry = Entry(AbsentEntry(key, revision, reasons[0]))
                    self._entries.setdefault(axis, {})[label] = entry
                    axes[axis][label] = _without_families(axes[axis][label], absent)

    @property
    def lacks_entries(self) -> bool:
        return bool(self._entries)

    def put_into(self, sweep: Sweep) -> Sweep:
        methods = sweep.methods
        if any(self._methods.values()):
            methods = {label: own or sweep.methods[label] for label, own in self._methods.items()}
        entries = {axis: own | self._entries.get(axis, {}) for axis, own in sweep.entries.items()}
        return replace(sweep, methods=methods, entries=entries)
