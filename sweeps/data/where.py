"""Keeps the rows that `where` asks for, and reports on the others."""

import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sweeps.data.amounts import Field, is_number, readings
from sweeps.data.hints import LISTED_VALUES, counted, some_values
from sweeps.data.table import Table, text_of
from sweeps.errors import InputError, shown
from sweeps.spelling import folded

SHORTEST_TYPO = 4  # letters; shorter labels, such as M and F, differ by one on purpose
MOST_LABELS = 20_000  # a column with more holds identifiers, all of which look alike

YearOf = Callable[[Field], int | None]


@dataclass
class LeftOut:
    """The rows that `where` excluded, and the values among them that look like typos."""

    asked: bool  # whether there is a `where`
    rows: int = 0
    near_misses: dict[str, int] = field(default_factory=dict)  # the number of rows with each value

    @property
    def note(self) -> dict[str, Any]:
        return {"left_out": self.rows, "near_misses": self.near_misses}

    @property
    def remark(self) -> str:
        """The text to append to the line that says what was read."""
        if not self.asked:
            return ""
        remark = f"; `where` left out {counted(self.rows, 'row')}"
        if self.near_misses:
            misses = [
                f"{shown(text)} ({counted(n, 'row')})" for text, n in self.near_misses.items()
            ]
            remark += f", with the near miss{'es' if len(misses) > 1 else ''} {', '.join(misses)}"
        return remark


def wanted_values(table: Table) -> dict[str, list[str]]:
    """Return the source's `where`, with a list of values for every column."""
    wanted = {}
    for name, values in (table.source.keys.where or {}).items():
        if values == []:
            raise (table.source.place / "where" / name).error("is empty", "list some values")
        wanted[name] = values if isinstance(values, list) else [values]
    return wanted


def _is_typo(one: str, other: str) -> bool:
    """Return whether the texts differ by one letter added, dropped or changed, or two swapped."""
    if max(len(one), len(other)) < SHORTEST_TYPO or abs(len(one) - len(other)) > 1:
        return False
    if re.findall(r"\d", one) != re.findall(r"\d", other):  # zone 1 is not a typo for zone 2
        return False
    shared = len(os.path.commonprefix([one, other]))
    one, other = one[shared:], other[shared:]
    swapped = one[:2] == other[1::-1] and one[2:] == other[2:]
    return swapped or one[1:] == other[1:] or one[1:] == other or one == other[1:]


def _near_misses(fields: Iterable[Field], wanted: list[str]) -> set[Field]:
    """Return the fields that differ from a wanted value only by case, punctuation or a typo."""
    targets = {folded(text) for text in wanted}
    misses = set()
    for text in fields:
        if text != "" and not is_number(text):
            bare = folded(text)
            if any(bare == target or _is_typo(bare, target) for target in targets):
                misses.add(text)
    return misses


class _Matcher:
    """Finds a value among a column's distinct fields, as text in any case or as a number."""

    def __init__(
        self, fields: Iterable[Field], case_matters: Callable[[str], bool], year_of: YearOf | None
    ) -> None:
        self.texts = {field: text_of(field) for field in dict.fromkeys(fields)}
        self.case_matters, self.year_of = case_matters, year_of

    def find(self, wanted: list[str]) -> dict[str, set[Field]]:
        """Return the set of fields that match each wanted value."""
        found: dict[str, set[Field]] = {value: set() for value in wanted}
        by_text: dict[str, list[str]] = {}
        by_number: dict[float, list[str]] = {}
        for value in wanted:
            by_text.setdefault(value.strip().casefold(), []).append(value)
            if not math.isnan(number := readings(value).with_point):
                by_number.setdefault(number, []).append(value)
        for cell, text in self.texts.items():
            values = by_text.get(text.casefold())
            if values is None and by_number:
                values = by_number.get(readings(cell).with_point)
            if values is None and self.year_of:
                values = by_number.get(self.year_of(cell) or math.nan)
            for value in values or ():
                found[value].add(cell)
        for value, cells in found.items():
            if value in cells and self.case_matters(value):
                found[value] = {value}
        return found


def _no_row(table: Table, name: str, value: str, matcher: _Matcher) -> InputError:
    texts = list(dict.fromkeys(matcher.texts.values()))
    if matcher.year_of:
        texts = sorted({str(matcher.year_of(text) or text) for text in texts})
    near = _near_misses(texts[:MOST_LABELS], [value])
    texts.sort(key=lambda text: text not in near)
    return table.source.error(
        f"no row has {shown(value)} under {shown(name)}",
        f"give `where` one of {some_values(texts)}",
    )


def filtered(
    whole: Table,
    case_matters: Callable[[str], bool] = lambda value: False,
    years: Mapping[int, YearOf] | None = None,
) -> tuple[Table, LeftOut]:
    """Return the rows that have one of the wanted values in each column of `where`.

    `years` maps each column of dates to a function that gives a cell's year, so that a wanted
    year matches its dates. The second result describes the rows that were left out.
    """
    table, wanted = whole, wanted_values(whole)
    almost: list[tuple[str, tuple[Field, ...]]] = []  # rows that only a near miss keeps out
    for name, values in wanted.items():
        column = whole.column(name, "where")
        fields = table.fields(column)
        new_matcher = partial(
            _Matcher, case_matters=case_matters, year_of=(years or {}).get(column)
        )
        matcher = new_matcher(fields)
        found = matcher.find(values)
        matching = set().union(*found.values())
        if absent := [value for value in values if not found[value]]:
            # A listed value may be only in rows that an earlier column has left out.
            anywhere = new_matcher(whole.fields(column)).find(absent)
            unknown = [value for value in absent if not anywhere[value]]
            if unknown or not matching:
                raise _no_row(whole, name, (unknown or absent)[0], matcher)
        if almost:
            cells = [row[column] if column < len(row) else "" for _, row in almost]
            passing = set().union(*new_matcher(cells).find(values).values())
            almost = [miss for miss, cell in zip(almost, cells, strict=True) if cell in passing]
        if len(matcher.texts) <= MOST_LABELS:
            others = [cell for cell in matcher.texts if cell not in matching]
            if near := _near_misses(others, values):
                rows = zip(fields, table.rows, strict=True)
                almost += [(text_of(cell), row) for cell, row in rows if cell in near]
        table = table.keep([cell in matching for cell in fields])
    near_misses = dict(Counter(text for text, _ in almost).most_common(LISTED_VALUES))
    return table, LeftOut(bool(wanted), len(whole.rows) - len(table.rows), near_misses)
