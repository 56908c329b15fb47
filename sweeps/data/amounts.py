"""Parses the numbers of a data file: decimal commas, thousands separators and currency signs.

A single field does not always show its decimal mark: 1,250 may be 1250 or 1.25. So each field is
read both ways, and the column as a whole decides.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.source import Source
from sweeps.errors import shown

Field = str | float  # only a workbook holds floats
LONGEST_AMOUNT = 60  # characters; longer text is not worth matching against _AMOUNT
LARGEST_AMOUNT = 1e100  # its third power still fits a float
_MARKS = ".,"
_CODES = "AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|INR|JPY|KRW|MXN|NOK|NZD|PLN|SEK|SGD|USD|ZAR"
_CURRENCY = rf"(?:[A-Z]{{0,3}}[$¢-¥\u20a0-\u20cf]|{_CODES}|[Kk]r\.?|zł|Kč|Ft|S?Fr\.?)"
# Digits with the decorations of accounting: the apostrophe that makes Excel keep text, a minus or
# brackets on either side of the currency, and the `,-` that stands for no cents.
_AMOUNT = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+−–])?\s?(?P<before>{_CURRENCY})?\s*(?P<inner>[-+−–(])?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,'’_\s]*[0-9.])?(?:[eE][-+]?[0-9]{{1,3}})?)(?:[.,]--?)?"
    rf"\s*(?P<after>{_CURRENCY}|%)?(?P<close>[-)])?"
)
_NIL = re.compile(rf"({_CURRENCY})\s*-|-\s*({_CURRENCY})")  # Excel's accounting format for 0
# Short cuts for the commonest fields.
_PLAIN = re.compile(r"[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,3})?")
_PLAIN_COMMA = re.compile(r"[0-9]{1,30},[0-9]{1,2}")


def _convention(point: str, group: str) -> re.Pattern[str]:
    """Return a pattern for numbers with the decimal mark `point` and the separator `group`.

    Digits may be grouped in threes, in the Indian way (12,34,567), or not at all.
    """
    threes = rf"[1-9][0-9]{{0,2}}(?P<gap>[{group}'’_\s])(?:[0-9]{{3}}(?P=gap))*[0-9]{{3}}"
    lakhs = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return re.compile(
        rf"(?P<whole>{threes}|{lakhs}|[0-9]*)(?:{point}(?P<part>[0-9]*))?(?P<power>[eE].*)?"
    )


_CONVENTIONS = {".": _convention(point=r"\.", group=","), ",": _convention(point=",", group=r"\.")}


class Readings(NamedTuple):
    """A field's value under each decimal mark, NaN where it has none."""

    with_point: float
    with_comma: float
    symbol: str  # a currency symbol, "%", or ""


def _read(digits: str, decimal: str) -> float:
    if not (match := _CONVENTIONS[decimal].fullmatch(digits)):
        return math.nan
    whole = re.sub("[^0-9]", "", match["whole"])
    return float(f"0{whole}.{match['part'] or 0}{match['power'] or ''}")


def _read_both_ways(field: Field) -> tuple[float, float, str]:
    """Return `Readings` as a bare tuple, which is faster for the rows of a long column."""
    if not isinstance(field, str):
        return field, field, ""
    point_may_group = field[-4:-3] == "."  # as in 1.250
    if _PLAIN.fullmatch(field) and not point_may_group:
        value = float(field)
        return value, math.nan if "." in field else value, ""
    if _PLAIN_COMMA.fullmatch(field):
        return math.nan, float(field.replace(",", ".")), ""
    if nil := _NIL.fullmatch(field):
        return 0.0, 0.0, nil[1] or nil[2]
    if len(field) > LONGEST_AMOUNT or not (match := _AMOUNT.fullmatch(field)):
        return math.nan, math.nan, ""
    negative = any(match[name] not in (None, "+") for name in ("open", "sign", "inner", "close"))
    symbol = match["before"] or match["after"] or ""
    factor = 0.01 if symbol == "%" else 1.0
    if negative:
        factor = -factor
    digits = match["digits"]
    return factor * _read(digits, "."), factor * _read(digits, ","), symbol


def readings(field: Field) -> Readings:
    return Readings(*_read_both_ways(field))


def is_number(field: Field) -> bool:
    with_point, with_comma, _ = _read_both_ways(field)
    return not (math.isnan(with_point) and math.isnan(with_comma))


def loose_column(source: Source, fields: Sequence[Field]) -> Array:
    """Return the numbers under the decimal mark that fits most of them, and NaN for other cells."""
    values = np.array([_read_both_ways(field)[:2] for field in fields]).reshape(-1, len(_MARKS))
    values[~(np.abs(values) <= LARGEST_AMOUNT)] = np.nan
    mark = _MARKS.index(source.decimal) if source.decimal else np.isnan(values).sum(axis=0).argmin()
    return values[:, mark]


def _refuse_unreadable(
    source: Source,
    fields: Sequence[Field],
    lines: Sequence[int],
    unreadable: Array,
    mark: str,
    rates: bool,
) -> None:
    """Raise an error at the first field that is not a number under the decimal mark `mark`."""
    misfits = unreadable[:, _MARKS.index(mark)]
    if not misfits.any():
        return
    row = int(misfits.argmax())
    if unreadable[row].all():
        cause = f"{shown(fields[row])} is not a number"
        hint = "correct it" if rates else "correct it, or leave the cell empty to skip it"
        raise source.error(cause, hint, lines[row])
    cause = f"{shown(fields[row])} does not have `{mark}` as its decimal mark, as the column has"
    raise source.error(cause, "write all numbers one way, or check `decimal`", lines[row])


def _refuse_mixed_symbols(source: Source, lines: Sequence[int], first_rows: dict[str, int]) -> None:
    symbols = [symbol for symbol in first_rows if symbol]
    if len(symbols) > 1:
        first, second = symbols[:2]
        cause = f"amounts are in both {first} and {second}"
        raise source.error(cause, "convert them to one unit", lines[first_rows[second]])


def read_column(
    source: Source,
    fields: Sequence[Field],
    lines: Sequence[int],
    *,
    point_is_decimal: bool,
    rates: bool = False,
) -> Array:
    """Return the numbers under the source's decimal mark, or else under the one that fits them all.

    If both marks fit and give different numbers, that is an error. With `point_is_decimal`, 1.250
    is not ambiguous. With `rates`, percentages are allowed, and no hint suggests leaving a cell
    empty.
    """
    values = np.empty((len(fields), len(_MARKS)))  # a column for each decimal mark
    with_point, with_comma = values.T
    first_rows: dict[str, int] = {}  # the first row with each symbol
    for row, field in enumerate(fields):
        with_point[row], with_comma[row], symbol = _read_both_ways(field)
        first_rows.setdefault(symbol, row)
    unreadable = ~np.isfinite(values)
    if "%" in first_rows and not rates:
        unreadable[first_rows["%"]] = True
    mark = source.decimal or _MARKS[unreadable.sum(axis=0).argmin()]
    _refuse_unreadable(source, fields, lines, unreadable, mark, rates)
    _refuse_mixed_symbols(source, lines, first_rows)
    if not source.decimal and not unreadable.any():
        for row in np.flatnonzero(with_point != with_comma).tolist():
            if not point_is_decimal or "," in str(fields[row]):
                choices = f"{with_point[row]:.12g} or {with_comma[row]:.12g}"
                hint = 'give the decimal mark: `decimal: "."` or `decimal: ","`'
                raise source.error(f"{shown(fields[row])} could be {choices}", hint, lines[row])
    return with_point if mark == "." else with_comma
