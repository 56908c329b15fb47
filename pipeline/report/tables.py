"""The report's tables: required capital, scenarios, and the classic one of values and errors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.assumptions import Wording
from pipeline.answers.capital.targets import TARGET, Capitals
from pipeline.answers.findings.reduce import log_ratios
from pipeline.answers.findings.wording import LARGE_FACTOR, factor_text
from pipeline.answers.texts import amount_text, number_text
from pipeline.answers.thinning import evenly
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt
from pipeline.report.scenarios import Comparison, Measure, Sample
from ruinkernels.core.cells import Status
from ruinkernels.core.model import PROFIT
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO

# These keep a table of a cube of any size short enough to read and to print.
MOST_ROWS, LEAST_SECTION_ROWS, MOST_COLUMNS = 400, 8, 10
MOST_CAPITAL_COLUMNS = 6
# Relative errors that the table sets in bold and in italics. The page states them in words.
NEAR, FAR = 0.01, 0.1

Index = tuple[int, ...]


class Entry(NamedTuple):
    text: str
    look: str = ""  # a CSS class of style.css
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
    """Return the flat indices of the rows to show.

    Within a section only the last axis moves, and it takes the same values in every section.
    """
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
    wording: Wording,
) -> Pivot:
    """Return the grid as a table, with `along` as the last axis of its rows.

    Of the other axes, one that fits becomes the columns, and a labelled one is preferred.
    """
    dims = [str(dim) for dim in grid.dims]
    varying = sorted((d for d in dims if grid.sizes[d] > 1), key=lambda dim: dim == along)
    fitting = [d for d in varying if d != along and grid.sizes[d] * len(headings) <= most_columns]
    across = max(fitting, key=lambda d: (grid[d].dtype.kind in "UOT", grid.sizes[d]), default="")
    row_axes = [dim for dim in varying if dim != across]
    texts = {dim: [wording.value(dim, x) for x in grid[dim].values.tolist()] for dim in varying}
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
    names = [wording.heading(dim) for dim in row_axes]
    return Pivot(
        names,
        across and wording.heading(across),
        texts.get(across, [""]),
        headings,
        rows,
        math.prod(shape),
    )


def _error_entry(error: float, log_ratio: float, mark: str) -> Entry:
    size = abs(error)
    if size < 5e-5:  # rounds to zero, which has no sign
        text = "0.00"
    elif abs(log_ratio) < math.log(LARGE_FACTOR):
        text = f"{100 * error:+.2f}"
    else:
        text = factor_text(abs(log_ratio), "low" if error < 0 else "high")
    look = ""
    if size > FAR:
        look = "far"
    elif size <= NEAR:
        look = "near"
    return Entry(text.replace("-", "−") + mark, look)


def _entry(psi: float, error: float, log_ratio: float, status: int, *, as_error: bool) -> Entry:
    if np.isnan(psi):
        words = {Status.PENDING: "pending", Status.FAILED: "failed"}
        return Entry(words.get(Status(status), "n/a"), look="none")
    mark = "*" if status == Status.IMPRECISE else ""
    if not as_error:
        return Entry(f"{psi:.6g}{mark}")
    if np.isnan(error):
        return Entry(f"({psi:.3g}){mark}", look="none")
    return _error_entry(error, log_ratio, mark)


def _interval_entry(lower: float, upper: float) -> Entry:
    return Entry("–", look="none") if np.isnan(lower) else Entry(f"{lower:.3g} to {upper:.3g}")


def classic_table(excerpt: Excerpt, wording: Wording) -> Pivot:
    """Return a table of the exact value and the other methods' errors, or else of their values."""
    data, kinds = excerpt.data, list(excerpt.kinds)
    labels = sorted(kinds, key=lambda label: label != excerpt.reference)
    psi, error, status = (data[name].values for name in ("psi", "rel_error", "status"))
    logs = log_ratios(error, psi, psi[kinds.index(labels[0])])
    as_error = {x: excerpt.has_errors and x != excerpt.reference for x in labels}
    headings = [Entry(x, notes=("error, %" if as_error[x] else "psi",)) for x in labels]
    ends = [data[x].values for x in ("bootstrap_lower", "bootstrap_upper") if x in data]
    if ends:
        headings.insert(1, Entry("bootstrap interval"))

    def cells_at(index: Index) -> list[Entry]:
        places = {label: (kinds.index(label), *index) for label in labels}
        cells = [
            _entry(psi[k], error[k], logs[k], status[k], as_error=as_error[x])
            for x, k in places.items()
        ]
        if ends:
            cells.insert(1, _interval_entry(*(end[index] for end in ends)))
        return cells

    grid = data["psi"].isel({METHOD_DIMENSION: 0}, drop=True)
    return _pivot(grid, headings, cells_at, excerpt.along, MOST_COLUMNS, wording)


