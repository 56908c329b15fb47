"""Writes a selection to a file, in the format that its extension names."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TextIO

from pipeline.answers.paper import write_latex, write_markdown
from pipeline.answers.rows import Columns, Layout, concatenated, write_csv, write_json, write_table
from pipeline.answers.workbook import Basis, write_workbook
from pipeline.cube.reading import model_of
from pipeline.extras import require
from pipeline.grid import METHOD_DIMENSION, chunk_shape
from pipeline.store.patience import StoreError, retried_on_disk
from sweeps import InputError

if TYPE_CHECKING:
    import xarray as xr

TEXT_FORMATS = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}
MOST_LISTED_ROWS = 10**6  # in NetCDF, of rows that fill no grid; they are held in memory


class _Table(NamedTuple):
    slabs: Iterable[Columns]
    rows: int
    dataset: Callable[[], xr.Dataset]
    basis: Basis
    layout: Layout | None = None  # by default, the usual one of the basis


def write_text(slabs: Iterable[Columns], file: TextIO, format: str, layout: Layout) -> None:
    """Write rows as a `table`, or in one of the `TEXT_FORMATS`."""
    if format == "csv":
        write_csv(slabs, file)
    elif format == "json":
        write_json(slabs, file)
    elif format == "markdown":
        write_markdown(slabs, file, layout)
    elif format == "latex":
        write_latex(slabs, file, layout)
    else:
        write_table(slabs, file, in_full=layout.axes, hidden=layout.hidden, results=layout.results)


def _usual_layout(basis: Basis) -> Layout:
    if not basis.cubes:
        return Layout()
    cube = basis.cubes[-1]
    return Layout.of(cube, solved=None if basis.target is None else model_of(cube).capital)


def _text(table: _Table, path: Path) -> None:
    layout = table.layout or _usual_layout(table.basis)
    with path.open("w", encoding="utf-8", newline="") as file:
        write_text(table.slabs, file, TEXT_FORMATS[path.suffix.lower()], layout)


def _xlsx(table: _Table, path: Path) -> None:
    write_workbook(table.slabs, table.rows, table.basis, path)


def _parquet(table: _Table, path: Path) -> None:
    arrow = require("pyarrow", "parquet", "Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Parquet")
    parts = (arrow.table(columns) for columns in table.slabs)
    first = next(parts)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part)


def _netcdf(table: _Table, path: Path) -> None:
    for module in ("h5netcdf", "h5py"):
        require(module, "netcdf", "NetCDF")
    table.dataset().to_netcdf(path, engine="h5netcdf")


WRITERS: dict[str, Callable[[_Table, Path], None]] = {
    **dict.fromkeys(TEXT_FORMATS, _text),
    ".xlsx": _xlsx,
    ".parquet": _parquet,
    ".nc": _netcdf,
}


def _unwritable(path: Path, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else error
    return InputError(f"{path} cannot be written: {cause}", "choose another place")


def _partial(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}{path.suffix}")


def check_output(path: Path, format: str | None) -> None:
    """Raise `InputError` if `path` cannot be written. Call it before any slow work."""
    if format and TEXT_FORMATS.get(path.suffix.lower()) != format:
        hint = "leave it out: the extension decides"
        raise InputError(f"--format {format} does not match {path}", hint)
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"{path} has no known extension", "end it in one of " + ", ".join(WRITERS))
    try:
        (trial := _partial(path)).touch()
        trial.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def _write(table: _Table, path: Path) -> None:
    """Write the table to `path`. An earlier file is replaced only by a complete new one."""
    partial = _partial(path)
    try:
        try:
            WRITERS[path.suffix.lower()](table, partial)
            retried_on_disk(partial.replace)(path)
        finally:
            partial.unlink(missing_ok=True)
    except StoreError:  # the cube's fault, and not the output's
        raise
    except OSError as error:
        raise _unwritable(path, error) from None


def export_table(
    slabs: Iterable[Columns],
    rows: int,
    path: Path,
    basis: Basis,
    layout: Layout,
    grid: xr.Dataset | None = None,
) -> None:
    """Write rows to `path`. NetCDF takes the `grid` that they fill, or lists them along `row`."""

    def dataset() -> xr.Dataset:
        import xarray as xr

        if grid is not None:
            cells = basis.cubes[0]["psi"]
            chunks = dict(zip(cells.dims, chunk_shape(cells.shape), strict=True))
            return grid.drop_encoding().chunk({dim: chunks[dim] for dim in grid.dims})
        if rows > MOST_LISTED_ROWS:
            cause = f"these {rows:,} rows are too many for NetCDF, as they are not a stored grid"
            raise InputError(cause, "select less, or write .parquet")
        columns = concatenated(list(slabs))  # a slash would name a group of the file
        return xr.Dataset({name.replace("/", "_"): ("row", x) for name, x in columns.items()})

    _write(_Table(slabs, rows, dataset, basis, layout), path)


def export_slabs(
    slabs: Iterable[Columns], rows: int, dataset: Callable[[], xr.Dataset], path: Path, basis: Basis
) -> None:
    """Write rows to `path` as they come. NetCDF takes them from `dataset` instead."""
    _write(_Table(slabs, rows, dataset, basis), path)


def export_rows(slabs: list[Columns], axes: list[str], path: Path, basis: Basis) -> None:
    """Write rows to `path`. They must fill a grid over `axes`, in order."""
    columns = concatenated(slabs)

    def dataset() -> xr.Dataset:
        import xarray as xr

        coordinates = {
            METHOD_DIMENSION if name == "method" else name: list(
                dict.fromkeys(columns[name].tolist())
            )
            for name in axes
        }
        dims, shape = list(coordinates), list(map(len, coordinates.values()))
        rest = {name: (dims, x.reshape(shape)) for name, x in columns.items() if name not in axes}
        return xr.Dataset(rest, coordinates)

    _write(_Table([columns], len(columns[axes[0]]), dataset, basis), path)
