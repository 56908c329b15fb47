"""Joins the rows that belong to one claim, and notices claim numbers that repeat."""

import re
from collections import Counter
from collections.abc import Container

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.amounts import Field, is_number
from sweeps.data.hints import counted
from sweeps.data.listing.dates import year_of
from sweeps.data.table import Table, text_of
from sweeps.errors import shown
from sweeps.spelling import folded

SUM_DIGITS = 13  # that a sum of payments keeps, so that payments and their refund make exactly 0
MOST_ROWS_A_CLAIM = 50  # on average, in a column that is named as a claim number
MOST_ROWS_A_CODE = 4  # the same, in a column of codes under any other name
SAMPLED_CELLS = 200
_CLAIM = "claim|loss|case|file|schaden|schade|sinistre|siniestro|sinistro|szkody|skade|dossier"
_NUMBER = "number|num|nbr|no|nr|n|id|ref|reference|nummer|numero|numer|code|key"
_CLAIM_NUMBER = re.compile(
    rf"({_CLAIM})s?({_NUMBER})|({_NUMBER})(de|del|du)?({_CLAIM})|claim|id|ref|reference"
)
_CODE = re.compile(r"[^\W\d_]{1,8}[-/_ ]?\d[-/_.\w]*")


def claim_of_each_row(table: Table, column: int | None) -> Array:
    """Return the number of each row's claim, counted from 0 in the order of their first rows."""
    if column is None:
        return np.arange(len(table.rows))
    numbers: dict[str, int] = {}
    # A workbook may hold the same claim number as text and as a number.
    cells = (
        cell.casefold() if isinstance(cell, str) else f"{cell:.17g}"
        for cell in table.fields(column)
    )
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], dtype=int)


def refuse_missing_numbers(table: Table, column: int) -> None:
    cells = table.fields(column)
    if "" in cells:
        cause = f"the cell under {shown(table.name(column))} is empty"
        hint = "give every row the number of its claim, or remove `claim_id`"
        raise table.source.error(cause, hint, table.lines[cells.index("")])


def last_rows(claims: Array) -> Array:
    """Return the index of each claim's last row."""
    return np.asarray(len(claims) - 1 - np.unique(claims[::-1], return_index=True)[1])


def summed(claims: Array, amounts: Array) -> Array:
    """Return the sum of each claim's payments. The claims are numbered without gaps."""
    sums, sizes = np.bincount(claims, amounts), np.bincount(claims, np.abs(amounts))
    is_sum = (np.bincount(claims) > 1) & (sizes > 0) & np.isfinite(sizes)
    decimals = SUM_DIGITS - np.ceil(np.log10(sizes[is_sum])).astype(int)
    sums[is_sum] = list(map(round, sums[is_sum].tolist(), decimals.tolist()))
    return sums


def common_value(table: Table, claims: Array, values: Array, key: str) -> Array:
    """Return each claim's weight or limit. Those of its rows that have one must agree."""
    least = np.full(claims.max() + 1, np.inf)
    np.minimum.at(least, claims, values)
    if (differs := np.isfinite(values) & (values != least[claims])).any():
        cause = f"the rows of one claim differ in their `{key}`"
        hint = "give them the same value, or add `repeats: last`"
        raise table.source.error(cause, hint, table.lines[int(differs.argmax())])
    return least


def _most_rows_a_claim(name: str, cells: list[Field]) -> int:
    """Return how often a claim number could repeat in this column; 0 if it holds none."""
    texts = [text_of(cell) for cell in cells[:SAMPLED_CELLS]]
    if _CLAIM_NUMBER.fullmatch(folded(name)):
        are_amounts = any(is_number(text) and not text.isdecimal() for text in texts)
        return 0 if are_amounts or not re.search(r"\d", "".join(texts)) else MOST_ROWS_A_CLAIM
    are_codes = all(_CODE.fullmatch(text) and not is_number(text) for text in texts)
    are_dates = all(year_of(text) for text in texts)
    return MOST_ROWS_A_CODE if are_codes and not are_dates and "poli" not in folded(name) else 0


def repeated_numbers(table: Table, taken: Container[int]) -> tuple[str, str] | None:
    """Return a remark and a hint if the column that looks most like a claim number repeats."""
    found = []
    for column in (k for k in range(table.width) if k not in taken):
        cells = [cell for cell in table.fields(column) if cell != ""]
        if len(cells) > 1 and (most := _most_rows_a_claim(table.name(column), cells)):
            counts = Counter(cells)
            if len(counts) > 1 and len(cells) <= most * len(counts):
                is_specific = len(folded(table.name(column))) > len("ref")
                found.append(((most, is_specific, len(counts)), column, counts))
    if not found:
        return None
    _, column, counts = max(found, key=lambda candidate: candidate[0])
    if len(counts) == counts.total():
        return None
    remark = (
        f"the claim numbers under {shown(table.name(column))} repeat: {counts.total():,} rows have "
        f"{counted(len(counts), 'number')}, and each row is taken as a claim"
    )
    hint = (
        f"add `claim_id: {table.reference(column)}` to add up each claim's rows, and "
        "`repeats: last` if its last row stands"
    )
    return remark, hint
