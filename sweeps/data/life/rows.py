"""Puts a life table's rows in order of age, and tells apart the tables that share a file."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.amounts import Field, is_number, readings
from sweeps.data.life.ages import ONE_ROW_FOR_EACH_AGE, Age, age_column, age_of, single_ages
from sweeps.data.life.layout import cell_of
from sweeps.data.table import Table, text_of

ABRIDGED_STEP = 4  # years from 1 to 5, the shortest step of an abridged table after its first


class RepeatedAge(Exception):
    """An age occurs twice, so the rows may hold several tables.

    Within one table, no two rows agree in all the `identity` columns.
    """

    def __init__(self, table: Table, identity: tuple[int, ...], age: int, line: int) -> None:
        self.table, self.identity, self.age, self.line = table, identity, age, line


@dataclass(frozen=True)
class ByAge:
    """A table whose rows are consecutive ages."""

    table: Table
    ages: int | None  # the column of ages, if there is one
    first_age: int
    ends_open: bool = False  # as with 110+
    _numbers: dict[int, Array] = field(default_factory=dict)

    def loose_numbers(self, column: int) -> Array:
        """Return a column's numbers, with NaN for other cells.

        They serve to compare columns, and never become rates.
        """
        if column not in self._numbers:
            both = np.array([readings(cell)[:2] for cell in self.table.fields(column)])
            mark = self.table.source.decimal
            better = ".,".index(mark) if mark else np.isnan(both).sum(axis=0).argmin()
            self._numbers[column] = both[:, better]
        return self._numbers[column]


def aged_rows(table: Table, column: int) -> tuple[Table, list[Age]]:
    """Return the table without caption rows, which have no age and no value, and its ages."""
    chosen = table.matching(table.source.keys.column or "")
    table = table.keep(
        [
            age_of(cell_of(row, column)) is not None
            or (cell_of(row, chosen[0]) != "" if chosen else any(map(is_number, row)))
            for row in table.rows
        ]
    )
    if not table.rows:
        raise table.source.error("it holds no ages", "check `age_column`")
    return table, single_ages(table, column)


def refuse_repeats(table: Table, column: int, ages: Sequence[Age]) -> None:
    seen = set()
    for age, line in zip(ages, table.lines, strict=True):
        if age.start in seen:
            raise RepeatedAge(table, (column,), age.start, line)
        seen.add(age.start)


def _refuse_gaps(table: Table, ages: Sequence[Age]) -> None:
    lines = {age.start: line for age, line in zip(ages, table.lines, strict=True)}
    steps = list(itertools.pairwise(sorted(lines)))
    gaps = [(age, following) for age, following in steps if following > age + 1]
    if gaps:
        cause = f"age {gaps[0][0] + 1} is missing"
        spans = [following - age for age, following in gaps if following - age >= ABRIDGED_STEP]
        if len(spans) >= len(steps) / 2:
            cause += f": the ages go in spans of {spans[-1]} years, as in an abridged table"
        raise table.source.error(cause, ONE_ROW_FOR_EACH_AGE, lines[gaps[0][1]])


def by_age(table: Table, column: int | None = None) -> ByAge:
    """Return the rows sorted by age, after checking that no age is missing or repeated."""
    given = table.source.keys.first_age
    column = age_column(table) if column is None else column
    if column is None:
        return ByAge(table, None, given)
    table, ages = aged_rows(table, column)
    _refuse_gaps(table, ages)
    singles = [age.start for age in ages if not age.is_open]
    if len(set(singles)) == len(singles):
        # A row such as 85+ beside a row for 85 only summarises the older rows.
        needed = [not age.is_open or age.start not in singles for age in ages]
        table, ages = table.keep(needed), list(itertools.compress(ages, needed))
    refuse_repeats(table, column, ages)
    order = sorted(range(len(ages)), key=ages.__getitem__)
    for k in order[:-1]:
        if ages[k].is_open:
            cause = f"the open age {ages[k].start} is not the last"
            raise table.source.error(cause, "delete that row, or the older ones", table.lines[k])
    first_age = ages[order[0]].start
    if given not in (None, first_age):
        cause = f"its ages start at {first_age}, not {given}"
        raise table.source.error(cause, "remove `first_age`")
    table = replace(
        table, rows=[table.rows[k] for k in order], lines=[table.lines[k] for k in order]
    )
    return ByAge(table, column, first_age, ages[order[-1]].is_open)


def _labels_tables(cells: list[Field], ages: list[int]) -> bool:
    """Return whether the cells label tables: constant over a run of ages, as a year is.

    Measures such as ax or dx are not.
    """
    covered = defaultdict(set)
    for cell, age in zip(cells, ages, strict=True):
        covered[cell].add(age)
    if len(covered) < 2:
        return False
    if any(is_number(cell) and not readings(cell).with_point.is_integer() for cell in covered):
        return all(len(own) == len(set(ages)) for own in covered.values())
    least = min(len(set(ages)), 2)
    runs = {cell for cell, own in covered.items() if least <= len(own) > max(own) - min(own)}
    return sum(cell in runs for cell in cells) > len(cells) / 2


def telling_columns(repeat: RepeatedAge) -> list[int]:
    """Return columns, chosen greedily to be few, that tell the tables apart, or [] if none do."""
    table = repeat.table
    starts = [age.start for age in single_ages(table, repeat.identity[0])]
    ranks = {start: rank for rank, start in enumerate(sorted(set(starts)))}
    ages = [ranks[start] for start in starts]
    values = table.matching(table.source.keys.column or "")
    candidates = {
        k: cells
        for k in range(table.width)
        if k not in (*repeat.identity, *values) and _labels_tables(cells := table.fields(k), ages)
    }
    marks = list(zip(*map(table.fields, repeat.identity), strict=True))
    chosen = []
    while (distinct := len(set(marks))) < len(marks):
        gains = {k: len(set(zip(marks, cells, strict=True))) for k, cells in candidates.items()}
        if not gains or max(gains.values()) == distinct:
            return []
        chosen.append(max(gains, key=gains.__getitem__))
        marks = [(*mark, cell) for mark, cell in zip(marks, candidates[chosen[-1]], strict=True)]
    return sorted(chosen)


def tables_by(table: Table, columns: list[int]) -> Iterator[tuple[list[str], Table]]:
    """Yield each combination of values in these columns, with the table of its rows."""
    marks = list(zip(*map(table.fields, columns), strict=True))
    for mark in dict.fromkeys(marks):
        yield list(map(text_of, mark)), table.keep([other == mark for other in marks])


def stacked_tables(table: Table, column: int) -> list[Table]:
    """Split tables that are stacked one below another. Each starts at the first one's first age."""
    ages = [age_of(cell) for cell in table.fields(column)]
    first = next((age for age in ages if age is not None), None)
    starts = [k for k, age in enumerate(ages) if age == first]
    spans = list(itertools.pairwise([*starts, len(ages)]))
    if first is None or any(end - start < 2 for start, end in spans):  # or a row was typed twice
        return [table]
    return [replace(table, rows=table.rows[a:b], lines=table.lines[a:b]) for a, b in spans]
