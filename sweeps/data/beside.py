"""The columns that go with the amounts: a weight for each row, and the limit that cut it off."""

import math

import numpy as np

from ruinkernels.floats import LARGEST_VALUE, Array
from sweeps import spelling
from sweeps.data.source import ClaimKeys
from sweeps.data.table import Table, text_of
from sweeps.errors import shown


def _amount(text: str | None) -> float | None:
    try:
        return spelling.parse_number(text)
    except ValueError:
        return None


def columns_beside(keys: ClaimKeys) -> dict[str, str]:
    """The column that each key names. A number under `censored_at` is an amount."""
    named = {"weights": keys.weights}
    if _amount(keys.censored_at) is None:
        named["censored_at"] = keys.censored_at
    return {key: name for key, name in named.items() if name is not None}


def _refuse_first(table: Table, column: int, faulty: Array, fault: str, hint: str) -> None:
    if faulty.any():
        index = int(faulty.argmax())
        text = text_of(table.fields(column)[index])
        cause = f"{shown(text) if text else 'the cell'} under {shown(table.name(column))} {fault}"
        raise table.source.error(cause, hint, table.lines[index])


def _weights(table: Table, column: int) -> Array:
    empty = np.array([field == "" for field in table.fields(column)])
    _refuse_first(table, column, empty, "is empty", "give the row a weight; 0 leaves it out")
    weights = table.numbers(column)
    hint = "give a count or a weight of 0 or more"
    _refuse_first(table, column, weights < 0, "is a negative weight", hint)
    _refuse_first(table, column, weights > LARGEST_VALUE, "is too large", "check `weights`")
    return weights


def _limits(table: Table, column: int) -> Array:
    """An empty cell is a policy without a limit."""
    given = [field != "" and _amount(text_of(field)) != math.inf for field in table.fields(column)]
    limits = np.full(len(given), math.inf)
    if any(given):
        limits[given] = table.keep(given).numbers(column)
    hint = "give a positive one, or leave the cell empty for a policy that has none"
    _refuse_first(table, column, limits < 0, "is a negative limit", hint)
    return limits


def weights_and_limits(table: Table, columns: dict[str, int]) -> tuple[Array | None, Array | None]:
    """`columns` holds the column of each key that names one."""
    weights = _weights(table, columns["weights"]) if "weights" in columns else None
    if "censored_at" in columns:
        return weights, _limits(table, columns["censored_at"])
    limit = _amount(table.source.keys.censored_at)
    return weights, None if limit is None else np.full(len(table.rows), limit)
