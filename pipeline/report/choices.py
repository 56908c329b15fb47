"""The tables that weigh the insurer's choices, in the case with which the page opens."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.assumptions import Wording
from pipeline.answers.breakdowns import axes_of, breakdown_columns
from pipeline.answers.capital.targets import TARGET, Capitals, targets_of
from pipeline.answers.rows import Columns
from pipeline.answers.texts import amount_text, chance_text
from pipeline.answers.thinning import evenly
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Point
from pipeline.report.tables import Entry, Pivot, Row
from ruinkernels.core.model import PROFIT, Breakdown
from sweeps import InputError
from sweeps.sweep import SCENARIO

MOST_CHOICES = 20  # of more, those that need the least capital are shown
MOST_BROKEN_DOWN = 6  # choices; each takes solves of its own


class Section(NamedTuple):
    title: str
    where: str  # the case, in words
    table: Pivot
    notes: list[str]


def _line(capitals: Capitals, point: Point) -> xr.Dataset:
    """Return the capitals of one case along the choice, for the least strict target."""
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead}, drop=True).isel({TARGET: -1})
    return data.sel({x: v for x, v in point.items() if x in data.dims and x != capitals.choice})


def _against_gross(cell: dict[str, Any], gross: dict[str, Any], axis: str) -> list[Entry]:
    saved, cost = gross[axis] - cell[axis], gross[PROFIT] - cell[PROFIT]
    capital = amount_text(cell[axis]) + "*" * (cell["status"] == "imprecise")
    look = "best " * cell["is_best"] + "amount"
    profit = Entry(amount_text(cell[PROFIT]), "loss", ("loses money",) * (cell[PROFIT] < 0))
    changes = [
        amount_text(saved),
        amount_text(cost),
        chance_text(cost / saved) if saved > 0 and math.isfinite(cost) else "–",
    ]
    own = [Entry("★ " * cell["is_best"] + capital, look), profit]
    return own + [Entry("" if cell is gross else text) for text in changes]


def _gross_and_net(capitals: Capitals, wording: Wording, point: Point) -> Section | None:
    """Set each choice beside doing nothing, if that is one of them."""
    choice, axis = capitals.choice, capitals.axis
    if choice is None or choice not in point or PROFIT not in capitals.data:
        return None
    line = _line(capitals, point)
    if line[axis].dims != (choice,):
        return None
    values = line[choice].values.tolist()
    if (nothing := wording.doing_nothing(choice, values)) is None:
        return None
    cells = {
        x: {str(name): own.item() for name, own in line.sel({choice: x}).items()} for x in values
    }
    kept = set(line[choice].sortby(line[axis]).values[:MOST_CHOICES].tolist())
    shown = [nothing, *(x for x in values if x != nothing and (x in kept or cells[x]["is_best"]))]
    rows = [
        Row(
            [Entry(wording.value(choice, x))],
            _against_gross(cells[x], cells[nothing], axis),
            k == 1,
        )
        for k, x in enumerate(shown)
    ]
    name = wording.name(axis)
    headings = [
        name,
        "expected profit",
        f"{name} saved",
        "profit given up",
        f"cost of the {name} saved",
    ]
    table = Pivot(
        [wording.heading(choice)], "", [""], list(map(Entry, headings)), rows, len(values)
    )
    case = {x: v for x, v in point.items() if x != choice and capitals.data.sizes.get(x, 1) > 1}
    where = ", ".join(
        filter(None, [f"a target of {chance_text(line[TARGET].item())}", wording.case(case)])
    )
    note = (
        f"The last column is the profit given up over the {name} saved. Reinsurance pays "
        f"for itself where that is below what the {name} would cost to hold."
    )
    return Section("Gross against net", where, table, [note])


def _figure(name: str, value: float, status: str) -> Entry:
    if math.isnan(value):
        return Entry("n/a", "none")
    text = chance_text(value) if name.startswith("chance") else amount_text(value)
    return Entry(("0" if value == 0 else text) + "*" * (status == "imprecise"))


def _listing(columns: Columns, keys: list[str], figures: list[str]) -> Pivot:
    """Return a row for each part of each choice."""
    rows, statuses, firsts = [], columns["status"], columns[keys[0]]
    for k, status in enumerate(statuses.tolist()):
        is_again = len(keys) > 1 and k > 0 and firsts[k] == firsts[k - 1]
        names = [
            Entry(str(columns[key][k]), "text" + " again" * (is_again and key == keys[0]))
            for key in keys
        ]
        cells = [_figure(name, columns[name][k], status) for name in figures]
        rows.append(Row(names, cells, len(keys) > 1 and k > 0 and not is_again))
    headings = [Entry(name.replace("_", " ")) for name in figures]
    return Pivot(keys, "", [""], headings, rows, len(rows))


def _side_by_side(columns: Columns, choice: str, part: str, figure: str) -> Pivot:
    """Return one figure, with a column for each choice, a row for each part, and the totals."""
    owners = columns.get(choice, np.full(len(columns[part]), figure))
    cells = {
        (own, name): _figure(figure, value, status)
        for own, name, value, status in zip(
            owners, *(columns[x] for x in (part, figure, "status")), strict=True
        )
    }
    labels = list(dict.fromkeys(owners.tolist()))
    rows = [
        Row([Entry(name)], [cells.get((x, name), Entry("")) for x in labels], False)
        for name in dict.fromkeys(columns[part].tolist())
    ]
    totals = [Entry(amount_text(columns[figure][owners == x].sum()), "amount") for x in labels]
    rows.append(Row([Entry("total", "amount")], totals, True))
    return Pivot([part], "", [""], [Entry(str(x)) for x in labels], rows, len(rows))


def _broken_down(
    cube: xr.Dataset, breakdown: Breakdown[Any], point: Point, wording: Wording
) -> Section | None:
    targets, axes = targets_of(cube), axes_of(cube, breakdown)
    if breakdown.needs_target and not targets:
        return None
    choice = next((x.name for x in wording.model.axes if x.is_choice and x.name in cube.coords), "")
    if choice and cube[choice].dims != (choice,):  # the scenarios make the choice
        choice = SCENARIO
    case = {x: value for x, value in point.items() if x in cube.dims and x != choice}
    part, notes = cube.sel({x: [value] for x, value in case.items()}), []
    if (count := cube.sizes.get(choice, 1)) > MOST_BROKEN_DOWN:
        own = cube.indexes[choice].get_loc(point[choice])
        part = part.isel({choice: np.union1d(evenly(count, MOST_BROKEN_DOWN - 1), own)})
        notes.append(f"{part.sizes[choice]} of the {count:,} choices are shown.")
    try:
        columns = breakdown_columns(part, breakdown, max(targets, default=math.nan))
    except InputError:  # a law needs a plug-in that is not loaded
        return None
    if not columns:
        return None
    name, *figures = (x for x in columns if x not in (*axes, "status", "reason"))
    if len(figures) == 1:
        table = _side_by_side(columns, choice, name, figures[0])
    else:
        table = _listing(columns, [choice, name] if choice else [name], figures)
    if breakdown.needs_target:
        notes.append(
            f"each figure is a mean loss over the worst {chance_text(max(targets))} of outcomes, "
            "less the income. So the total is usually above the capital, where they begin."
        )
    verdicts = dict.fromkeys(
        zip(columns["status"].tolist(), columns["reason"].tolist(), strict=True)
    )
    notes += [
        f"{'*' if x == 'imprecise' else 'Where it is n/a, it'} {why}." for x, why in verdicts if why
    ]
    where = wording.case({x: v for x, v in case.items() if x in axes and cube.sizes[x] > 1})
    return Section(breakdown.title, where, table, notes)


def choice_sections(cube: xr.Dataset, capitals: Capitals | None, point: Point) -> list[Section]:
    """Return gross against net, and the tables that the model declares."""
    wording = Wording(cube)
    sections = [_gross_and_net(capitals, wording, point)] if capitals else []
    sections += [_broken_down(cube, x, point, wording) for x in wording.model.breakdowns if point]
    return [section for section in sections if section]
