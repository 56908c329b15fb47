"""Writes a selection to a file, in the format that its extension names."""

import os
import uuid
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from pipeline.answers.rows import as_dicts, column_slabs, write_csv, write_json
from pipeline.extras import require
from pipeline.grid import chunk_shape
from sweeps import InputError

SHEET_ROWS = 1_048_575  # the 2^20 rows of an Excel sheet, less the header


def _csv(cube: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(column_slabs(cube), file)


def _json(cube: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        write_json(column_slabs(cube), file)


def _xlsx(cube: xr.Dataset, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if cube["psi"].size > SHEET_ROWS:
        cause = f"the selection has {cube['psi'].size:,} rows, and a sheet holds {SHEET_ROWS:,}"
        raise InputError(cause, "select less, or write .csv or .parquet")
    path.touch()  # fail before the workbook opens its own temporary files
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def text(value: str) -> object:
        field = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        field.data_type = "s"  # never a formula
        return field

    for number, row in enumerate(as_dicts(column_slabs(cube))):
        if number == 0:
            sheet.append(list(row))
        sheet.append([text(value) if isinstance(value, str) else value for value in row.values()])
    book.save(path)


def _parquet(cube: xr.Dataset, path: Path) -> None:
    arrow = require("pyarrow", "parquet", "Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Parquet")
    tables = (arrow.table(columns) for columns in column_slabs(cube))
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _netcdf(cube: xr.Dataset, path: Path) -> None:
    for module in ("h5netcdf", "h5py"):
        require(module, "netcdf", "NetCDF")
    chunks = dict(zip(cube["psi"].dims, chunk_shape(cube["psi"].shape), strict=True))
    cube.drop_encoding().chunk(chunks).to_netcdf(path, engine="h5netcdf")


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".csv": _csv,
    ".json": _json,
    ".xlsx": _xlsx,
    ".parquet": _parquet,
    ".nc": _netcdf,
}


def export(cube: xr.Dataset, path: Path) -> None:
    """An earlier file of that name is replaced only by a whole new one."""
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"{path} has no known extension", "end it in one of " + ", ".join(WRITERS))
    partial = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        try:
            WRITERS[path.suffix.lower()](cube, partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"{path} cannot be written: {cause}", "choose another place") from None
