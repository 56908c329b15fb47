"""The year of each claim, and what the years say about the claim rate."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.amounts import Field
from sweeps.data.source import YEARS
from sweeps.data.table import Table, text_of
from sweeps.errors import shown

SERIAL_DAYS = range(10_000, 80_000)  # a spreadsheet's numbers for the days from 1927 to 2118
SERIAL_ORIGIN = datetime.date(1899, 12, 30)
FIRST_SHORT_YEAR = 69  # as in POSIX, 69 is 1969 and 68 is 2068
MOST_LISTED_YEARS = 40
LONGEST_GAP = 20  # years without a claim; a longer one points to a placeholder, such as 1900
_FULL_YEAR = re.compile(r"(?<![\d:+])(?:18|19|20|21)\d\d(?![\d])")
_PACKED = re.compile(r"((?:19|20)\d\d)(?:0[1-9]|1[0-2])(?:[0-3]\d(?:T?\d{4,6})?)?")  # 20240131
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_SHORT = re.compile(r"(\d\d?)[-/. ](\d\d?|[^\W\d_]{3,9}\.?)[-/. ](\d\d)(?: .*)?")  # 31/01/24
_NAMED_SHORT = re.compile(r"(?:\d\d?[^\W\d_]{3}|[^\W\d_]{3}-|FY ?)(\d\d)")  # 31JAN24, Jan-24, FY24


def year_of(cell: Field) -> int | None:
    """Return the year of a date in any usual spelling. The order of day and month is irrelevant."""
    text = text_of(cell)
    if packed := _PACKED.fullmatch(text):
        return int(packed[1])
    if (serial := _SERIAL.fullmatch(text)) and int(serial[1]) in SERIAL_DAYS:
        return (SERIAL_ORIGIN + datetime.timedelta(int(serial[1]))).year
    if short := _SHORT.fullmatch(text) or _NAMED_SHORT.fullmatch(text):
        year = int(short.groups()[-1])
        return year + (1900 if year >= FIRST_SHORT_YEAR else 2000)
    full = _FULL_YEAR.search(text)
    return int(full[0]) if full and YEARS[0] <= int(full[0]) <= YEARS[1] else None


def refuse_year_first(table: Table, column: int) -> None:
    """Refuse dates such as 24/01/31 if the year may come first: `year_of` takes it to be last."""
    cells = table.fields(column)
    short = [match for cell in dict.fromkeys(cells) if (match := _SHORT.fullmatch(text_of(cell)))]
    firsts, middles, lasts = ({match[k] for match in short} for k in (1, 2, 3))
    could_be_months = all(not middle.isdecimal() or int(middle) <= 12 for middle in middles)
    could_be_years = all(len(first) == 2 for first in firsts)
    is_no_day = any(int(first) > 31 for first in firsts)
    if is_no_day or (could_be_months and could_be_years and len(lasts) >= max(len(firsts), 2)):
        cause = f"in {shown(short[0][0])} the year could come first or last"
        line = table.lines[cells.index(short[0][0])]
        raise table.source.error(cause, "write the years with four digits", line)


def years_of(table: Table, column: int, rows: Sequence[int]) -> Array:
    """Return the year in each of these rows, or refuse the first row that has none."""
    cells = table.fields(column)
    years = {cell: year_of(cell) for cell in {cells[row] for row in rows}}
    for row in rows:
        if years[cells[row]] is None:
            what = shown(text_of(cells[row])) if cells[row] != "" else "the empty cell"
            cause = f"{what} under {shown(table.name(column))} is no date"
            hint = "give each claim a date or a year, such as 2024-01-31, 31.01.2024 or 2024"
            raise table.source.error(cause, hint, table.lines[row])
    return np.array([years[cells[row]] for row in rows], dtype=int)


def stray_years(years: Array) -> tuple[str, str] | None:
    """Return a remark and a hint if a long gap parts the claims' years."""
    distinct = np.unique(years)
    gaps = np.diff(distinct)
    if gaps.max(initial=0) <= LONGEST_GAP:
        return None
    before, after = distinct[gaps.argmax() :][:2]
    hint = "check the dates: one that stands for an unknown date distorts `inflation` and the rate"
    return f"there is no claim between the years {before} and {after}", hint


def observed_years(years: Array, where: dict[str, list[str]]) -> list[int]:
    """Return the years that `where` lists, or else all from the first claim's to the last one's."""
    for values in where.values():
        listed = {int(value) for value in values if _FULL_YEAR.fullmatch(value)}
        if listed >= set(years.tolist()):
            return sorted(listed)
    return list(range(years.min(), years.max() + 1))


def yearly_note(years: Array, counts: Array | None, observed: list[int]) -> dict[str, Any]:
    """Return the claims of each year, their mean, and the `rate_cv` that their spread suggests.

    A Poisson count whose rate is uncertain has the variance mean + (mean rate_cv)^2.
    """
    by_year = np.bincount(np.searchsorted(observed, years), counts, len(observed))
    note: dict[str, Any] = {
        "claims_by_year": {str(year): round(n) for year, n in zip(observed, by_year, strict=True)},
        "claims_a_year": float(by_year.mean()),
    }
    if len(observed) > 1:
        note["rate_cv"] = math.sqrt(max(by_year.var(ddof=1) - by_year.mean(), 0)) / by_year.mean()
    return note


def yearly_remark(note: dict[str, Any]) -> str:
    """Return the words for `yearly_note` in the line that says what was read."""
    each = [f"{year}: {count:,}" for year, count in note["claims_by_year"].items()]
    if len(each) > MOST_LISTED_YEARS:
        each[MOST_LISTED_YEARS - 1 : -1] = ["..."]
    remark = f"; claims by year {', '.join(each)}; mean {note['claims_a_year']:,.6g} a year"
    if "rate_cv" in note:
        remark += f", and their spread suggests `rate_cv` {note['rate_cv']:.3g}"
    return remark
