"""The report's pivoted tables: required capital, and the classic one of values and errors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.targets import PREMIUM, TARGET, Capitals
from pipeline.answers.thinning import evenly
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt
from pipeline.report.texts import amount_text, number_text
from ruinkernels.asking import CAPITAL
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

# These keep a table of a cube of any size short enough to read and to print.
MOST_ROWS, LEAST_SECTION_ROWS, MOST_COLUMNS = 400, 8, 10
MOST_CAPITAL_COLUMNS = 6
# Relative errors that the table sets in bold and in italics. page.html states them in words.
NEAR, FAR = 0.01, 0.1

Index = tuple[int, ...]


class Entry(NamedTuple):
    text: str
    look: str = ""  # a CSS class of page.html
    notes: tuple[str, ...] = ()  # in small print below it


class Row(NamedTuple):
    point: list[Entry]
    cells: list[Entry]
    starts_section: bool


class Pivot(NamedTuple):
    row_axes: list[str]
    column_axis: str  # empty if there is none
    columns: list[str]  # its values
    headings: list[Entry]  # repeated under each
    rows: list[Row]
    points: int  # of which the rows may be a sample


def _row_places(shape: Index) -> Array:
    """Flat indices. In a section only the last axis moves, in each through the same values."""
    length = shape[-1] if shape else 1
    sections = math.prod(shape) // length
    within = evenly(length, max(MOST_ROWS // sections, LEAST_SECTION_ROWS))
    starts = length * evenly(sections, MOST_ROWS // len(within))
    return np.add.outer(starts, within).ravel()


def _pivot(
    grid: xr.DataArray,
    headings: list[Entry],
    cells_at: Callable[[Index], list[Entry]],
    along: str | None,
    most_columns: int,
) -> Pivot:
    """`along` stays in the rows, and last. Of the others, labels go across by preference."""
    dims = [str(dim) for dim in grid.dims]
    varying = sorted((d for d in dims if grid.sizes[d] > 1), key=lambda dim: dim == along)
    fitting = [d for d in varying if d != along and grid.sizes[d] * len(headings) <= most_columns]
    across = max(fitting, key=lambda d: (grid[d].dtype.kind in "UOT", grid.sizes[d]), default="")
    row_axes = [dim for dim in varying if dim != across]
    texts = {dim: [number_text(x) for x in grid[dim].values.tolist()] for dim in varying}
    shape = tuple(grid.sizes[dim] for dim in row_axes)
    rows, before = [], tuple[int, ...]()
    for flat in _row_places(shape):
        index = tuple(map(int, np.unravel_index(flat, shape)))
        place = dict(zip(row_axes, index, strict=True))
        point = [
            Entry(texts[dim][place[dim]], "again" * (index[: k + 1] == before[: k + 1]))
            for k, dim in enumerate(row_axes)
        ]
        cells = [
            cell
            for column in range(grid.sizes[across] if across else 1)
            for cell in cells_at(tuple(column if d == across else place.get(d, 0) for d in dims))
        ]
        rows.append(Row(point, cells, bool(before) and index[:-1] != before[:-1]))
        before = index
    return Pivot(row_axes, across, texts.get(across, [""]), headings, rows, math.prod(shape))


def _error_entry(error: float, mark: str) -> Entry:
    size = abs(error)
    if size < 5e-5:  # rounds to zero, which has no sign
        text = "0.00"
    elif size < 100:
        text = f"{100 * error:+.2f}"
    else:
        text = f"{100 * error:+.1e}"
    look = ""
    if size > FAR:
        look = "far"
    elif size <= NEAR:
        look = "near"
    return Entry(text.replace("-", "−") + mark, look)


def _entry(psi: float, error: float, status: int, *, as_error: bool) -> Entry:
    if np.isnan(psi):
        words = {Status.PENDING: "pending", Status.FAILED: "failed"}
        return Entry(words.get(Status(status), "n/a"), look="none")
    mark = "*" if status == Status.IMPRECISE else ""
    if not as_error:
        return Entry(f"{psi:.6g}{mark}")
    if np.isnan(error):
        return Entry(f"({psi:.3g}){mark}", look="none")
    return _error_entry(error, mark)


def _interval_entry(lower: float, upper: float) -> Entry:
    return Entry("–", look="none") if np.isnan(lower) else Entry(f"{lower:.3g} to {upper:.3g}")


def classic_table(excerpt: Excerpt) -> Pivot:
    """The exact value, then the other methods' errors; without any errors, their own values."""
    data, kinds = excerpt.data, list(excerpt.kinds)
    labels = sorted(kinds, key=lambda label: label != excerpt.reference)
    psi, error, status = (data[name].values for name in ("psi", "rel_error", "status"))
    as_error = {x: excerpt.has_errors and x != excerpt.reference for x in labels}
    headings = [Entry(x, notes=("error, %" if as_error[x] else "psi",)) for x in labels]
    ends = [data[x].values for x in ("bootstrap_lower", "bootstrap_upper") if x in data]
    if ends:
        headings.insert(1, Entry("bootstrap interval"))

    def cells_at(index: Index) -> list[Entry]:
        places = {label: (kinds.index(label), *index) for label in labels}
        cells = [
            _entry(psi[k], error[k], status[k], as_error=as_error[x]) for x, k in places.items()
        ]
        if ends:
            cells.insert(1, _interval_entry(*(end[index] for end in ends)))
        return cells

    grid = data["psi"].isel({METHOD_DIMENSION: 0}, drop=True)
    return _pivot(grid, headings, cells_at, excerpt.along, MOST_COLUMNS)


def _capital_entry(cell: dict[str, Any]) -> Entry:
    if math.isnan(cell[CAPITAL]):
        return Entry("failed" if cell["status"] == "failed" else "none", "none")
    notes = []
    if cell["status"] == "imprecise" and not math.isnan(cell["lower"]):
        notes.append(f"{amount_text(cell['lower'])} to {amount_text(cell['upper'])}")
    if not math.isnan(cell.get("bootstrap_lower", math.nan)):
        ends = (amount_text(cell[name]) for name in ("bootstrap_lower", "bootstrap_upper"))
        notes.append("resampled: " + " to ".join(ends))
    if PREMIUM in cell:
        notes.append(f"premium {amount_text(cell[PREMIUM])}")
    text = amount_text(cell[CAPITAL]) + "*" * (cell["status"] == "imprecise")
    if cell.get("is_best"):
        return Entry(f"★ {text}", "amount best", tuple(notes))
    return Entry(text, "amount", tuple(notes))


def capital_table(capitals: Capitals, psi: float) -> Pivot:
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead, TARGET: psi}, drop=True)
    grid = data[CAPITAL]
    arrays = {str(name): x.variable.set_dims(dict(grid.sizes)).values for name, x in data.items()}

    def cells_at(index: Index) -> list[Entry]:
        return [_capital_entry({name: x.item(index) for name, x in arrays.items()})]

    return _pivot(grid, [Entry("capital")], cells_at, capitals.choice, MOST_CAPITAL_COLUMNS)
