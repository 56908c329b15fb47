"""Splits a text file into rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from sweeps.data.amounts import is_number
from sweeps.data.source import Source
from sweeps.spelling import folded

WHITESPACE, NONE = " ", "\0"
_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "whitespace": WHITESPACE,
    "space": WHITESPACE,
    "none": NONE,
    "comma": ",",
    "semicolon": ";",
}
SAMPLE_LINES = 400


def _fields(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(_fields([line[:100_000]], delimiter), [])]


def _lone_numbers(source: Source, header: str | None, data: list[str]) -> str:
    """Each line reads as one number. Is `1,250` or `1 250` two cells all the same?"""
    column = folded(source.keys.column or "")
    for delimiter, word in ((",", "comma"), (WHITESPACE, "whitespace")):
        rows = [_split(line, delimiter) for line in data]
        widths = {len(row) for row in rows}
        names = _split(header, delimiter) if header else []
        if widths == {1} or not all(is_number(cell) for row in rows for cell in row):
            continue
        if header and (len(names) not in widths - {1} or folded(header) == column):
            continue
        if delimiter == "," and source.decimal == ",":
            continue
        if header and (delimiter == "," or column in map(folded, names)):
            return delimiter
        if len(widths) == 1 and not (source.decimal and column in ("", "1")):
            hint = (
                f"for columns add `delimiter: {word}`; "
                'for one number add `decimal: ","` or `decimal: "."`'
            )
            raise source.error(f"`{data[0]}` could be one number or several columns", hint)
    return NONE


def _detect(source: Source, sample: list[str]) -> str:
    def most(lines: list[str], delimiter: str) -> bool:
        return sum(len(_split(line.strip(" "), delimiter)) > 1 for line in lines) > len(lines) / 2

    body = [line for line in sample if re.search("[0-9]", line)] or sample
    body = body[len(body) // 2 :]  # past any title
    for delimiter in "\t;|":
        if most(body, delimiter):
            return delimiter
    lone = [is_number("".join(_split(line, NONE))) and '",' not in line for line in sample]
    if any(lone) and sum(lone) >= 0.75 * (len(lone) - lone.index(True)):
        first = lone.index(True)
        data = [line.strip() for line, is_lone in zip(sample, lone, strict=True) if is_lone]
        return _lone_numbers(source, sample[first - 1] if first else None, data)
    # Commas inside numbers, with spaces between those, are decimal commas.
    spaced = all(
        len(row := _split(line, WHITESPACE)) > 1 and all(is_number(c) for c in row if "," in c)
        for line in body
    )
    if most(body, ",") and not spaced:
        return ","
    return WHITESPACE if most(body, WHITESPACE) else NONE


def split_text(source: Source, text: str) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    """The delimiter, and each row with its line number."""
    delimiter = source.keys.delimiter
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is None:
        filled = (line for line in text[:2_000_000].split("\n") if line.strip())
        delimiter = _detect(source, list(itertools.islice(filled, SAMPLE_LINES)))
    delimiter = _NAMES.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise (source.place / "delimiter").error(
            "is not one character", "give one in quotes, or tab, whitespace or none"
        )

    def rows() -> Iterator[tuple[int, list[str]]]:
        reader, line = _fields(io.StringIO(text), delimiter), 1
        try:
            for row in reader:
                # A stray quote swallows the rows after it, up to the next quote.
                if reader.line_num > line and any(
                    _swallowed(cell, delimiter, len(row)) for cell in row
                ):
                    raise csv.Error("a quote is not closed")
                yield line, [cell.strip() for cell in row]
                line = reader.line_num + 1
        except csv.Error as error:
            raise source.error(
                f"the row cannot be split: {error}", "check its quotes", line
            ) from None

    return delimiter, rows()


def _swallowed(cell: str, delimiter: str, width: int) -> bool:
    later = (line.split(delimiter) for line in cell.split("\n")[1:])
    return any(len(row) >= width and any(is_number(part.strip()) for part in row) for row in later)
