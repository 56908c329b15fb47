"""Writes a selection to a file, in the format that its extension names."""

import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.rows import Columns, column_slabs, write_csv, write_json
from pipeline.answers.workbook import Basis, write_workbook
from pipeline.extras import require
from pipeline.grid import METHOD_DIMENSION, chunk_shape
from pipeline.store.patience import StoreError, retried_on_disk
from sweeps import InputError


class _Table(NamedTuple):
    slabs: Iterable[Columns]
    rows: int
    dataset: Callable[[], xr.Dataset]
    basis: Basis


def _csv(table: _Table, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(table.slabs, file)


def _json(table: _Table, path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        write_json(table.slabs, file)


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
    ".csv": _csv,
    ".json": _json,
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
    if format and path.suffix.lower() != f".{format}":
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


def export(cube: xr.Dataset, path: Path) -> None:
    chunks = dict(zip(cube["psi"].dims, chunk_shape(cube["psi"].shape), strict=True))
    slabs, rows = column_slabs(cube), cube["psi"].size
    table = _Table(slabs, rows, lambda: cube.drop_encoding().chunk(chunks), Basis([cube]))
    _write(table, path)


def export_slabs(
    slabs: Iterable[Columns], rows: int, dataset: Callable[[], xr.Dataset], path: Path, basis: Basis
) -> None:
    """Write rows to `path` as they come. NetCDF takes them from `dataset` instead."""
    _write(_Table(slabs, rows, dataset, basis), path)


def export_rows(slabs: list[Columns], axes: list[str], path: Path, basis: Basis) -> None:
    """Write rows to `path`. They must fill a grid over `axes`, in order."""
    columns = {name: np.concatenate([slab[name] for slab in slabs]) for name in slabs[0]}

    def dataset() -> xr.Dataset:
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
