"""Dotted paths, such as `distribution.cv`, which name a key inside a part of a definition."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ruinkernels.core.identity import Identified
from ruinkernels.validation import suggest
from sweeps import spelling
from sweeps.errors import Place, shown


def split_path(key: object) -> list[str]:
    """Return the keys of a path. A list's item is `components[0]` or `components.0`."""
    return [part.strip() for part in re.sub(r"\[(\d+)\]", r".\1", str(key)).split(".")]


def own_key(part: Any, key: str) -> Any:
    """Return the key or the index by which a mapping or a list holds `key`, or None."""
    if isinstance(part, list):
        return int(key) if re.fullmatch(r"[0-9]{1,9}", key) and int(key) < len(part) else None
    if not isinstance(part, Mapping):
        return None
    return key if key in part else spelling.find(key, part)


def _plain(part: Any) -> Any:
    return part.describe() if isinstance(part, Identified) else part


def value_at(part: Any, keys: Sequence[str]) -> Any:
    """Return what a path names, or None if it is not there."""
    for key in keys:
        if (found := own_key(part := _plain(part), key)) is None:
            return None
        part = part[found]
    return part


def with_value(part: Any, keys: Sequence[str], value: Any, place: Place) -> Any:
    """Return a copy of `part`, which is at `place`, with a path set. Its last key may be new."""
    if not keys:
        return value
    part, (key, *rest) = _plain(part), keys
    found = own_key(part, key)
    if isinstance(part, list):
        if found is None:
            raise place.error(f"has no item {shown(key)}", f"count from 0 to {len(part) - 1}")
        item = with_value(part[found], rest, value, place / found)
        return [*part[:found], item, *part[found + 1 :]]
    if not isinstance(part, Mapping):
        raise place.error(f"is one value, with no key {shown(key)} inside", "shorten the path")
    if found is None and (rest or not key):
        raise place.error(f"has no key {shown(key)}", suggest(key, list(map(str, part))))
    found = key if found is None else found
    return {**part, found: with_value(part.get(found), rest, value, place / str(found))}
