"""Writes rows as an Excel workbook to pass on: the results, and what they rest on."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pipeline.answers.assumptions import Wording, assumptions
from pipeline.answers.capital.bootstrap import without_resamples
from pipeline.answers.rows import Columns, as_dicts
from pipeline.answers.texts import target_text
from pipeline.cube.reading import own_sources, warnings_of
from ruinkernels.floats import Array
from sweeps import InputError, notes
from sweeps.verdicts import verdict

if TYPE_CHECKING:
    import xarray as xr

SHEET_ROWS = 1_048_575  # the 2^20 rows of an Excel sheet, less the header
LEAST_WIDTH, MOST_WIDTH, MEASURED_ROWS = 13, 60, 200  # of a column, in characters
SUBJECT_WIDTH, TEXT_WIDTH = 24, 110
# Formats change only how a number shows: each cell keeps all its digits.
PROBABILITY = "[=0]0;[<0.0001]0.000E+00;0.000000"
SHARE = "0.00%"
SHARES = ("rel_error", "rel_halfwidth", "change")
STATUSES = (
    "ok: the value is as accurate as was asked, for this model and these assumptions; it does not "
    "say that they are right. imprecise: see its lower and upper ends"
)


class Basis(NamedTuple):
    """What the rows were worked out from."""

    cubes: Sequence[xr.Dataset] = ()
    target: float | None = None  # the psi, if the rows hold capitals


def _amount_format(values: Array) -> str:
    """Return one format for a column, which shows its least value to three digits or more."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    least, most = (sizes.min(), sizes.max()) if sizes.size else (1, 1)
    if least < 1e-4 or most >= 1e12:
        return "0.000E+00"
    if least >= 1000:
        return "#,##0"
    return "#,##0.00" if least >= 1 else "#,##0.000000"


def _format(name: str, values: Array, basis: Basis) -> str:
    if values.dtype.kind != "f":
        return "#,##0" if values.dtype.kind == "i" else "General"
    if name in SHARES:
        return SHARE
    if name.startswith("chance"):
        return PROBABILITY
    wording = Wording(basis.cubes[-1]) if basis.cubes else None
    is_solved = wording and basis.target is not None and name == wording.model.capital
    if wording and name in basis.cubes[-1].coords and not is_solved:  # these were typed
        if wording.unit(name) == "percent":
            return "0.0###%"
        return (
            "#,##0"
            if np.all(values == np.floor(values)) and wording.unit(name) == "money"
            else "General"
        )
    if basis.target is None and name in ("psi", "stderr", "lower", "upper", "old", "new"):
        return PROBABILITY
    return _amount_format(values)


def _about(cube: xr.Dataset, target: float | None) -> Iterator[tuple[str, Any]]:
    """Yield the subject and the text of each line that says what a cube's results rest on."""
    wording, sources = Wording(cube), own_sources(cube)
    yield "title", wording.title
    yield "model", f"{wording.model.name}: psi is {wording.risk({})}"
    if target is not None:
        yield "target_psi", target
        yield "target", f"psi at or below {target_text(target)}"
    yield "currency", wording.currency
    yield "time_unit", wording.time_unit
    solved = None if target is None else wording.model.capital
    yield from (x for x in assumptions(without_resamples(cube)) if x.axis != solved)
    yield from (("data", summary) for summary in notes.summaries(sources))
    yield from (("fit", f"{name}: {verdict(x)}") for name, x in notes.judged_fits(sources).items())
    yield from (("warning", text.replace("`", "")) for text in warnings_of(cube))
    yield "status", STATUSES
    yield "seed", str(cube.attrs["seed"])
    versions = json.loads(cube.attrs["versions"])
    yield "versions", ", ".join(f"{name} {version}" for name, version in versions.items())


def _cell(sheet: Any, value: Any, **style: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    is_text = isinstance(value, str)
    if value is None or (style == {"number_format": "General"} and not is_text):
        return value  # which is written several times faster
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value) if is_text else value)
    if is_text:
        cell.data_type = "s"  # never a formula
    for name, setting in style.items():
        setattr(cell, name, setting)
    return cell


def _write_results(sheet: Any, slabs: Iterator[Columns], rows: int, basis: Basis) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if (first := next(slabs, None)) is None:
        return
    for place, (name, values) in enumerate(first.items(), 1):
        texts = [x for x in values[:MEASURED_ROWS].tolist() if isinstance(x, str)]
        width = min(max(LEAST_WIDTH, len(name) + 2, *map(len, texts)), MOST_WIDTH)
        sheet.column_dimensions[get_column_letter(place)].width = width + 2
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(first))}{rows + 1}"
    sheet.append([_cell(sheet, name, font=Font(bold=True)) for name in first])
    for slab in itertools.chain([first], slabs):
        formats = [_format(name, values, basis) for name, values in slab.items()]
        for row in as_dicts([slab]):
            pairs = zip(row.values(), formats, strict=True)
            sheet.append([_cell(sheet, x, number_format=f) for x, f in pairs])


def _write_basis(sheet: Any, basis: Basis) -> None:
    from openpyxl.styles import Alignment, Font

    sheet.column_dimensions["A"].width = SUBJECT_WIDTH
    sheet.column_dimensions["B"].width = TEXT_WIDTH
    bold, wrapped = Font(bold=True), Alignment("left", "top", wrap_text=True)
    sides = ("old ", "new ") if len(basis.cubes) == 2 else ("",) * len(basis.cubes)
    for side, cube in zip(sides, basis.cubes, strict=True):
        for subject, text in _about(cube, basis.target):
            if text:
                heading = _cell(sheet, side + subject, font=bold, alignment=wrapped)
                sheet.append([heading, _cell(sheet, text, alignment=wrapped)])
        sheet.append([])


def write_workbook(slabs: Iterable[Columns], rows: int, basis: Basis, path: Path) -> None:
    from openpyxl import Workbook

    if rows > SHEET_ROWS:
        cause = f"the selection has {rows:,} rows, and a sheet holds {SHEET_ROWS:,}"
        raise InputError(cause, "select less, or write .csv or .parquet")
    path.touch()  # fail before the workbook opens its own temporary files
    book = Workbook(write_only=True)
    _write_results(book.create_sheet("results"), iter(slabs), rows, basis)
    if basis.cubes:
        _write_basis(book.create_sheet("assumptions"), basis)
    book.save(path)
