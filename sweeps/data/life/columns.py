"""Reads an ordinary (not select) life table from one column.

A hint suggests a column only after it has been read successfully.
"""

from collections.abc import Sequence
from dataclasses import replace

from sweeps.data.hints import choose_from
from sweeps.data.life.ages import age_columns
from sweeps.data.life.kinds import KINDS, OTHERS, Column, Unfit, is_no_mortality, kind_of
from sweeps.data.life.layout import END, MISSING
from sweeps.data.life.names import column_naming, is_called_mortality, naming
from sweeps.data.life.rates import Rates, probabilities, refuse_impossible, unscaled
from sweeps.data.life.rows import ByAge
from sweeps.data.table import LISTED_COLUMNS, Table
from sweeps.errors import InputError, shown
from sweeps.spelling import folded

NEIGHBOURS = 14  # on each side: a table with all its commutation columns is no wider
_KEY_NAMES = ("year", "sex", "timeperiod", "refdate", "time", "cohort")
_MEANINGS = {"qx": "death probabilities", "lx": "survivors", "mx": "death rates"}


class UnclearColumn(InputError):
    """Several columns can be read, and `column` does not say which."""


def _filled_span(rows: ByAge, column: int) -> slice:
    """Return the rows in which the column has values. A gap among them is an error."""
    cells = rows.table.fields(column)
    filled = [k for k, cell in enumerate(cells) if cell not in MISSING]
    if not filled:
        raise Unfit("holds no values")
    end = next((k for k in range(filled[0], len(cells)) if cells[k] in MISSING), len(cells))
    if end < filled[-1] and cells[end] != END:
        raise rows.table.source.error(
            f"age {rows.first_age + end} has no value",
            "fill it in: nothing is interpolated",
            rows.table.lines[end],
        )
    return slice(filled[0], end)


def _read(rows: ByAge, column: int, for_a_hint: bool = False) -> Rates:
    """Return the column's rates, or raise `Unfit` with a row index into all of `rows`."""
    if column == rows.ages:
        raise Unfit("holds the ages")
    whole, span = rows.table, _filled_span(rows, column)
    table = replace(whole, rows=whole.rows[span], lines=whole.lines[span])
    keys, first_age = table.source.keys, rows.first_age + span.start
    ends_open = rows.ends_open and span.stop == len(whole.rows)
    values = table.numbers(column, rates=True)
    beside = range(max(column - NEIGHBOURS, 0), min(column + NEIGHBOURS + 1, table.width))
    others = [k for k in beside if k not in (column, rows.ages)]
    described = Column(
        values,
        first_age,
        column_naming(table, column),
        neighbours=[rows.loose_numbers(k)[span] for k in others],
        letters_beside={naming(table.names(k)).letter for k in others},
        is_called_mortality=is_called_mortality(table, column),
    )
    try:
        kind = kind_of(described, keys.kind, scaled=keys.per is not None)
        if kind != "lx":
            values = unscaled(table, column, values, first_age)
        refuse_impossible(kind, values, first_age, ends_open)
        # `kind` vouches only for the chosen column, not for the others that a hint tries.
        if (for_a_hint or keys.kind is None) and is_no_mortality(described, kind):
            cause = "does not rise through adult ages, so it is not a table of mortality"
            raise Unfit(cause, f"add `kind: {kind}` only if it does hold {kind}")
    except Unfit as unfit:
        row = None if unfit.row is None else span.start + unfit.row
        raise Unfit(unfit.cause, unfit.advice, row) from None
    qx = probabilities(kind, values, ends_open)
    return Rates(qx, first_age, table.name(column), kind, len(values))


def _candidates(rows: ByAge) -> list[int]:
    """Return the numeric columns that hold neither ages nor keys such as year or sex."""
    table = rows.table
    used = {rows.ages, *age_columns(table)}
    used.update(table.column(name, "where") for name in table.source.keys.where or {})
    return [
        k
        for k in table.numeric_columns()
        if k not in used and folded(table.name(k)) not in _KEY_NAMES
    ]


def _is_constant(table: Table, column: int) -> bool:
    return len(table.rows) > 1 and len(set(table.fields(column))) == 1


