"""Numbers in a data file: decimal commas, thousands separators and currency signs."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.source import Source
from sweeps.errors import shown

Cell = str | float
_CODES = "AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|INR|JPY|KRW|MXN|NOK|NZD|PLN|SEK|SGD|USD|ZAR"
_CURRENCY = rf"(?:[A-Z]{{0,3}}[$¢-¥\u20a0-\u20cf]|{_CODES}|[Kk]r\.?|zł|Kč|Ft|S?Fr\.?)"
_AMOUNT = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+−–])?\s?(?P<before>{_CURRENCY})?\s*(?P<inner>[-+−–(])?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,'’_\s]*[0-9.])?(?:[eE][-+]?[0-9]{{1,3}})?)(?:[.,]--?)?"
    rf"\s*(?P<after>{_CURRENCY}|%)?(?P<close>[-)])?"
)
_PLAIN = re.compile(r"[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,3})?")
_PLAIN_COMMA = re.compile(r"[0-9]{1,30},[0-9]{1,2}")


def _convention(point: str, group: str) -> re.Pattern[str]:
    threes = rf"[1-9][0-9]{{0,2}}(?P<gap>[{group}'’_\s])(?:[0-9]{{3}}(?P=gap))*[0-9]{{3}}"
    lakhs = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return re.compile(
        rf"(?P<whole>{threes}|{lakhs}|[0-9]*)(?:{point}(?P<part>[0-9]*))?(?P<power>[eE].*)?"
    )


_CONVENTIONS = {".": _convention(r"\.", ","), ",": _convention(",", r"\.")}


def _read(digits: str, decimal: str) -> float:
    if not (match := _CONVENTIONS[decimal].fullmatch(digits)):
        return math.nan
    return float(
        f"0{re.sub('[^0-9]', '', match['whole'])}.{match['part'] or 0}{match['power'] or ''}"
    )


def readings(cell: Cell) -> tuple[float, float, str]:
    """The value with a decimal point and with a decimal comma, NaN where it has none; its unit."""
    if not isinstance(cell, str):
        return cell, cell, ""
    if _PLAIN.fullmatch(cell) and cell[-4:-3] != ".":
        return float(cell), math.nan if "." in cell else float(cell), ""
    if _PLAIN_COMMA.fullmatch(cell):
        return math.nan, float(cell.replace(",", ".")), ""
    if len(cell) > 60 or not (match := _AMOUNT.fullmatch(cell)):
        return math.nan, math.nan, ""
    marks = {match[name] for name in ("open", "sign", "inner", "close")} - {None, "+"}
    unit = match["before"] or match["after"] or ""
    factor = (-1 if marks else 1) * (0.01 if unit == "%" else 1)
    return factor * _read(match["digits"], "."), factor * _read(match["digits"], ","), unit


def is_number(cell: Cell) -> bool:
    point, comma, _ = readings(cell)
    return not (math.isnan(point) and math.isnan(comma))


def read_column(
    source: Source,
    cells: Sequence[Cell],
    lines: Sequence[int],
    point_is_decimal: bool,
    percentages: bool = False,
) -> Array:
    """One convention must fit the whole column. With `point_is_decimal`, 1.250 is not ambiguous."""
    values, units = np.empty((len(cells), 2)), dict[str, int]()
    for i, cell in enumerate(cells):
        values[i, 0], values[i, 1], unit = readings(cell)
        units.setdefault(unit, i)
    unreadable = ~np.isfinite(values)
    if "%" in units and not percentages:
        unreadable[units["%"]] = True
    side = ".,".index(source.decimal) if source.decimal else int(unreadable.sum(axis=0).argmin())
    if unreadable[:, side].any():
        i = int(unreadable[:, side].argmax())
        if unreadable[i].all():
            raise source.error(
                f"{shown(cells[i])} is not a number",
                "correct it, or leave the cell empty to skip it",
                lines[i],
            )
        cause = (
            f"{shown(cells[i])} does not have `{'.,'[side]}` as its decimal mark, as the column has"
        )
        raise source.error(cause, "write all numbers one way, or check `decimal`", lines[i])
    if len(named := [unit for unit in units if unit]) > 1:
        raise source.error(
            f"amounts are in both {named[0]} and {named[1]}",
            "convert them to one unit",
            lines[units[named[1]]],
        )
    if not source.decimal and not unreadable.any():
        for i in np.flatnonzero(values[:, 0] != values[:, 1]).tolist():
            if not point_is_decimal or "," in str(cells[i]):
                cause = f"{shown(cells[i])} could be {values[i, 0]:.12g} or {values[i, 1]:.12g}"
                raise source.error(
                    cause, 'give the decimal mark: `decimal: "."` or `decimal: ","`', lines[i]
                )
    return values[:, side]
