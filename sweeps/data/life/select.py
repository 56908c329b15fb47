"""Reads a select table along the path of one life through it, never down a column."""

import math
from dataclasses import dataclass

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.hints import counted
from sweeps.data.life.kinds import Unfit
from sweeps.data.life.layout import MISSING
from sweeps.data.life.rates import Rates, refuse_impossible, unscaled
from sweeps.data.life.rows import aged_rows, refuse_repeats
from sweeps.data.table import Table
from sweeps.errors import InputError, shown

OLDEST_SELECTED = 150  # above any age at selection, and any number of years since


@dataclass(frozen=True)
class SelectTable:
    table: Table
    ages: int  # the column of ages
    years: list[int]  # the column of each year since selection
    by_attained_age: bool  # if so, one life follows a diagonal


def unclear_ages(table: Table, reason: str) -> InputError:
    return table.source.error(
        f"it is a select table, and {reason}",
        "add `select_ages: issue` if a row follows the lives selected at its age, as q[x], q[x]+1 "
        "and q(x+2); or `select_ages: attained` if all of a row is at its age, as q[x], q[x-1]+1 "
        "and q(x) in British tables",
    )


def _rates_of_year(table: Table, column: int, first_age: int) -> Array:
    """Return the rates in one duration's column, with NaN where a cell is empty."""
    is_filled = [cell not in MISSING for cell in table.fields(column)]
    rates, filled = np.full(len(is_filled), math.nan), table.keep(is_filled)
    if filled.rows:
        try:
            values = filled.numbers(column, rates=True)
            values = unscaled(filled, column, values, first_age + is_filled.index(True))
            refuse_impossible("qx", values, first_age)
        except Unfit as unfit:
            line = None if unfit.row is None else filled.lines[unfit.row]
            cause = f"column {shown(table.name(column))} {unfit.cause}"
            raise table.source.error(cause, unfit.advice, line) from None
        rates[is_filled] = values
    return rates


def _by_issue_age(select: SelectTable) -> tuple[dict[int, list[float]], int]:
    """Return the yearly rates (NaN if missing) by age at selection, and the select period."""
    table, ages = aged_rows(select.table, select.ages)
    refuse_repeats(table, select.ages, ages)
    youngest, oldest = min(ages).start, max(ages).start
    if oldest > OLDEST_SELECTED:
        raise table.source.error(
            f"{oldest} is too high for an age at selection", "check `age_column`"
        )
    if table.source.keys.first_age not in (None, youngest):
        cause = f"its ages start at {youngest}, not {table.source.keys.first_age}"
        raise table.source.error(cause, "remove `first_age`")
    years = [_rates_of_year(table, column, youngest + k) for k, column in enumerate(select.years)]
    while years and np.isnan(years[-1]).all():
        years.pop()
    by_issue_age: dict[int, list[float]] = {}
    for year, rates in enumerate(years):
        for age, rate in zip(ages, rates.tolist(), strict=True):
            selected_at = age.start - year if select.by_attained_age else age.start
            by_issue_age.setdefault(selected_at, [math.nan] * len(years))[year] = rate
    return by_issue_age, len(years)


def _until_a_gap(rates: list[float]) -> list[float]:
    return rates[: next((k for k, rate in enumerate(rates) if math.isnan(rate)), len(rates))]


def read_select(select: SelectTable, year: int, ultimate: Rates | None) -> Rates:
    """Return the rates of lives in their `year`-th year since selection, counted from 1."""
    source = select.table.source
    if source.keys.kind not in (None, "qx"):
        cause = f"a select table is read as qx, but `kind` is {source.keys.kind}"
        raise source.error(cause, "give a table of select qx, and remove `kind`")
    by_issue_age, period = _by_issue_age(select)
    if ultimate and period < year <= OLDEST_SELECTED and period:
        return ultimate
    by_age_now = {
        selected_at + year - 1: row
        for selected_at, rates in by_issue_age.items()
        if selected_at >= 0 and (row := _until_a_gap(rates[year - 1 :]))
    }
    if not by_age_now:
        cause = f"it has no rates for year {year} since selection"
        hint = f"its select period is {counted(period, 'year')}: give `column` one that has rates"
        raise source.error(cause, hint if period else "check the file")
    if max(map(len, by_age_now.values())) < period - year + 1:
        ultimate = None  # no row gets that far
    name = select.table.name(select.years[year - 1])
    remark = (
        f"; select for {counted(period, 'year')}, read "
        f"{'down the diagonal' if select.by_attained_age else 'along the row'} "
        f"from year {year} since selection, "
    )
    if ultimate:
        remark += f"then the ultimate table to age {ultimate.first_age + len(ultimate.qx) - 1}"
    else:
        remark += "with no ultimate table"
    youngest = min(by_age_now)
    return Rates(
        ultimate.qx if ultimate else np.empty(0),
        ultimate.first_age if ultimate else 0,
        name,
        "qx",
        rows=len(by_age_now),
        select=[by_age_now.get(age, []) for age in range(youngest, max(by_age_now) + 1)],
        first_select_age=youngest,
        remark=remark,
    )