def _capital_entry(capitals: Capitals, cell: dict[str, Any]) -> Entry:
    if math.isnan(cell[capitals.axis]):
        return Entry("failed" if cell["status"] == "failed" else "none", "none")
    notes = []
    if cell["status"] == "imprecise" and not math.isnan(cell["lower"]):
        notes.append(f"{amount_text(cell['lower'])} to {amount_text(cell['upper'])}")
    if not math.isnan(cell.get("bootstrap_lower", math.nan)):
        ends = (amount_text(cell[name]) for name in ("bootstrap_lower", "bootstrap_upper"))
        notes.append("resampled: " + " to ".join(ends))
    notes += [f"{each.caption} {amount_text(cell[each.name])}" for each in capitals.beside]
    text = amount_text(cell[capitals.axis]) + "*" * (cell["status"] == "imprecise")
    if cell["is_refuted"]:
        return Entry(text, "refuted", (*notes, "refuted fit"))
    if cell.get(PROFIT, 0) < 0:
        return Entry(text, "amount loss", (*notes, "loses money"))
    if cell.get("is_best"):
        return Entry(f"★ {text}", "amount best", tuple(notes))
    return Entry(text, "amount", tuple(notes))


def capital_table(capitals: Capitals, psi: float, wording: Wording) -> Pivot:
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead, TARGET: psi}, drop=True)
    for dim in data["is_refuted"].dims:  # a refuted law goes last
        is_refuted = data["is_refuted"].all(set(data["is_refuted"].dims) - {dim})
        data = data.isel({dim: np.argsort(is_refuted.values, kind="stable")})
    grid = data[capitals.axis]
    arrays = {str(name): x.variable.set_dims(dict(grid.sizes)).values for name, x in data.items()}

    def cells_at(index: Index) -> list[Entry]:
        return [_capital_entry(capitals, {name: x.item(index) for name, x in arrays.items()})]

    return _pivot(
        grid,
        [Entry(wording.heading(capitals.axis))],
        cells_at,
        capitals.choice,
        MOST_CAPITAL_COLUMNS,
        wording,
    )


def change_text(measure: Measure, row: int) -> str:
    """Return a scenario's change from the first: a factor for psi, and a difference for capital."""
    effect = float(measure.effects[row])
    if math.isnan(effect):
        return "–"
    text = ("+" if effect > 0 else "−") + amount_text(abs(effect))
    if effect == 0:
        text = "same"
    elif measure.kind == "psi":
        digits = 3 + max(-math.floor(math.log10(min(abs(effect), 1))) - 2, 0)  # 1.0002 is not 1
        factor = float(measure.values[row]) / float(measure.values[0] or math.nan)
        text = "from 0" if math.isnan(factor) else "×" + number_text(float(f"{factor:.{digits}g}"))
    is_rough = "imprecise" in measure.statuses[[0, row]]
    return text + "*" * is_rough + " ≈" * bool(measure.may_be_noise[row])


def _measure_entries(measure: Measure, row: int) -> list[Entry]:
    value, status = measure.values[row], measure.statuses[row]
    if math.isnan(value):
        word = "none" if measure.kind == "capital" else "n/a"
        is_named = status in ("failed", "pending", "not solved")
        return [Entry(status if is_named else word, "none"), Entry("")]
    text = f"{value:.4g}" if measure.kind == "psi" else amount_text(value)
    change = change_text(measure, row) if row else ""
    return [Entry(text + "*" * (status == "imprecise"), "amount"), Entry(change)]


def scenario_table(comparison: Comparison) -> Pivot:
    headings, rows = [Entry("what it changes", "text")], list[Row]()
    for measure in comparison.measures:
        headings += [Entry(measure.title, notes=(f"by {measure.method}",)), Entry("change")]
    for row in comparison.rows():
        cells = [Entry(comparison.changes(row), "text" if row else "text again")]
        cells += [cell for x in comparison.measures for cell in _measure_entries(x, row)]
        rows.append(Row([Entry(comparison.names[row])], cells, starts_section=len(rows) == 1))
    return Pivot([SCENARIO], "", [""], headings, rows, len(rows))


def ranking_table(sample: Sample) -> Pivot:
    """Return the share of each figure's variation that each axis explains, in order for psi."""
    headings, rows = [], []
    for measure, known, _ in sample.influences:
        notes = [f"by {measure.method}"] * (measure.kind != "error")
        notes += [f"in {known:,} scenarios"] * (known < sample.size)
        headings.append(Entry(measure.title, notes=tuple(notes)))
    for name in sample.influences[0].shares:
        shares = [influence.shares.get(name, math.nan) for influence in sample.influences]
        cells = [Entry("–", "none") if math.isnan(x) else Entry(f"{x:.0%}") for x in shares]
        rows.append(Row([Entry(name)], cells, starts_section=False))
    return Pivot(["axis"], "", [""], headings, rows, len(rows))
