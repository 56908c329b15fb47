"""The columns that go with the amounts: a weight for each row, and the limit that cut it off."""

import math

import numpy as np

from ruinkernels.floats import LARGEST_VALUE, Array
from sweeps import spelling
from sweeps.data.source import ClaimKeys
from sweeps.data.table import Table, text_of
from sweeps.errors import shown

MOST_OVER_LIMIT = 50  # a factor, for the median of the claims that pass their limits


def _amount(text: str | None) -> float | None:
    try:
        return spelling.parse_number(text)
    except ValueError:
        return None


def columns_beside(keys: ClaimKeys) -> dict[str, str]:
    """The column that each key names. A number under `censored_at` is an amount."""
    named = {"weights": keys.weights, "claim_id": keys.claim_id, "date": keys.date}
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


def _refuse_other_than_limits(table: Table, column: int, limits: Array, amounts: Array) -> None:
    """A claim may pass its limit by some costs. Flags, or another unit, would cut it to nothing."""
    passed = (amounts > limits) & (limits > 0)
    if passed.any() and np.isin(limits, [0, 1, math.inf]).all():
        hint = "`censored_at` takes amounts: give each cut-off claim its own, and empty the rest"
        _refuse_first(table, column, passed, "looks like a flag, and not a limit", hint)
    if passed.any() and np.median(amounts[passed] / limits[passed]) > MOST_OVER_LIMIT:
        hint = "give the limits in the unit of the claims"
        is_far = passed & (amounts > MOST_OVER_LIMIT * limits)
        _refuse_first(table, column, is_far, "is a limit far below its claim", hint)


def weights_and_limits(
    table: Table, columns: dict[str, int], amounts: Array
) -> tuple[Array | None, Array | None]:
    """`columns` holds the column of each key that names one."""
    weights = _weights(table, columns["weights"]) if "weights" in columns else None
    if "censored_at" in columns:
        limits = _limits(table, columns["censored_at"])
        _refuse_other_than_limits(table, columns["censored_at"], limits, amounts)
        return weights, limits
    limit = _amount(table.source.keys.censored_at)
    return weights, None if limit is None else np.full(len(table.rows), limit)
