"""Where a user's function or class comes from, and whether it may take its name."""

import inspect
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ruinkernels.plugins.digests import digest_of, source_digest, value_digest
from ruinkernels.plugins.faults import PLUGIN_FILES, PluginError, place_text
from ruinkernels.plugins.sending import packed, unpacked
from ruinkernels.plugins.sources import ARRIVAL, Source
from ruinkernels.validation import folded

LOADING_HINT = "if it is a plug-in's, load that with --plugin FILE, or import it"


@dataclass(frozen=True, eq=False)
class Origin:
    """A plug-in's function or class, with its place. In another process it arrives whole.

    `source` is unpickled first, and imports the module in which pickle then finds `item`. Without
    a source, cloudpickle sends the item's own code.
    """

    source: Source | None
    item: Any
    file: str
    line: int

    @classmethod
    def of(cls, item: Any, file: str, line: int) -> "Origin":
        module = sys.modules.get(item.__module__)
        return cls(Source.of(module) if module else None, item, file, line)

    def __post_init__(self) -> None:
        PLUGIN_FILES.add(self.file)

    def __reduce__(self) -> tuple[Any, ...]:
        if inspect.isclass(self.item):
            return Origin, (self.source, self.item, self.file, self.line)
        return _received, (packed(self.source, self.item, self.place), self.file, self.line)

    @property
    def place(self) -> str:
        return place_text(self.file, self.line)

    @property
    def file_name(self) -> str:
        """The name of the file to load, or "" for a script or a notebook."""
        if not self.source:
            return ""
        is_in_package = "." in self.source.module or self.file.endswith("__init__.py")
        return self.source.module if is_in_package else os.path.basename(self.file)

    def digest(self) -> str:
        """Return the digest of the code. That of a notebook follows its variables' values now."""
        if not self.source:
            return value_digest(self.item)
        name = self.item.__qualname__
        written = source_digest(self.source, name)
        # What a function has defined may also depend on that function's arguments.
        return digest_of([written, value_digest(self.item)]) if "<locals>" in name else written

    def error(self, cause: str, hint: str) -> PluginError:
        return PluginError(f"{self.place}: {cause}", hint)

    def _replaces(self, other: "Origin") -> bool:
        """Return whether this is the other's definition, run again as after an edit."""
        if ARRIVAL.is_going_on:
            return True
        if self.item.__module__ != other.item.__module__:
            return False
        is_same_text = self.source and other.source and self.source.files == other.source.files
        is_nested = "<locals>" in self.item.__qualname__
        return not is_same_text or is_nested or self.line == other.line

    def claim(self, name: str, taken: Iterable[tuple[str, "Origin | None"]], noun: str) -> None:
        """Raise `PluginError` if a definition could not tell `name` from one that is taken."""
        for other, holder in taken:
            is_own = holder and other == name and self._replaces(holder)
            if is_own or folded(other) != folded(name):
                continue
            whose = f"from {holder.place}" if holder else "of ruinsweep's own"
            cause = f"the name `{name}` is in use: `{other}` is a {noun} {whose}"
            raise self.error(cause, "choose another name")


def _received(content: bytes, file: str, line: int) -> Origin:
    return Origin(*unpacked(content, place_text(file, line)), file, line)


def origin_of_function(function: Any) -> Origin:
    code = inspect.unwrap(function).__code__
    return Origin.of(function, code.co_filename, code.co_firstlineno)


def origin_of_class(cls: type) -> Origin:
    """Return the origin of a class whose statement is being run."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_name in ("__init_subclass__", "__new__"):
        frame = frame.f_back
    return Origin.of(cls, frame.f_code.co_filename, frame.f_lineno)
