"""Reads YAML or JSON into mappings, lists and text, and remembers each key's line.

No scalar is typed here. YAML's own rules would make `no` a boolean, `01:00:00` the number 3600 and
`1e6` text; the schema knows better what each key holds.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from sweeps import limits
from sweeps.errors import InputError, KeyPath, Place, shown
from sweeps.text import decode, read_bytes

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {
    None,
    "!",
    *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "null", "seq", "map")),
}
_DECIMAL_COMMAS = (
    "write decimals with a point (0.05), no commas in thousands, and a space after each comma"
)
_LINES_KEPT = 2000  # for the items of one list; later ones are blamed on the list


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Builder:
    def __init__(self, events: Iterator[Any], root: Place) -> None:
        self.events, self.root = events, root
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.nodes = 0

    def fail(self, event: Any, path: KeyPath, cause: str, hint: str) -> InputError:
        return Place(self.root.file, lines={path: _line(event)}, path=path).error(cause, hint)

    def build(self, event: Any, path: KeyPath) -> Any:
        before = self.nodes
        self.nodes += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fail(
                    event,
                    path,
                    f"refers to {shown(event.anchor)}, which is not defined above",
                    "define the anchor first",
                )
            value, size = self.anchors[event.anchor]
            self.nodes += size
        elif event.tag not in _PLAIN_TAGS:
            raise self.fail(
                event, path, f"has the tag {shown(event.tag)}", "remove it: only plain data is read"
            )
        elif isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif len(path) >= limits.NESTING:
            raise self.fail(event, path, f"is nested more than {limits.NESTING} deep", "flatten it")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, path)
        else:
            value = self.mapping(event, path)
        if self.nodes > limits.NODES:
            cause = f"takes the file past the limit of {limits.NODES:,} values, aliases included"
            raise self.fail(event, path, cause, "use ranges, and a data file for claims")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = value, self.nodes - before
        return value

    def sequence(self, start: Any, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        runs: list[list[Any]] = []  # of items with only a comma between them
        end = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            if len(items) < _LINES_KEPT:
                self.root.lines[(*path, len(items))] = _line(event)
            items.append(self.build(event, (*path, len(items))))
            if (event.start_mark.line, event.start_mark.column - 1) != end:
                runs.append([])
            runs[-1].append(items[-1])
            end = event.end_mark.line, event.end_mark.column
        if start.flow_style and (suspect := _split_number(runs)):
            raise self.fail(
                start,
                path,
                f"holds {shown(suspect)}, which reads as separate numbers",
                _DECIMAL_COMMAS,
            )
        return items

    def mapping(self, start: Any, path: KeyPath) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.fail(
                    event, path, "has a key that is not a plain name", "write `name: value`"
                )
            key, here = event.value, (*path, event.value)
            if key in entries:
                cause = f"is given twice (first on line {self.root.lines[here]})"
                raise self.fail(event, here, cause, "keep one; several values go in one list")
            self.root.lines[here] = _line(event)
            value = self.build(next(self.events), here)
            if start.flow_style and value is None and re.fullmatch(r"\d+%?", key):
                raise self.fail(
                    event, path, f"has a stray {shown(key)} after a comma", _DECIMAL_COMMAS
                )
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    merged = parent | merged
            else:
                entries[key] = value
        return merged | entries


def _split_number(runs: list[list[Any]]) -> str | None:
    """A number that its commas cut in two: `[0,05]`, or `[0,5, 1,5]` but not `[0,5,10]`."""
    for run in runs:
        for first, second in zip(run, run[1:], strict=False):
            pair = f"{first},{second}"
            spaced_pair = len(runs) > 1 and len(run) == 2
            if re.fullmatch(r"[-+]?\d+,\d+%?" if spaced_pair else r"[-+]?\d+,0\d+%?", pair):
                return pair
    return None


def _tidy(text: str) -> str:
    """Undo what word processors and web pages do to typed text, keeping every line in place."""
    text = text.translate({0xA0: " ", 0x202F: " ", 0x200B: None, 0x2028: " ", 0x85: "…"})
    return text.expandtabs(1) if text.lstrip().startswith("{") else text


def parse(text: str, name: str, folder: Path = Path()) -> tuple[Any, Place]:
    root = Place(name, folder, {(): 1})
    documents = []
    try:
        events = yaml.parse(_tidy(text), _LOADER)
        builder = _Builder(events, root)
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(builder.build(next(events), ()))
                if len(documents) > 1 and documents[-1] is not None:
                    raise builder.fail(
                        event, (), "holds a second document", "keep one, and remove the `---`"
                    )
    except (yaml.YAMLError, UnicodeError) as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable text")
        if (opened := getattr(error, "context_mark", None)) and opened.line + 1 != line:
            problem += f", {getattr(error, 'context', '')} from line {opened.line + 1}"
        tabs = "\t" in "".join(text.split("\n")[line - 1 : line])
        hint = (
            "indent with spaces, not tabs" if tabs else "check its indentation, brackets and quotes"
        )
        raise InputError(f"{name}, line {line}: this is not valid YAML: {problem}", hint) from None
    if not documents or documents[0] is None:
        raise root.error("is empty", "`ruinsweep new FILE` writes a definition to start from")
    return documents[0], root


def read(path: Path) -> tuple[Any, Place]:
    return parse(
        decode(read_bytes(path, limits.DEFINITION_BYTES), str(path)), str(path), path.parent
    )
