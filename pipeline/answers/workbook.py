"""Writes rows as an Excel workbook."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from pipeline.answers.rows import Columns, as_dicts
from sweeps import InputError

SHEET_ROWS = 1_048_575  # the 2^20 rows of an Excel sheet, less the header


class Basis(NamedTuple):
    """What the rows were worked out from."""

    cubes: Sequence[xr.Dataset] = ()
    target: float | None = None  # the psi, if the rows hold capitals


def write_workbook(slabs: Iterable[Columns], rows: int, basis: Basis, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if rows > SHEET_ROWS:
        cause = f"the selection has {rows:,} rows, and a sheet holds {SHEET_ROWS:,}"
        raise InputError(cause, "select less, or write .csv or .parquet")
    path.touch()  # fail before the workbook opens its own temporary files
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def text(value: str) -> object:
        field = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        field.data_type = "s"  # never a formula
        return field

    for number, row in enumerate(as_dicts(slabs)):
        if number == 0:
            sheet.append(list(row))
        sheet.append([text(value) if isinstance(value, str) else value for value in row.values()])
    book.save(path)
