"""Claim amounts from one column of a data file."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.source import ClaimKeys, Source
from sweeps.data.table import Table, read_table, text_of
from sweeps.errors import Place, shown
from sweeps.schema import validated

_TOTAL = re.compile(
    r"(grand |sub-? ?|overall )?(totals?|sum|summe|summa|suma|somme|soma|gesamt\w*"
    r"|insgesamt|razem|totaal|totale|i alt|average|mean)\b(?P<more>.*)",
    re.IGNORECASE,
)
_SUMMARY = "read {file}, column {column}: {rows:,} rows, mean {mean:.10g}, largest {largest:.10g}"
_REMOVE = "delete that row; if it is a claim, add `totals: none`"


def _refuse_labelled_total(table: Table) -> None:
    """`Total loss` in many rows is a kind of claim; `Total`, or `Total 2024` at the end, is not."""
    labels = [
        (index, cell, match["more"].strip(" :."))
        for index, row in enumerate(table.rows)
        for cell in row
        if isinstance(cell, str) and cell[:1].isalpha() and (match := _TOTAL.match(cell))
    ]
    counts = Counter(cell for _, cell, _ in labels)
    for index, cell, more in labels:
        at_end = (
            counts[cell] == 1
            and index >= len(table.rows) - 2
            and not re.match("loss|insured", more, re.IGNORECASE)
        )
        if at_end or (not more and counts[cell] <= max(len(table.rows) / 4, 1)):
            raise table.source.error(
                f"the row marked {shown(cell)} is a total, not a claim", _REMOVE, table.lines[index]
            )


def _refuse_bare_total(table: Table, column: int, amounts: Array) -> None:
    for index in (-1, 0) if len(amounts) > 3 else ():
        rest = amounts.sum() - amounts[index]
        decimals = len(f"{amounts[index]:.15g}".partition(".")[2])
        rounding = min(
            0.5 * 10.0**-decimals * (1 + len(amounts) ** 0.5 * (decimals > 0)), 2e-4 * rest
        )
        if (
            rest > amounts[np.arange(len(amounts)) != index % len(amounts)].max()
            and abs(amounts[index] - rest) <= rounding + 1e-9 * rest
        ):
            cause = (
                f"{shown(text_of(table.rows[index][column]))} is the total of all the other amounts"
            )
            raise table.source.error(cause, _REMOVE, table.lines[index])


def _amount_column(table: Table) -> int:
    if (wanted := table.source.keys.column) is not None:
        return table.column(wanted, "column")
    candidates = table.numeric_columns() if table.width > 1 else [0]
    if len(candidates) != 1:
        names = ", ".join(map(table.name, (candidates or range(table.width))[:40]))
        raise table.source.error(
            "it is not clear which column holds the claims", f"add `column:` with one of {names}"
        )
    return candidates[0]


def read_claims(data: Any, place: Place) -> tuple[Array, dict[str, Any]]:
    """The amounts, and a note of what was read."""
    keys, _ = validated(ClaimKeys, data, place)
    source = Source(keys, place)
    whole = read_table(source).headed([keys.column or ""])
    table, column = whole.filtered(), _amount_column(whole)
    filled = table.keep([cell != "" for cell in table.cells(column)])
    if not filled.rows:
        raise source.error(f"column {shown(table.name(column))} holds no amounts", "check `column`")
    empty = len(table.rows) - len(filled.rows)
    if whole.width == 1:  # there an empty cell is an empty line
        empty = filled.lines[-1] - filled.lines[0] + 1 - len(filled.rows)
    if keys.totals == "refuse":
        _refuse_labelled_total(filled)
    amounts = filled.numbers(column)
    if amounts.min() < 0:
        index = int((amounts < 0).argmax())
        cause = f"{shown(text_of(filled.rows[index][column]))} is negative"
        raise source.error(
            cause, "net a recovery against its claim, or delete the row", filled.lines[index]
        )
    if not 1e-100 <= amounts.max() <= 1e100:
        raise source.error(f"the largest amount is {amounts.max():g}", "check `column`")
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
    skipped = f"; skipped {empty:,} empty cell{'s' * (empty > 1)}" if empty else ""
    return amounts, read | {"summary": _SUMMARY.format(**read) + skipped}
