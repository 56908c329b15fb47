"""Chooses the column that holds the claims. A hint offers a column only after reading it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.amounts import LARGEST_AMOUNT
from sweeps.data.hints import choose_from
from sweeps.data.source import YEARS
from sweeps.data.table import LISTED_COLUMNS, Table, text_of
from sweeps.data.where import filtered
from sweeps.errors import InputError, shown

TRIED_ROWS = 10_000  # of a column, before a hint offers it
LEAST_COUNTED_ROWS = 4  # fewer amounts may well rise by 1 by chance
_CALENDAR = re.compile(r"(?<![a-z])(year|yr|jahr|ann[ée]e|rok|año)$", re.IGNORECASE)


def check_scale(table: Table, amounts: Array) -> None:
    if not 1 / LARGEST_AMOUNT <= amounts.max() <= LARGEST_AMOUNT:
        raise table.source.error(f"the largest amount is {amounts.max():g}", "check `column`")


def refuse_negative_rows(table: Table, column: int, amounts: Array) -> None:
    """Refuse a negative amount, unless `above` will drop it or `claim_id` may net it."""
    keys = table.source.keys
    if amounts.min() < 0 and keys.above is None and keys.claim_id is None:
        index = int((amounts < 0).argmax())
        cause = f"{shown(text_of(table.rows[index][column]))} is negative"
        hint = (
            "name the claim numbers in `claim_id` to net recoveries, or add `above: 0` to drop them"
        )
        raise table.source.error(cause, hint, table.lines[index])


def _tried(table: Table, column: int) -> Array:
    """The column's first amounts, or the error that they would give."""
    head = replace(table, rows=table.rows[:TRIED_ROWS], lines=table.lines[:TRIED_ROWS])
    filled = head.keep([field not in ("", *head.names(column)) for field in head.fields(column)])
    if not filled.rows:
        raise table.source.error(f"column {shown(table.name(column))} is empty", "fill it in")
    amounts = filled.numbers(column)
    refuse_negative_rows(filled, column, amounts)
    check_scale(filled, amounts)
    return amounts


def _labels_rows(name: str, values: Array) -> bool:
    """Whether the numbers count the rows, or date them."""
    counts = len(values) >= LEAST_COUNTED_ROWS and np.all(np.diff(values) == 1)
    dates = _CALENDAR.search(name) and YEARS[0] <= values.min() and values.max() <= YEARS[1]
    return bool(counts or dates)


def _offered(whole: Table, among: Sequence[int]) -> list[int]:
    """The columns that would be read as claims. If a fault is all that stops one, it is raised."""
    chosen_by = {whole.column(name, "where") for name in whole.source.keys.where or {}}
    kept, offered, faults = _kept(whole), [], []
    for column in sorted(set(whole.numeric_columns()).intersection(among) - chosen_by):
        try:
            _tried(kept, column)
        except InputError as fault:
            faults.append(fault)
            continue
        try:
            if _labels_rows(whole.name(column), _tried(whole, column)):
                continue
        except InputError:
            pass  # in a row that `where` leaves out
        offered.append(column)
    if faults and not offered:
        raise faults[0]
    return offered


def _kept(whole: Table) -> Table:
    """Return the rows that `where` keeps. A sheet need not have the values that it asks for."""
    try:
        return filtered(whole)[0]
    except InputError:
        return whole


def amount_column(whole: Table, others: dict[str, int]) -> int:
    """Return the column of the claims. `others` are the columns that other keys name."""
    column = _named_or_only_column(whole, set(others.values()))
    for key, other in others.items():
        if other == column:
            cause = f"column {shown(whole.name(column))} holds the claims, and is `{key}` too"
            raise whole.source.error(cause, f"give `{key}` another column")
    return column


def _named_or_only_column(whole: Table, taken: set[int]) -> int:
    if (wanted := whole.source.keys.column) is not None:
        return whole.column(wanted, "column", lambda among: _offered(whole, among))
    candidates = whole.numeric_columns() if whole.width > 1 else [0]
    candidates = [k for k in candidates if k not in taken] or candidates
    if len(candidates) == 1:
        return candidates[0]
    offered = _offered(whole, candidates)[:LISTED_COLUMNS]
    cause = "it is not clear which column holds the claims"
    if others := [k for k in candidates if k not in offered][:LISTED_COLUMNS]:
        cause += f" (not read as amounts as they stand: {', '.join(map(whole.name, others))})"
    raise whole.source.error(cause, choose_from("column", [whole.reference(k) for k in offered]))
