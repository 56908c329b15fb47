"""Reads one sheet of an xlsx file as rows of fields. Formulas are never evaluated."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from sweeps import limits
from sweeps.data.amounts import Field, is_number
from sweeps.data.hints import as_yaml, choose_from
from sweeps.data.source import Source
from sweeps.errors import InputError, shown
from sweeps.spelling import find, folded

SHEET_ROWS = 1_048_576  # Excel's own limit; a damaged file can claim more
HEAD_ROWS = 50  # of each sheet are searched for the column's name


def _field(value: Any) -> Field:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a file states is often wrong
    return itertools.islice(sheet.iter_rows(values_only=True), SHEET_ROWS)


def _head_values(sheet: Any) -> list[object]:
    rows = itertools.islice(_rows(sheet), HEAD_ROWS)
    return [value for row in rows for value in row if value is not None]


def _sheet_hint(book: Any, names: list[str], misspelt: str | None = None) -> str:
    """Offers no sheet of notes or contents, which holds no numbers."""
    with_numbers = [
        name for name in names if any(is_number(_field(v)) for v in _head_values(book[name]))
    ]
    return choose_from("sheet", [as_yaml(name) for name in with_numbers or names], misspelt)


def _named_sheet(source: Source, book: Any, wanted: str, names: list[str]) -> str:
    """By exact name, by folded name, or else by number from 1."""
    if wanted in names:
        return wanted
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    if name := find(wanted, names) or numbered.get(wanted):
        return name
    raise source.error(f"there is no sheet {shown(wanted)}", _sheet_hint(book, names, wanted))


def _choose_sheet(source: Source, book: Any) -> str:
    """The one asked for, or else the only one that holds the column, or the only one in use."""
    names: list[str] = [sheet.title for sheet in book.worksheets]
    if source.keys.sheet is not None:
        return _named_sheet(source, book, source.keys.sheet, names)
    heads = {name: _head_values(book[name]) for name in names}
    candidates = [name for name in names if heads[name]] or names[:1]
    if column := folded(source.keys.column or ""):
        with_column = [
            name
            for name in candidates
            if any(isinstance(value, str) and folded(value) == column for value in heads[name])
        ]
        candidates = with_column or candidates
    if len(candidates) > 1:
        raise source.error("several sheets could be meant", _sheet_hint(book, candidates))
    return candidates[0]


def _read(source: Source, content: bytes) -> Iterator[tuple[int, list[Field]]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise source.error(
                f"unpacked, it passes the limit of {limits.WORKBOOK_BYTES / 1e6:g} MB",
                "save the column as CSV",
            )
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    name = _choose_sheet(source, book)
    # A second pass gives formulas in place of their values. It reads on only when it is asked.
    as_written = enumerate(_rows(load_workbook(io.BytesIO(content), read_only=True)[name]), 1)
    for line, row in enumerate(_rows(book[name]), 1):
        if None in row:  # a formula that was saved without its value must not pass for empty
            formulas = next(written for number, written in as_written if number == line)
            row = tuple(
                formula if value is None else value
                for value, formula in zip(row, formulas, strict=True)
            )
        yield line, [_field(value) for value in row]


def workbook_rows(source: Source, content: bytes) -> Iterator[tuple[int, list[Field]]]:
    """Each row with its number in the sheet."""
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
