"""Reads and writes the small JSON files of a result folder, which may have been corrupted."""

import json
import zlib
from typing import Any

from pipeline.store.folder import Folder
from pipeline.store.patience import StoreError


def parsed(content: bytes) -> Any:
    """Return the JSON value of these bytes, or None if they hold none."""
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        return None


def read_json(folder: Folder, name: str) -> Any:
    """Return the file's JSON value, or None if it is missing or holds none."""
    try:
        return parsed(folder.read(name))
    except StoreError:  # a failing store says nothing about the file itself
        raise
    except OSError:
        return None


def _checksum(content: object) -> int:
    return zlib.crc32(json.dumps(content).encode())


def write_checked(folder: Folder, name: str, content: dict[str, Any]) -> None:
    """Write a mapping with its checksum. It is not made durable, since a loss can be noticed."""
    folder.write(name, json.dumps([_checksum(content), content]).encode(), durable=False)


def read_checked(folder: Folder, name: str) -> dict[str, Any]:
    """Return what `write_checked` wrote, or an empty mapping if it is missing or has changed."""
    match read_json(folder, name):
        case [int(checksum), dict(content)] if checksum == _checksum(content):
            return content
    return {}
