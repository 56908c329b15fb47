"""Reads death probabilities from a file, with a note of what was read."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from sweeps.data.hints import as_yaml, counted, where_clause
from sweeps.data.life import layout, xtbml
from sweeps.data.life.ages import age_columns
from sweeps.data.life.columns import UnclearColumn, read_ordinary
from sweeps.data.life.exports import csv_tables, read_export
from sweeps.data.life.names import case_matters
from sweeps.data.life.rates import Rates
from sweeps.data.life.rows import RepeatedAge, by_age, stacked_tables, tables_by, telling_columns
from sweeps.data.life.select_headers import read_by_header
from sweeps.data.life.select_long import duration_column, widened
from sweeps.data.source import Source
from sweeps.data.table import Table, file_content, split_table
from sweeps.data.where import LeftOut, filtered, wanted_values
from sweeps.errors import InputError

TRIED_TABLES = 30  # at most this many are tried, to find a readable one for a hint


def _read_rows(table: Table, durations: int | None, start: str | None) -> Rates:
    """Return the rates in the rows of a single table.

    For a select table in long format, `durations` is its column of durations, and `start` the
    duration that the lives have reached.
    """
    if durations is not None:
        table = widened(table, durations, start)
    if table.source.keys.select_ages != "none" and (rates := read_by_header(table)):
        return rates
    return read_ordinary(by_age(table))


def _can_be_read(table: Table, durations: int | None, start: str | None) -> bool:
    try:
        _read_rows(table, durations, start)
    except UnclearColumn:
        return True
    except (InputError, RepeatedAge):
        return False
    return True


def _where_hint(repeat: RepeatedAge, whole: Table, durations: int | None, start: str | None) -> str:
    """Return a hint with a complete `where` that leaves one table, or "" if there is none."""
    columns = telling_columns(repeat)
    if not columns:
        return ""
    tables = list(itertools.islice(tables_by(repeat.table, columns), TRIED_TABLES))
    readable = (values for values, table in tables if _can_be_read(table, durations, start))
    where = {
        as_yaml(name): values
        for name, values in wanted_values(whole).items()
        if whole.column(name, "where") not in columns
    }
    for column, value in zip(columns, next(readable, tables[0][0]), strict=True):
        where[whole.reference(column)] = [value]
    return f"choose one table, as in {where_clause(where)}"


def _repeat_error(repeat: RepeatedAge, source: Source, hint: str = "") -> InputError:
    cause = f"age {repeat.age} is repeated"
    return source.error(cause, hint or "delete one of its rows", repeat.line)


def _numbered_table(table: Table, number: int) -> Table:
    ages = next(iter(table.matching(table.source.keys.age_column or "") or age_columns(table)), 0)
    tables = stacked_tables(table, ages)
    if number > len(tables):
        hint = f"give `table:` a number from 1 to {len(tables)}" if tables[1:] else "remove `table`"
        raise table.source.error(f"it holds {counted(len(tables), 'table')}", hint)
    return tables[number - 1]


def _without_duration(whole: Table, durations: int | None) -> tuple[Table, str | None]:
    """Return the table without any duration in its `where`, and that duration or None.

    Such a duration says how long ago the lives were selected. It does not filter the rows.
    """
    where, start = wanted_values(whole), None
    for name in list(where):
        if whole.column(name, "where") == durations:
            start, *more = where.pop(name)
            if more:
                cause = "it is a select table, and `where` lists several durations"
                raise whole.source.error(cause, "give the one that the lives have reached")
    return replace(whole, source=whole.source.with_keys(where=where)), start


def _read_plain(whole: Table) -> tuple[Rates, LeftOut]:
    """Read a file that is not an export of the Society of Actuaries."""
    keys = whole.source.keys
    durations = None if keys.select_ages == "none" else duration_column(whole)
    table, start = _without_duration(whole, durations)
    table, left_out = filtered(table, case_matters)
    try:
        if keys.table is not None and durations is None:
            table = _numbered_table(table, keys.table)
        return _read_rows(table, durations, start), left_out
    except RepeatedAge as repeat:
        hint = _where_hint(repeat, whole, durations, start)
        count = len(stacked_tables(repeat.table, repeat.identity[0]))
        if not hint and count > 1 and durations is None:
            hint = f"{count} tables stand under one another: choose one, as in `table: 1`"
        raise _repeat_error(repeat, whole.source, hint) from None


def _read(source: Source) -> tuple[Rates, LeftOut]:
    content = file_content(source)
    if xtbml.is_xml(content):
        exported = xtbml.xtbml_tables(source, content)
    else:
        whole = split_table(source, content, footnotes=True)
        if not (exported := csv_tables(whole)):
            return _read_plain(layout.headed(whole))
    try:
        return read_export(source, exported)
    except RepeatedAge as repeat:
        raise _repeat_error(repeat, source) from None


def read_life_table(source: Source) -> tuple[Rates, dict[str, Any]]:
    """Return the rates in a life table file, and a note of what was read."""
    rates, left_out = _read(source)
    qx, first_age, ages = rates.qx, rates.first_age, len(rates.qx)
    zeros = int(np.count_nonzero(qx == 0))
    if rates.select and rates.first_select_age is not None:
        # The summary describes the column that the lives start in.
        qx = np.array([row[0] for row in rates.select if row])
        first_age, ages = rates.first_select_age, len(rates.select)
        zeros += sum(row.count(0) for row in rates.select)
    file = source.path.name
    summary = (
        f"read {file}, column {rates.column} as {rates.kind}: {rates.rows:,} rows, "
        f"ages {first_age} to {first_age + ages - 1}, "
        f"mean qx {qx.mean():.6g}, largest {qx.max():.6g}{rates.remark}"
    )
    if zeros:
        summary += f"; {counted(zeros, 'zero')}"
    read = {
        "file": file,
        "column": rates.column,
        "kind": rates.kind,
        "rows": rates.rows,
        "first_age": first_age,
        "zeros": zeros,
    }
    return rates, read | left_out.note | {"summary": summary + left_out.remark}
