"""Reads a user's file as text. This is the one place that handles encodings and line ends."""

import codecs
import difflib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sweeps.errors import InputError

READ_BYTES = 2**20  # at a time
SAMPLE_BYTES = 4000  # in which to look for UTF-16
LEAST_LIKENESS = 0.7  # the similarity needed to suggest a file name, on difflib's scale of 0 to 1
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def name_hint(path: Path) -> str:
    """Return a hint for a missing file, naming a similarly named file in its folder if any."""
    try:
        names = {name.casefold(): name for name in os.listdir(path.parent) if name != path.name}
    except (OSError, ValueError):
        names = {}
    nearest = difflib.get_close_matches(path.name.casefold(), names, n=1, cutoff=LEAST_LIKENESS)
    if nearest and not os.path.lexists(path):
        return f"did you mean {path.with_name(names[nearest[0]])}?"
    return "check its name and place"


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit
            content = b"" if too_large else b"".join(_portions(file, limit))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}", name_hint(path)) from None
    if too_large or len(content) > limit:
        cause = f"{path} is larger than the limit of {limit / 1e6:g} MB"
        raise InputError(cause, "keep only what the sweep needs in it")
    return content


def _portions(file: BinaryIO, limit: int) -> Iterator[bytes]:
    """Yield a file's bytes until they pass `limit`. A pipe has no size to check in advance."""
    while limit >= 0 and (portion := file.read(READ_BYTES)):
        limit -= len(portion)
        yield portion


def _guess_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 every other byte of Latin text is zero: the second of each pair, if little-endian.
    start = content[:SAMPLE_BYTES]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and punctuation are the same in every Windows code page; only letters can be wrong.
        return "cp1252"
    return "utf-8"


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Return the content as text with Unix line ends.

    The encoding is guessed unless it is given.
    """
    chosen = encoding or _guess_encoding(content)
    try:
        text = content.decode(chosen, "replace" if chosen == "cp1252" else "strict")
    except (UnicodeError, LookupError, ValueError):
        raise InputError(f"{name} cannot be read as {chosen} text", "save it as UTF-8") from None
    # Drop a repeated byte order mark, the end-of-file mark of DOS, and padding.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a text file", "save it as plain text, in UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
