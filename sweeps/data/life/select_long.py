"""Pivots a select table with a row for each age and duration to one with a row for each age."""

from dataclasses import replace

from sweeps.data.amounts import Field
from sweeps.data.hints import choose_from
from sweeps.data.life.ages import age_column, age_of, is_age_name
from sweeps.data.life.layout import MISSING, cell_of
from sweeps.data.life.names import naming
from sweeps.data.life.rows import RepeatedAge, aged_rows
from sweeps.data.life.select import OLDEST_SELECTED
from sweeps.data.table import Table, text_of
from sweeps.errors import shown
from sweeps.spelling import folded

_DURATION_NAMES = ("duration", "dur", "durationyears", "policyyear", "selectyear", "policyduration")
_ULTIMATE = "qx"  # as a heading: the ultimate rate at the row's own age


def duration_column(table: Table) -> int | None:
    """Return the column of durations, or None if there is none or it has only one value."""
    for column in range(table.width):
        if folded(table.name(column)) in _DURATION_NAMES:
            return column if len(set(table.fields(column))) > 1 else None
    return None


def _heading(table: Table, cell: Field, line: int | None = None) -> str:
    """Return the name of the pivoted column for a cell that holds a duration."""
    if cell in MISSING or folded(cell) in ("ult", "ultimate"):
        return _ULTIMATE
    duration = age_of(cell)
    if duration is None or duration.start > OLDEST_SELECTED:
        cause = f"{shown(text_of(cell))} is not a duration"
        raise table.source.error(cause, "give whole years, or `ultimate`", line)
    return "Ultimate" if duration.is_open else f"Duration {duration.start}"


def _rate_column(table: Table, keys: set[int]) -> int:
    candidates = [
        k
        for k in table.numeric_columns()
        if k not in keys
        and not is_age_name(table.name(k))
        and naming(table.names(k)).letter in ("", "q")
        and not all(map(age_of, table.fields(k)))
    ]
    if (wanted := table.source.keys.column) is not None:
        chosen = table.matching(wanted)
    else:
        chosen = candidates
    if len(chosen) != 1 or chosen[0] not in candidates:
        raise table.source.error(
            "it is a select table by duration, and it is not clear which column holds its qx",
            choose_from("column", [table.reference(k) for k in candidates]),
        )
    return chosen[0]


def widened(table: Table, durations: int, start: str | None) -> Table:
    """Return the table with a column for each value in the column `durations`.

    `start` is the duration that the lives have reached, if `where` gives one.
    """
    at_issue = [k for k in range(table.width) if folded(table.name(k)) in ("issueage", "entryage")]
    ages = at_issue[0] if at_issue and not table.source.keys.age_column else age_column(table)
    if ages is None:
        raise table.source.error("a select table needs its ages", "add a column of them")
    rates = _rate_column(table, {ages, durations})
    table, row_ages = aged_rows(table, ages)
    cells: dict[int, dict[str, Field]] = {}
    lines: dict[int, int] = {}
    for age, row, line in zip(row_ages, table.rows, table.lines, strict=True):
        heading = _heading(table, cell_of(row, durations), line)
        if heading in cells.setdefault(age.start, {}):
            raise RepeatedAge(table, (ages, durations), age.start, line)
        cells[age.start][heading] = cell_of(row, rates)
        lines.setdefault(age.start, line)
    headings = list(dict.fromkeys(heading for row in cells.values() for heading in row))
    column = None if start is None else _heading(table, start)
    if column is not None and column not in headings:
        raise table.source.error(
            f"no row has {shown(start)} under {shown(table.name(durations))}",
            "remove it from `where`, for lives that are newly selected",
        )
    return replace(
        table,
        source=table.source.with_keys(column=column, age_column=None, where=None),
        rows=[(str(age), *(row.get(name, "") for name in headings)) for age, row in cells.items()],
        lines=list(lines.values()),
        header=(table.name(ages) if is_age_name(table.name(ages)) else "age", *headings),
        levels=(),
        preamble=(*table.preamble, table.names(rates)),  # which may name a unit
    )
