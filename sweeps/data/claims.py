"""Claim amounts from one column of a data file."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.source import ClaimKeys, Source
from sweeps.data.table import LISTED_COLUMNS, Table, read_table, text_of
from sweeps.errors import Place, shown
from sweeps.schema import validated

_TOTAL = re.compile(
    r"(grand |sub-? ?|overall )?(totals?|sum|summe|summa|suma|somme|soma|gesamt\w*"
    r"|insgesamt|razem|totaal|totale|i alt|average|mean)\b(?P<more>.*)",
    re.IGNORECASE,
)
_SUMMARY = "read {file}, column {column}: {rows:,} rows, mean {mean:.10g}, largest {largest:.10g}"
_REMOVE = "delete that row; if it is a claim, add `totals: none`"
# Limits on the largest amount, within which its third power still fits a float.
LEAST_SCALE, MOST_SCALE = 1e-100, 1e100
# Among fewer amounts, one may well be the sum of the others by chance, as in 1, 2, 3.
LEAST_ROWS_WITH_A_TOTAL = 4
# Relative gaps between a total and the sum of its parts. Allowing more for rounding would find more
# totals, and mistake more large claims for one.
MOST_ROUNDING = 2e-4
SUMMING_ERROR = 1e-9  # that of floating point, generously


class _Label(NamedTuple):
    """A field that starts with a word for a total."""

    row: int
    text: str
    more: str  # what follows that word


def _refuse_labelled_total(table: Table) -> None:
    """`Total loss` in many rows is a kind of claim; `Total`, or `Total 2024` at the end, is not."""
    labels = [
        _Label(index, field, match["more"].strip(" :."))
        for index, row in enumerate(table.rows)
        for field in row
        if isinstance(field, str) and field[:1].isalpha() and (match := _TOTAL.match(field))
    ]
    counts = Counter(label.text for label in labels)
    for label in labels:
        once_at_end = counts[label.text] == 1 and label.row >= len(table.rows) - 2
        kind_of_claim = re.match("loss|insured", label.more, re.IGNORECASE)
        # Subtotals recur, but in few of the rows. In more, the word is a category.
        rare = counts[label.text] <= max(len(table.rows) / 4, 1)
        if (once_at_end and not kind_of_claim) or (rare and not label.more):
            cause = f"the row marked {shown(label.text)} is a total, not a claim"
            raise table.source.error(cause, _REMOVE, table.lines[label.row])


def _is_total(amounts: Array, index: int) -> bool:
    """Whether this amount is the sum of the others, as far as its printed digits can tell."""
    rest = amounts.sum() - amounts[index]
    if rest <= np.delete(amounts, index).max():  # a sum of one amount is only a repeat
        return False
    decimals = len(f"{amounts[index]:.15g}".partition(".")[2])
    # The total is off by half of its last digit. With decimals its parts may have been rounded as
    # well, and their errors add up like a random walk.
    rounding = 0.5 * 10.0**-decimals
    if decimals:
        rounding *= 1 + len(amounts) ** 0.5
    allowed = min(rounding, MOST_ROUNDING * rest) + SUMMING_ERROR * rest
    return bool(abs(amounts[index] - rest) <= allowed)


def _refuse_bare_total(table: Table, column: int, amounts: Array) -> None:
    """A total without a label, in the last row or the first."""
    if len(amounts) < LEAST_ROWS_WITH_A_TOTAL:
        return
    for index in (-1, 0):
        if _is_total(amounts, index):
            amount = shown(text_of(table.rows[index][column]))
            cause = f"{amount} is the total of all the other amounts"
            raise table.source.error(cause, _REMOVE, table.lines[index])


def _check_sizes(table: Table, column: int, amounts: Array) -> None:
    if amounts.min() < 0:
        index = int((amounts < 0).argmax())
        cause = f"{shown(text_of(table.rows[index][column]))} is negative"
        hint = "net a recovery against its claim, or delete the row"
        raise table.source.error(cause, hint, table.lines[index])
    if not LEAST_SCALE <= amounts.max() <= MOST_SCALE:
        raise table.source.error(f"the largest amount is {amounts.max():g}", "check `column`")


def _amount_column(table: Table) -> int:
    if (wanted := table.source.keys.column) is not None:
        return table.column(wanted, "column")
    candidates = table.numeric_columns() if table.width > 1 else [0]
    if len(candidates) != 1:
        names = ", ".join(map(table.name, (candidates or range(table.width))[:LISTED_COLUMNS]))
        raise table.source.error(
            "it is not clear which column holds the claims", f"add `column:` with one of {names}"
        )
    return candidates[0]


def read_claims(data: Any, place: Place) -> tuple[Array, dict[str, Any]]:
    """The amounts in ascending order, and a note of what was read."""
    keys, _ = validated(ClaimKeys, data, place)
    source = Source(keys, place)
    whole = read_table(source).headed([keys.column or ""])
    table = whole.filtered()
    column = _amount_column(whole)
    filled = table.keep([field != "" for field in table.fields(column)])
    if not filled.rows:
        raise source.error(f"column {shown(table.name(column))} holds no amounts", "check `column`")
    empty = len(table.rows) - len(filled.rows)
    if whole.width == 1:  # there an empty field is an empty line
        empty = filled.lines[-1] - filled.lines[0] + 1 - len(filled.rows)
    if keys.totals == "refuse":
        _refuse_labelled_total(filled)
    amounts = filled.numbers(column)
    _check_sizes(filled, column, amounts)
    if keys.totals == "refuse":
        _refuse_bare_total(filled, column, amounts)
    amounts = np.sort(amounts)
    read: dict[str, Any] = {
        "file": source.path.name,
        "column": table.name(column),
        "rows": len(amounts),
        "empty": empty,
        "mean": float(amounts.mean()),
        "largest": float(amounts[-1]),
    }
    summary = _SUMMARY.format(**read)
    if empty:
        noun = "cell" if empty == 1 else "cells"
        summary += f"; skipped {empty:,} empty {noun}"
    return amounts, read | {"summary": summary}
