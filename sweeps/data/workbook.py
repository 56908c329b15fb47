"""Reads the sheets of an xlsx file as rows of fields. Formulas are never evaluated."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from sweeps import limits
from sweeps.data.amounts import Field, is_number
from sweeps.data.hints import as_yaml, choose_from
from sweeps.data.source import Source
from sweeps.errors import InputError, shown
from sweeps.spelling import find, folded

SHEET_ROWS = 1_048_576  # Excel's own limit; a damaged file can claim more
HEAD_ROWS = 50  # this many rows of each sheet are searched for the column's name
# Strict xlsx differs from the usual form by these namespaces, which openpyxl does not know.
STRICT = b"http://purl.oclc.org/ooxml/"
STRICT_PARTS = (b"spreadsheetml", b"officeDocument", b"drawingml")
USUAL = b"http://schemas.openxmlformats.org/%s/2006/"


def _field(value: Any) -> Field:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _rows(sheet: Any, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a file states is often wrong
    return itertools.islice(sheet.iter_rows(values_only=values_only), SHEET_ROWS)


def _head_values(sheet: Any) -> list[object]:
    rows = itertools.islice(_rows(sheet), HEAD_ROWS)
    return [value for row in rows for value in row if value is not None]


def _sheet_hint(book: Any, names: list[str], misspelt: str | None = None) -> str:
    """Return a hint that lists the sheets, leaving out those without numbers, such as notes."""
    with_numbers = [
        name for name in names if any(is_number(_field(v)) for v in _head_values(book[name]))
    ]
    return choose_from("sheet", [as_yaml(name) for name in with_numbers or names], misspelt)


def _named_sheet(source: Source, book: Any, wanted: str, names: list[str]) -> str:
    """Return the sheet that `wanted` names exactly, loosely, or else by number counted from 1."""
    if wanted in names:
        return wanted
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    if name := find(wanted, names) or numbered.get(wanted):
        return name
    raise source.error(f"there is no sheet {shown(wanted)}", _sheet_hint(book, names, wanted))


def _choose_sheet(source: Source, book: Any) -> str:
    """Return the sheet asked for, or else the only one with the column or with any content."""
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


def _in_usual_form(source: Source, content: bytes) -> bytes:
    """Return the file's bytes, with Strict xlsx namespaces replaced by the usual ones."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise source.error(
                f"unpacked, it passes the limit of {limits.WORKBOOK_BYTES / 1e6:g} MB",
                "save the column as CSV",
            )
        relations = (name for name in archive.namelist() if name.endswith(".rels"))
        if not any(STRICT in archive.read(name) for name in relations):
            return content
        converted = io.BytesIO()
        with zipfile.ZipFile(converted, "w") as copy:
            for name in archive.namelist():
                member = archive.read(name)
                for part in STRICT_PARTS:
                    member = member.replace(STRICT + part + b"/", USUAL % part)
                copy.writestr(name, member)
    return converted.getvalue()


class Workbook:
    """An xlsx file. Any fault in it is raised as an `InputError`."""

    def __init__(self, source: Source, content: bytes) -> None:
        self.source = source
        with self._reading():
            self.content = _in_usual_form(source, content)
            self.values = self._load(data_only=True)
            self.names: list[str] = [sheet.title for sheet in self.values.worksheets]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a damaged file can fail anywhere in the zip and XML readers
            raise self.source.error(
                f"it is not a readable xlsx file ({error})", "save it again, as xlsx or CSV"
            ) from None

    def _load(self, data_only: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self.content), read_only=True, data_only=data_only)

    @cached_property
    def _formulas(self) -> Any:
        return self._load(data_only=False)

    def one_sheet(self) -> str:
        with self._reading():
            return _choose_sheet(self.source, self.values)

    def chosen_sheets(self) -> tuple[list[str], bool]:
        """Return the sheets to read, and whether `sheet: all` chose them.

        A sheet that is named "all" takes precedence.
        """
        wanted = self.source.keys.sheet
        if not isinstance(wanted, list):
            is_all = folded(wanted) == "all" and find(wanted, self.names) is None
            return self.names if is_all else [self.one_sheet()], is_all
        with self._reading():
            names = [_named_sheet(self.source, self.values, name, self.names) for name in wanted]
        if len(set(names)) < max(len(names), 1):
            cause = "names a sheet twice" if names else "is empty"
            raise (self.source.place / "sheet").error(cause, "list each sheet once")
        return names, False

    def rows(self, name: str) -> Iterator[tuple[int, list[Field]]]:
        """Yield each row with its number in the sheet."""
        with self._reading():
            # A second, lazy pass gives formulas in place of their values.
            as_written = enumerate(_rows(self._formulas[name]), 1)
            for line, cells in enumerate(_rows(self.values[name], values_only=False), 1):
                row = [cell.value for cell in cells]
                if None in row:
                    formulas = next(written for number, written in as_written if number == line)
                    # A formula that was saved without its value must not pass for an empty cell.
                    # One whose value is empty text has the type `str`.
                    row = [
                        formula if cell.value is None and cell.data_type != "str" else cell.value
                        for cell, formula in zip(cells, formulas, strict=True)
                    ]
                yield line, [_field(value) for value in row]
