"""Claim amounts from one column of a data file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.fitting.sample import Sample
from sweeps.data.beside import columns_beside, weights_and_limits
from sweeps.data.hints import choose_from, counted
from sweeps.data.samples import noted_sample, remarks
from sweeps.data.source import ClaimKeys, Source
from sweeps.data.table import LISTED_COLUMNS, Table, file_content, split_table, text_of
from sweeps.data.where import filtered
from sweeps.errors import InputError, Place, shown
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
TRIED_ROWS = 10_000  # of a column, before a hint offers it
LEAST_COUNTED_ROWS = 4  # fewer amounts may well rise by 1 by chance
_CALENDAR = re.compile(r"(?<![a-z])(year|yr|jahr|ann[ée]e|rok|año)$", re.IGNORECASE)
YEARS = (1800, 2200)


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


def _tried(table: Table, column: int) -> Array:
    """The column's first amounts, or the error that they would give."""
    head = replace(table, rows=table.rows[:TRIED_ROWS], lines=table.lines[:TRIED_ROWS])
    filled = head.keep([field != "" for field in head.fields(column)])
    if not filled.rows:
        raise table.source.error(f"column {shown(table.name(column))} is empty", "fill it in")
    amounts = filled.numbers(column)
    _check_sizes(filled, column, amounts)
    return amounts


def _labels_rows(name: str, values: Array) -> bool:
    """Whether the numbers count the rows, or date them."""
    counts = len(values) >= LEAST_COUNTED_ROWS and np.all(np.diff(values) == 1)
    dates = _CALENDAR.search(name) and YEARS[0] <= values.min() and values.max() <= YEARS[1]
    return bool(counts or dates)


def _offered(whole: Table, kept: Table, among: Sequence[int]) -> list[int]:
    """The columns that would be read as claims. If a fault is all that stops one, it is raised."""
    chosen_by = {whole.column(name, "where") for name in whole.source.keys.where or {}}
    offered, faults = [], []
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


def _amount_column(whole: Table, kept: Table, others: dict[str, int]) -> int:
    """`others` are the columns that other keys name."""
    column = _named_or_only_column(whole, kept, set(others.values()))
    for key, other in others.items():
        if other == column:
            cause = f"column {shown(whole.name(column))} holds the claims, and is `{key}` too"
            raise whole.source.error(cause, f"give `{key}` another column")
    return column


def _named_or_only_column(whole: Table, kept: Table, taken: set[int]) -> int:
    if (wanted := whole.source.keys.column) is not None:
        return whole.column(wanted, "column", lambda among: _offered(whole, kept, among))
    candidates = whole.numeric_columns() if whole.width > 1 else [0]
    candidates = [k for k in candidates if k not in taken] or candidates
    if len(candidates) == 1:
        return candidates[0]
    offered = _offered(whole, kept, candidates)[:LISTED_COLUMNS]
    cause = "it is not clear which column holds the claims"
    if others := [k for k in candidates if k not in offered][:LISTED_COLUMNS]:
        cause += f" (not read as amounts as they stand: {', '.join(map(whole.name, others))})"
    raise whole.source.error(cause, choose_from("column", [whole.reference(k) for k in offered]))


def read_claims(data: Any, place: Place) -> tuple[Sample, dict[str, Any]]:
    """The claims, and a note of what was read."""
    keys, _ = validated(ClaimKeys, data, place)
    source = Source(keys, place)
    beside = columns_beside(keys)
    whole = split_table(source, file_content(source)).headed([keys.column or "", *beside.values()])
    table, left_out = filtered(whole)
    others = {key: whole.column(name, key) for key, name in beside.items()}
    column = _amount_column(whole, table, others)
    filled = table.keep([field != "" for field in table.fields(column)])
    if not filled.rows:
        hint = "check `column` and `where`" if keys.where else "check `column`"
        raise source.error(f"column {shown(table.name(column))} holds no amounts", hint)
    empty = len(table.rows) - len(filled.rows)
    if whole.width == 1:  # there an empty field is an empty line
        empty = filled.lines[-1] - filled.lines[0] + 1 - len(filled.rows)
    if keys.totals == "refuse":
        _refuse_labelled_total(filled)
    amounts = filled.numbers(column)
    _check_sizes(filled, column, amounts)
    if keys.totals == "refuse":
        _refuse_bare_total(filled, column, amounts)
    weights, limits = weights_and_limits(filled, others, amounts)
    sample, counts = noted_sample(amounts, weights, limits, keys.above, place)
    read = {"file": source.path.name, "column": table.name(column), "empty": empty} | counts
    summary = _SUMMARY.format(**read)
    if empty:
        summary += f"; skipped {counted(empty, 'empty cell')}"
    return sample, read | left_out.note | {"summary": summary + remarks(counts) + left_out.remark}
