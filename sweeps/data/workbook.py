"""Reads one sheet of an xlsx file as rows of cells. Formulas are never evaluated."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ruinkernels.checks import suggest
from sweeps import limits
from sweeps.data.amounts import Cell
from sweeps.data.source import Source
from sweeps.errors import InputError, shown
from sweeps.spelling import find, folded

SHEET_ROWS = 1_048_576
HEAD_ROWS = 50


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a file states is often wrong
    return itertools.islice(sheet.iter_rows(values_only=True), SHEET_ROWS)


def _choose_sheet(source: Source, book: Any) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if (wanted := source.keys.sheet) is not None:
        numbered = dict(zip(map(str, itertools.count(1)), names, strict=False))
        if name := (wanted if wanted in names else find(wanted, names) or numbered.get(wanted)):
            return str(name)
        raise source.error(f"there is no sheet {shown(wanted)}", suggest(wanted, names))
    heads = {
        name: [
            c
            for row in itertools.islice(_rows(book[name]), HEAD_ROWS)
            for c in row
            if c is not None
        ]
        for name in names
    }
    filled = [name for name in names if heads[name]] or names[:1]
    column = folded(source.keys.column or "")
    named = [
        name
        for name in filled
        if column and any(isinstance(c, str) and folded(c) == column for c in heads[name])
    ]
    if len(named or filled) > 1:
        raise source.error(
            "several sheets could be meant",
            "add `sheet:` with one of " + ", ".join(named or filled),
        )
    return str((named or filled)[0])


def _read(source: Source, content: bytes) -> Iterator[tuple[int, list[Cell]]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise source.error(
                f"unpacked, it passes the limit of {limits.WORKBOOK_BYTES / 1e6:g} MB",
                "save the column as CSV",
            )
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    name = _choose_sheet(source, book)
    formulas = enumerate(_rows(load_workbook(io.BytesIO(content), read_only=True)[name]), 1)
    for line, row in enumerate(_rows(book[name]), 1):
        if None in row:  # a formula that was saved without its value must not pass for empty
            written = next(cells for number, cells in formulas if number == line)
            row = tuple(
                w if value is None else value for value, w in zip(row, written, strict=True)
            )
        yield line, [_cell(value) for value in row]


def workbook_rows(source: Source, content: bytes) -> Iterator[tuple[int, list[Cell]]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that do not matter here
            yield from _read(source, content)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in the zip and XML readers
        raise source.error(
            f"it is not a readable xlsx file ({error})", "save it again, as xlsx or CSV"
        ) from None