def _usable(rows: ByAge, among: Sequence[int]) -> list[int]:
    """Return those of the columns `among` that can be read as a life table."""
    usable: list[int] = []
    for column in sorted(set(_candidates(rows)).intersection(among)):
        is_named = naming(rows.table.names(column)).letter in KINDS
        if len(usable) == LISTED_COLUMNS or (_is_constant(rows.table, column) and not is_named):
            continue  # a code, or a count of decimals
        try:
            _read(rows, column, for_a_hint=True)
        except (Unfit, InputError):
            continue
        usable.append(column)
    return usable


def _readable_columns_hint(rows: ByAge) -> str:
    """Return a hint that lists the readable columns, without `kind` if need be, or "" if none."""
    table = rows.table
    if usable := _usable(rows, range(table.width)):
        return choose_from("column", [table.reference(k) for k in usable])
    if table.source.keys.kind:
        any_kind = replace(rows, table=replace(table, source=table.source.with_keys(kind=None)))
        if offer := _readable_columns_hint(any_kind):
            return f"remove `kind`, and {offer}"
    return ""


def _refusal(rows: ByAge, column: int, unfit: Unfit, lead: str = "") -> InputError:
    table = rows.table
    fixes = [fix for fix in (unfit.advice, _readable_columns_hint(rows)) if fix]
    return table.source.error(
        f"{lead}column {shown(table.name(column))} {unfit.cause}",
        ". Or ".join(fixes) or "give a file with a column of qx, lx or mx",
        None if unfit.row is None else table.lines[unfit.row],
    )


def read_down(rows: ByAge, column: int, lead: str = "") -> Rates:
    """Return the rates in this column, or raise `InputError`. `lead` starts its message."""
    try:
        return _read(rows, column)
    except Unfit as unfit:
        raise _refusal(rows, column, unfit, lead) from None


def _may_be_meant(rows: ByAge, among: list[int]) -> list[int]:
    """Return the columns `among` that the user may mean, without those named as another measure.

    A column with faulty values stays, so that another is not silently read in its place.
    """
    table, kind = rows.table, rows.table.source.keys.kind
    letters = {k: column_naming(table, k).letter for k in among}
    if kind and (of_kind := [k for k in among if KINDS.get(letters[k]) == kind]):
        among = of_kind
    doubtful = [k for k in among if letters[k] in OTHERS or letters[k] in ("L", "M")]
    refused = set(doubtful) - set(_usable(rows, doubtful))
    if not any(letters[k] in KINDS for k in among if k not in refused):
        return among
    has_lower_case_twin = {"L": "l" in letters.values(), "M": "m" in letters.values()}
    return [k for k in among if k not in refused or not has_lower_case_twin.get(letters[k], True)]


def read_ordinary(rows: ByAge) -> Rates:
    """Return the rates in the column that `column` names, or else in the only candidate."""
    table, keys = rows.table, rows.table.source.keys
    if keys.column is not None:
        matches = table.matching(keys.column)
        if len(matches) > 1 and keys.kind and len(meant := _may_be_meant(rows, matches)) == 1:
            return read_down(rows, meant[0])
        if len(matches) > 1 and not _usable(rows, range(table.width)):
            read_down(rows, matches[0])  # raises its fault, which says more than an empty list
        return read_down(rows, table.column(keys.column, "column", lambda k: _usable(rows, k)))
    candidates = _may_be_meant(rows, _candidates(rows))
    if not candidates:
        raise table.source.error("no column holds a life table", "check the file's `delimiter`")
    usable = _usable(rows, candidates)
    if len(candidates) > 1 and usable:
        hint = choose_from("column", [table.reference(k) for k in usable])
        error = table.source.error("it is not clear which column holds the table", hint)
        raise UnclearColumn(error.message, error.hint)
    lead = f"no column holds {_MEANINGS[keys.kind]}: " if keys.kind and not usable else ""
    rates = read_down(rows, candidates[0], lead)
    if len(candidates) > 1:  # all are constant
        hint = choose_from("column", [table.reference(candidates[0])])
        raise table.source.error("it is not clear which column holds the table", hint)
    return rates
