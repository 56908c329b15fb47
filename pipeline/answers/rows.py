"""A cube as flat rows, a block at a time, and those rows as text."""

import csv
import json
import math
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np
import xarray as xr
from rich.cells import cell_len

from pipeline.cube.format import CODE_LISTS, VARIABLES
from pipeline.cube.reading import axis_names, blocks_of, model_of
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.floats import Array

Columns = dict[str, Array]
BLOCK_ROWS = 2**16


def column_blocks(cube: xr.Dataset) -> Iterator[Columns]:
    """Axes, then variables, with codes as words."""
    derived = [d.name for d in model_of(cube).derived if d.name in cube]
    names = axis_names(cube) | {name: name for name in (*VARIABLES, *derived)}
    words = {name: cube[name].attrs[attribute] for name, attribute in CODE_LISTS.items()}
    words["status"] = STATUS_WORDS
    for block in blocks_of(cube, BLOCK_ROWS):
        part = cube.isel(block)
        sizes = dict(part["psi"].sizes)
        columns = {
            key: part[name].variable.load().set_dims(sizes).values.ravel()
            for key, name in names.items()
        }
        yield columns | {
            name: np.array(listed, dtype=object)[columns[name]] for name, listed in words.items()
        }


def as_dicts(blocks: Iterable[Columns]) -> Iterator[dict[str, Any]]:
    """With None for NaN and for empty text, and infinity as text."""
    for columns in blocks:
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            yield dict(zip(columns, map(_plain, row), strict=True))


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return None if value == "" else value


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = (
        isinstance(value, str)
        and value.lstrip().startswith(("=", "+", "-", "@"))
        and value != "-inf"
    )
    return "'" + value if risky else value


def write_csv(blocks: Iterable[Columns], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for number, row in enumerate(as_dicts(blocks)):
        if not number:
            writer.writerow(row)
        writer.writerow(map(_inert, row.values()))


def write_json(blocks: Iterable[Columns], file: TextIO) -> None:
    file.write("[")
    for number, row in enumerate(as_dicts(blocks)):
        file.write(",\n" if number else "\n")
        file.write(json.dumps(row, allow_nan=False))
    file.write("\n]\n")


def write_table(
    blocks: Iterable[Columns], file: TextIO, exact: Iterable[str], hidden: Iterable[str]
) -> None:
    """`exact` columns keep every digit. Each block has the columns that it fills, and a header."""
    exact, hidden = set(exact), set(hidden)
    for columns in blocks:
        texts = []
        for name, values in columns.items():
            numeric = values.dtype.kind in "fi"
            in_full = name in exact or values.dtype.kind == "i"
            spec = ".15g" if in_full else ".3g" if name in ("stderr", "rel_error") else ".8g"
            cells = [(format(x, spec) if x == x else "") if numeric else x for x in values.tolist()]
            if name not in hidden and any(cells) and (name != "replications" or values.any()):
                width = max(map(cell_len, {name, *cells}))
                pads = ((cell, " " * (width - cell_len(cell))) for cell in (name, *cells))
                texts.append([pad + cell if numeric else cell + pad for cell, pad in pads])
        file.writelines("  ".join(line).rstrip() + "\n" for line in zip(*texts, strict=True))
