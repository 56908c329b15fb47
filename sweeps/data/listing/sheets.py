"""Reads a listing's sheets, and puts their rows under the first one's header."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array
from sweeps import limits
from sweeps.data.amounts import is_number, loose_column
from sweeps.data.hints import as_yaml
from sweeps.data.listing.sums import Amounts
from sweeps.data.source import LINES_A_SHEET, Source
from sweeps.data.table import (
    ZIP_SIGNATURE,
    Row,
    Table,
    file_content,
    sheet_tables,
    split_table,
    too_large,
)
from sweeps.errors import shown

LEAST_SUMMED = 2  # claims of a sheet, for an amount on another to be taken for their total


class Sheets(NamedTuple):
    tables: list[Table]  # each under its header; a text file gives one
    left_out: list[str]  # by `sheet: all`: those with numbers, but without the column


def _has_numbers(table: Table) -> bool:
    return any(is_number(cell) for row in table.rows for cell in row)


def read_sheets(source: Source, names: list[str]) -> Sheets:
    """Return the sheets that are asked for. `names` are columns, which help to find the header."""
    content = file_content(source)
    if not content.startswith(ZIP_SIGNATURE):
        return Sheets([split_table(source, content).headed(names)], [])
    (tables, is_all), found = sheet_tables(source, content), Sheets([], [])
    for table in tables:
        if is_all and not _has_numbers(table):
            continue
        if not table.rows:
            raise table.source.error("it is empty", "check the file")
        wanted = source.keys.column
        if is_all and wanted and not wanted.isdecimal() and table.header_by_name([wanted]) is None:
            found.left_out.append(table.source.sheet_name)
        else:
            found.tables.append(table.headed(names))
    if not found.tables:
        what = f"a column {shown(source.keys.column)}" if source.keys.column else "any numbers"
        raise source.error(f"no sheet has {what}", "check `column`, and the file")
    return found


def _summaries(tables: list[Table], columns: list[int]) -> Iterator[Table]:
    """Yield the sheets that hold another one's total, or the same amounts as all the others."""
    values = [loose_column(t.source, t.fields(k)) for t, k in zip(tables, columns, strict=True)]
    values = [amounts[np.isfinite(amounts)] for amounts in values]
    for own, (table, amounts) in enumerate(zip(tables, values, strict=True)):
        others = [x for k, x in enumerate(values) if k != own and len(x) >= LEAST_SUMMED]
        if not others or not amounts.any():
            continue
        with_sum = Amounts(np.append(amounts, amounts.sum()))
        sums = np.array([x.sum() for x in others])
        nearest = [int(np.abs(amounts - figure).argmin()) for figure in sums]
        lists_totals = all(
            with_sum.match(row, figure, len(x))
            for row, figure, x in zip(nearest, sums, others, strict=True)
        )
        repeats_all = with_sum.match(-1, sums.sum(), len(amounts))
        if repeats_all or (lists_totals and len(others) > 1):
            yield table


def refuse_summary_sheet(tables: list[Table], columns: list[int]) -> None:
    """Refuse a sheet that would count the claims of the others again."""
    if summary := next(_summaries(tables, columns), None):
        names = [as_yaml(table.source.sheet_name) for table in tables if table is not summary]
        hint = f"list the sheets of claims, as in `sheet: [{', '.join(names)}]`"
        raise summary.source.error("its amounts add up to those of the other sheets", hint)


def stacked(tables: list[Table], columns: list[list[int]]) -> Table:
    """Return one table of all rows. `columns` holds each sheet's places of the named columns."""
    first = tables[0]
    if len(tables) == 1:
        return first
    rows, lines = list[Row](), list[int]()
    for table, own in zip(tables, columns, strict=True):
        places = {k: next(iter(table.called(first.name(k))), None) for k in range(first.width)}
        places |= dict(zip(columns[0], own, strict=True))
        cells = [[""] * len(table.rows) if k is None else table.fields(k) for k in places.values()]
        rows += zip(*cells, strict=True)
        lines += table.lines
        if len(rows) * first.width > limits.DATA_FIELDS:
            raise too_large(first.source)
    return replace(first, source=replace(first.source, sheet=None), rows=rows, lines=lines)


def sheets_of(lines: list[int]) -> Array:
    """Return the index of the sheet that each line is in."""
    return np.array(lines) // LINES_A_SHEET
