"""Reads the claims of a listing, and notes what was read.

The steps are: skip totals and repeated headers, join the sheets, keep the rows that `where` asks
for, join the rows of each claim, bring the amounts to one year's prices, and apply `above`.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.fitting.sample import Sample
from ruinkernels.slips import missing_percent_sign
from sweeps.data.amounts import read_column
from sweeps.data.hints import counted
from sweeps.data.listing import dates, payments, sheets
from sweeps.data.listing.amount_column import amount_column, check_scale, refuse_negative_rows
from sweeps.data.listing.skipping import Skipped, skip_rows, unclear_rows_error
from sweeps.data.listing.weights_and_limits import columns_beside, weights_and_limits
from sweeps.data.samples import noted_sample, remarks
from sweeps.data.source import ClaimKeys, Source
from sweeps.data.table import Table, text_of
from sweeps.data.where import filtered, wanted_values
from sweeps.errors import Place, shown
from sweeps.notes import DOUBTS
from sweeps.schema import validated

_NEEDS = {"repeats": "claim_id", "inflation": "date", "to_year": "inflation"}
DOUBTFUL_INFLATION = 1.0  # `inflation: 3` is 300% a year


@dataclass
class _Account:
    """What the reading has to say: figures for the cube, words for its line, and warnings."""

    figures: dict[str, Any] = field(default_factory=dict)
    remarks: str = ""
    doubts: list[str] = field(default_factory=list)

    def add(self, remark: str, **figures: Any) -> None:
        self.remarks += remark
        self.figures |= figures

    def doubt(self, remark: str, hint: str) -> None:
        self.add(f"; {remark}")
        self.doubts.append(f"{remark}\nhint: {hint}")


class _Listing(NamedTuple):
    table: Table
    column: int  # of the amounts
    others: dict[str, int]  # the columns that other keys name


class _Claims(NamedTuple):
    """Each array has an entry for each claim."""

    amounts: Array
    weights: Array | None
    limits: Array | None
    first_rows: Array  # indices into the table, which also has the rows without an amount


def _refuse_unreadable_amounts(table: Table, column: int) -> None:
    filled = table.keep([cell != "" for cell in table.fields(column)])
    if not wanted_values(table):  # otherwise `where` may leave that row out
        read_column(filled.source, filled.fields(column), filled.lines, point_is_decimal=True)


def _listing(source: Source, account: _Account) -> _Listing:
    """Return the rows of all sheets, without totals and repeated headers."""
    keys, skipped = source.keys, Skipped({}, {}, {})
    beside = columns_beside(keys)
    found = sheets.read_sheets(source, [keys.column or "", *beside.values()])
    tables, places = [], []
    for table in found.tables:
        where = [table.column(name, "where") for name in wanted_values(table)]
        others = {key: table.column(name, key) for key, name in beside.items()}
        column = amount_column(table, others)
        tables.append(skip_rows(table, column, skipped))
        places.append([column, *others.values(), *where])
    if skipped.unclear:
        for table, (column, *_) in zip(tables, places, strict=True):
            _refuse_unreadable_amounts(table, column)  # one of those spoils its group's sum
        raise unclear_rows_error(tables[0], skipped)
    if tables[0].source.sheets:
        sheets.refuse_summary_sheet(tables, [own[0] for own in places])
        names = [table.source.sheet_name for table in tables]
        account.add(f"; from {counted(len(names), 'sheet')}: {', '.join(names)}", sheets=names)
    if found.left_out:
        names = [shown(name) for name in found.left_out]
        remark = f"left out the sheets with no column {shown(keys.column)}: {', '.join(names)}"
        account.doubt(remark, "if they hold no claims, list the others in `sheet`")
    account.add(skipped.remark, **skipped.note)
    column, *other_places = places[0]
    return _Listing(
        sheets.stacked(tables, places), column, dict(zip(beside, other_places, strict=False))
    )


def _with_claim_dates(whole: Table, ids: int, column: int) -> Table:
    """Return the table with each empty date filled in from the first row of its claim."""
    firsts: dict[int, Any] = {}
    claims, rows = payments.claim_of_each_row(whole, ids).tolist(), []
    for claim, cell, row in zip(claims, whole.fields(column), whole.rows, strict=True):
        first = firsts.setdefault(claim, cell)
        if cell == "":
            row = (*row[:column], *[""] * (column - len(row)), first, *row[column + 1 :])
        rows.append(row)
    return replace(whole, rows=rows)


def _chosen_rows(listing: _Listing, account: _Account) -> _Listing:
    """Return the rows that `where` keeps."""
    whole, _, others = listing
    years = {}
    if "date" in others:
        dates.refuse_year_first(whole, others["date"])
        years[others["date"]] = dates.year_of
        if "claim_id" in others:
            whole = _with_claim_dates(whole, others["claim_id"], others["date"])
    table, left_out = filtered(whole, years=years)
    account.add(left_out.remark, **left_out.note)
    if "claim_id" in others and left_out.rows:
        kept, ids = set(table.lines), others["claim_id"]
        dropped = whole.keep([line not in kept for line in whole.lines])
        if cut := set(table.fields(ids)).intersection(dropped.fields(ids)) - {""}:
            account.add(f", and so a part of {counted(len(cut), 'claim')}")
    return listing._replace(table=table)


def _doubt_newest_first(filled: Table, column: int, claims: Array, account: _Account) -> None:
    years = np.array([dates.year_of(cell) or 0 for cell in filled.fields(column)])
    if older := len(np.unique(claims[years > years[payments.last_rows(claims)][claims]])):
        remark = f"the last row is not of the latest year in {counted(older, 'claim')}"
        account.doubt(remark, "sort the rows from the oldest to the newest")


def _joined(filled: Table, listing: _Listing, rows: _Claims, account: _Account) -> _Claims:
    """Return the claims that these rows make up, by their `claim_id`."""
    keys, ids = filled.source.keys, listing.others["claim_id"]
    payments.refuse_missing_numbers(filled, ids)
    of_all_rows = payments.claim_of_each_row(listing.table, ids)
    numbers, claims = np.unique(of_all_rows[rows.first_rows], return_inverse=True)
    first_rows, last = (
        np.unique(of_all_rows, return_index=True)[1][numbers],
        payments.last_rows(claims),
    )
    if keys.repeats == "last":
        if "date" in listing.others:
            _doubt_newest_first(filled, listing.others["date"], claims, account)
        amounts = rows.amounts[last]
        weights, limits = (x if x is None else x[last] for x in (rows.weights, rows.limits))
    else:
        amounts = payments.summed(claims, rows.amounts)
        weights, limits = (
            x if x is None else payments.common_value(filled, claims, x, key)
            for key, x in (("weights", rows.weights), ("censored_at", rows.limits))
        )
    if amounts.min() < 0 and keys.above is None:
        row = last[amounts.argmin()]
        cause = f"claim {shown(text_of(filled.rows[row][ids]))} comes to {amounts.min():.15g}"
        hint = "add `above: 0` to drop the claims that are nil or negative on balance"
        raise filled.source.error(f"{cause}, which is negative", hint, filled.lines[row])
    how = "the last row of each stands" if keys.repeats == "last" else "their rows are added up"
    remark = f"; {counted(len(claims), 'row')} make {counted(len(amounts), 'claim')}, and {how}"
    first_sheets = sheets.sheets_of(listing.table.lines)[first_rows]
    if spanning := np.count_nonzero(first_sheets != sheets.sheets_of(filled.lines)[last]):
        remark += f" ({spanning:,} of them across sheets)"
    account.add(remark, joined_rows=len(claims))
    return _Claims(amounts, weights, limits, first_rows)


def _claims(listing: _Listing, account: _Account) -> _Claims:
    table, column, others = listing
    is_filled = [cell != "" for cell in table.fields(column)]
    filled = table.keep(is_filled)
    if not filled.rows:
        hint = "check `column` and `where`" if table.source.keys.where else "check `column`"
        raise table.source.error(f"column {shown(table.name(column))} holds no amounts", hint)
    empty = len(table.rows) - len(filled.rows)
    if table.width == 1 and not table.source.sheets:  # there an empty field is an empty line
        skipped = [
            *account.figures.get("skipped_totals", []),
            *account.figures.get("skipped_headers", []),
        ]
        lines = range(filled.lines[0], filled.lines[-1] + 1)
        empty = len(lines) - len(filled.rows) - sum(line in lines for line in skipped)
    account.figures["empty"] = empty
    amounts = filled.numbers(column)
    refuse_negative_rows(filled, column, amounts)
    rows = _Claims(amounts, *weights_and_limits(filled, others, amounts), np.flatnonzero(is_filled))
    if "claim_id" in others:
        return _joined(filled, listing, rows, account)
    if repeated := payments.repeated_numbers(filled, taken={column, *others.values()}):
        account.doubt(*repeated)
    return rows


def _at_one_price_level(
    claims: _Claims, years: Array, keys: ClaimKeys, account: _Account
) -> _Claims:
    inflation, to_year = keys.inflation or 0.0, keys.to_year or int(years.max())
    account.add(
        f"; at the prices of {to_year}, with inflation of {100 * inflation:.6g}%", to_year=to_year
    )
    account.doubts += map(str, missing_percent_sign("inflation", inflation, DOUBTFUL_INFLATION))
    with np.errstate(over="ignore", invalid="ignore"):  # `check_scale` refuses the result
        factors = (1 + inflation) ** (to_year - years)
        limits = None if claims.limits is None else claims.limits * factors
        return claims._replace(amounts=claims.amounts * factors, limits=limits)


def _count_by_year(claims: _Claims, years: Array, table: Table, is_counted: bool) -> dict[str, Any]:
    """Return the note of the years, for the claims that `above` and their weights leave."""
    above = table.source.keys.above
    counts: Array = np.ones(len(years))
    if claims.weights is not None:
        counts = claims.weights if is_counted else claims.weights > 0
    if above is not None:
        limits = np.inf if claims.limits is None else np.where(claims.limits, claims.limits, np.inf)
        counts = counts * (np.minimum(claims.amounts, limits) > above)
    return dates.yearly_note(years, counts, dates.observed_years(years, wanted_values(table)))


def read_claims(data: Any, place: Place) -> tuple[Sample, dict[str, Any]]:
    """Return the claims of the file that `data` names, and a note of what was read."""
    keys, places = validated(ClaimKeys, data, place)
    for key, needed in _NEEDS.items():
        if getattr(keys, key) is not None and getattr(keys, needed) is None:
            hint = (
                f"add `{needed}` ({ClaimKeys.model_fields[needed].description}), or remove `{key}`"
            )
            raise places[key].error(f"is given without `{needed}`", hint)
    account = _Account()
    table, column, others = listing = _chosen_rows(_listing(Source(keys, place), account), account)
    claims = _claims(listing, account)
    if "date" in others:
        years = dates.years_of(table, others["date"], claims.first_rows.tolist())
        if stray := dates.stray_years(years):
            account.doubt(*stray)
        if keys.inflation is not None:
            claims = _at_one_price_level(claims, years, keys, account)
    check_scale(table, claims.amounts)
    sample, counts = noted_sample(claims.amounts, claims.weights, claims.limits, keys.above, place)
    if "date" in others:
        by_year = _count_by_year(claims, years, table, sample.is_counted)
        account.add(dates.yearly_remark(by_year), **by_year)

    read: dict[str, Any] = {"file": table.source.path.name, "column": table.name(column)}
    read |= counts | account.figures
    noun = "row" if keys.claim_id is None else "claim"
    summary = (
        f"read {read['file']}, column {read['column']}: {read['rows']:,} {noun}s, "
        f"mean {read['mean']:.10g}, largest {read['largest']:.10g}"
    )
    if read["empty"]:
        summary += f"; skipped {counted(read['empty'], 'empty cell')}"
    read["summary"] = summary + remarks(counts, noun) + account.remarks
    return sample, read | ({DOUBTS: account.doubts} if account.doubts else {})
