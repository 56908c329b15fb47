"""Reads YAML or JSON into mappings, lists and text, and remembers each key's line.

No scalar is typed here. YAML's own rules would make `no` a boolean, `01:00:00` the number 3600 and
`1e6` text; the schema knows better what each key holds.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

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
_LINES_KEPT = 2000  # line numbers kept per list; errors in later items point to the list
_TYPOGRAPHY = str.maketrans(
    {
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{ZERO WIDTH SPACE}": None,
        "\N{LINE SEPARATOR}": " ",
        "\x85": "…",  # Windows' ellipsis read as Latin-1, which YAML would take for a line end
    }
)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Anchored(NamedTuple):
    value: object
    size: int  # in YAML nodes, which each alias to it counts again


class _Builder:
    """Builds values from the parser's events.

    Unlike a YAML loader, this sees each key's line and repeated keys, and can stop a file whose
    aliases or nesting would grow without bound.
    """

    def __init__(self, events: Iterator[Any], root: Place) -> None:
        self.events = events
        self.root = root
        self.anchors: dict[str, _Anchored] = {}
        self.nodes = 0

    def fail(self, event: Any, path: KeyPath, cause: str, hint: str) -> InputError:
        return Place(self.root.file, lines={path: _line(event)}, path=path).error(cause, hint)

    def build(self, event: Any, path: KeyPath) -> Any:
        """Return the value that starts with this event, consuming the rest of its events."""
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
            unquoted = not event.style
            value = None if unquoted and event.value in _NULLS else event.value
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
            self.anchors[event.anchor] = _Anchored(value, size=self.nodes - before)
        return value

    def sequence(self, start: Any, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        runs: list[list[Any]] = []  # groups of items separated by a comma with no space
        after_comma = None  # where the next item starts, if no space comes first
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            if len(items) < _LINES_KEPT:
                self.root.lines[(*path, len(items))] = _line(event)
            items.append(self.build(event, (*path, len(items))))
            if (event.start_mark.line, event.start_mark.column) != after_comma:
                runs.append([])
            runs[-1].append(items[-1])
            after_comma = event.end_mark.line, event.end_mark.column + 1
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
            key = event.value
            here = (*path, key)
            if key in entries:
                cause = f"is given twice (first on line {self.root.lines[here]})"
                raise self.fail(event, here, cause, "keep one; several values go in one list")
            self.root.lines[here] = _line(event)
            value = self.build(next(self.events), here)
            # `{rate: 0,5}` reads as `rate: 0` and a key `5` without a value.
            if start.flow_style and value is None and re.fullmatch(r"\d+%?", key):
                raise self.fail(
                    event, path, f"has a stray {shown(key)} after a comma", _DECIMAL_COMMAS
                )
            # `<<` merges other mappings. Earlier ones win, and this mapping's own keys win over
            # all.
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    merged = parent | merged
            else:
                entries[key] = value
        return merged | entries


def _split_number(runs: list[list[Any]]) -> str | None:
    """Return a number whose comma was read as a list separator, or None.

    `[0,05]` and `[0,5, 1,5]` have one, but `[0,5,10]` does not.
    """
    for run in runs:
        # A pair set off by spaces is always suspect. Elsewhere, only a leading zero is.
        spaced_pair = len(runs) > 1 and len(run) == 2
        suspect = r"[-+]?\d+,\d+%?" if spaced_pair else r"[-+]?\d+,0\d+%?"
        for first, second in itertools.pairwise(run):
            if re.fullmatch(suspect, pair := f"{first},{second}"):
                return pair
    return None


def _tidy(text: str) -> str:
    """Undo what word processors and web pages do to typed text, keeping every line in place."""
    text = text.translate(_TYPOGRAPHY)
    is_json = text.lstrip().startswith("{")  # JSON may be indented with tabs, and YAML may not
    return text.expandtabs(1) if is_json else text


def _syntax_error(error: Exception, text: str, name: str) -> InputError:
    """Return an `InputError` for a PyYAML error, with its line.

    PyYAML's scanner reports a line, but its reader only a position in the text.
    """
    if mark := getattr(error, "problem_mark", None):
        line = mark.line + 1
    else:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
    problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable text")
    if (opened := getattr(error, "context_mark", None)) and opened.line + 1 != line:
        problem = f"{problem}, {getattr(error, 'context', '')} from line {opened.line + 1}"
    tabs = "\t" in "".join(text.split("\n")[line - 1 : line])  # the line may be past the end
    hint = "indent with spaces, not tabs" if tabs else "check its indentation, brackets and quotes"
    return InputError(f"{name}, line {line}: this is not valid YAML: {problem}", hint)


def parse(text: str, name: str, folder: Path = Path()) -> tuple[Any, Place]:
    """Return the text's single document, and the root `Place` from which its keys are located."""
    root = Place(name, folder, lines={(): 1})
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
        raise _syntax_error(error, text, name) from None
    if not documents or documents[0] is None:
        raise root.error("is empty", "`ruinsweep new FILE` writes a definition to start from")
    return documents[0], root


def read(path: Path) -> tuple[Any, Place]:
    text = decode(read_bytes(path, limits.DEFINITION_BYTES), str(path))
    return parse(text, str(path), path.parent)
