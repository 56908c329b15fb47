"""Lines up columns of text, for every table that a command prints."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len as screen_width  # a Chinese character takes two places


class TextColumn(NamedTuple):
    texts: Sequence[str]  # the header, then one for each row
    align_left: bool


def _padded(column: TextColumn) -> list[str]:
    widths = {text: screen_width(text) for text in set(column.texts)}
    widest = max(widths.values())
    if column.align_left:
        return [text + " " * (widest - widths[text]) for text in column.texts]
    return [" " * (widest - widths[text]) + text for text in column.texts]


def aligned_lines(columns: Iterable[TextColumn]) -> Iterator[str]:
    """Yield the lines of a table. Nothing is cut or wrapped to fit the terminal."""
    for row in zip(*map(_padded, columns), strict=True):
        yield "  ".join(row).rstrip()
