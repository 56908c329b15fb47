"""Reads exports from the Society of Actuaries' table database, and picks the table to use."""

import itertools
import re
from dataclasses import dataclass, replace

from sweeps.data.amounts import is_number, readings
from sweeps.data.hints import counted
from sweeps.data.life.ages import EXPORT_HEADER, age_of, bare
from sweeps.data.life.columns import read_down, read_ordinary
from sweeps.data.life.layout import CALENDAR_YEARS, with_decimal_mark
from sweeps.data.life.rates import Rates
from sweeps.data.life.rows import by_age
from sweeps.data.life.select import SelectTable, read_select, unclear_ages
from sweeps.data.source import Source
from sweeps.data.table import Row, Table, text_of
from sweeps.data.where import LeftOut, filtered
from sweeps.errors import shown
from sweeps.spelling import folded

_NOT_MORTALITY = re.compile(
    r"projection|improvement|selection factor|termination|claim|recovery"
    r"|remarriage|persistency|lapse"
)
_OF_THE_FILE = ("contenttype", "providername", "providerdomain")  # facts that hold for all tables
_DURATION = re.compile(r"duration|policy year|select")
_OTHER_UNIT = re.compile(r"month|week|day|quarter")
# The database keeps this provider's select tables as printed, which is often by attained age.
_BRITISH_PROVIDER = re.compile(r"continuous mortality|actuaries\.org\.uk|\bcmi\b")


@dataclass(frozen=True)
class Fact:
    """One item of a table's description, with a value for each axis or just one."""

    values: tuple[str, ...]
    line: int


@dataclass(frozen=True)
class Exported:
    """One table of an export. Ages are in its first column, and its second axis in the header."""

    table: Table
    facts: dict[str, Fact]  # by folded name; the table's own override the file's

    def fact(self, name: str, axis: int = 0) -> str:
        values = self.facts[name].values if name in self.facts else ()
        return bare(values[axis]) if axis < len(values) else ""

    def axis(self, number: int) -> str:
        return self.fact("axisname", number) or self.fact("id", number)

    @property
    def labels(self) -> list[int | None]:
        return [age.start if (age := age_of(name)) else None for name in self.table.header[1:]]

    @property
    def is_by_calendar_year(self) -> bool:
        return all(label in CALENDAR_YEARS for label in self.labels)

    @property
    def is_select(self) -> bool:
        if self.table.source.keys.select_ages == "none" or self.is_by_calendar_year:
            return False
        by_duration = _DURATION.search(self.axis(1)) and not _OTHER_UNIT.search(self.axis(1))
        if len(self.labels) > 1:
            return bool(by_duration or not self.axis(1) or self.table.source.keys.select_ages)
        # One column: a select period of one year, or an ultimate table marked with its duration.
        description = self.fact("tabledescription")
        if "ultimate" in description and "select age" not in description:
            return False
        if by_duration:
            return (self.fact("minscalevalue", 1) or str(self.labels[0])) in ("0", "1")
        return "select age" in description and "ultimate" not in description

    @property
    def may_be_ultimate(self) -> bool:
        return len(self.labels) == 1 and not self.is_select and not self.is_by_calendar_year


def _ends_table(row: Row) -> bool:
    """Return whether this row follows the end of a table.

    A row with a mistyped age still has rates beside it, and must not end the table silently.
    """
    label = text_of(row[0])
    if label.endswith(":") or folded(label) in (EXPORT_HEADER, "table"):
        return True
    return age_of(row[0]) is None and not any(map(is_number, row[1:]))


def csv_tables(whole: Table) -> list[Exported]:
    """Return the tables of a CSV or Excel export, or [] for any other file.

    Each table follows a preamble of its own.
    """
    rows, exported = whole.rows, []
    facts: dict[str, Fact] = {}
    for index, (row, line) in enumerate(zip(rows, whole.lines, strict=True)):
        label = text_of(row[0])
        if label.endswith(":") or folded(label) == "scalingfactor":
            name = folded(label.rpartition("->")[2])
            facts[name] = Fact(tuple(map(text_of, row[1:])), line)
        elif not label[:1].isdigit() and folded(label) == EXPORT_HEADER:
            below = range(index + 1, len(rows))
            end = next((k for k in below if _ends_table(rows[k])), len(rows))
            table = replace(whole, rows=rows[index:end], lines=whole.lines[index:end]).under(0)
            exported.append(Exported(with_decimal_mark(table), facts))
            facts = {name: fact for name, fact in facts.items() if name in _OF_THE_FILE}
    return exported


def _check(exported: Exported) -> None:
    """Reject a table that is empty, scaled, not of mortality, or not by age."""
    source, facts = exported.table.source, exported.facts
    if not exported.table.rows or not exported.labels:
        raise source.error("the table holds no rates", "export it again")
    scaling = facts.get("scalingfactor")
    if (
        scaling
        and source.keys.per is None
        and any(readings(v)[0] != 0 for v in scaling.values if v)
    ):
        hint = "if its rates are per mille add `per: 1000`, and likewise for another unit"
        cause = f"the table has a scaling factor of {shown(scaling.values[0])}"
        raise source.error(cause, hint, scaling.line)
    if _NOT_MORTALITY.search(exported.fact("contenttype")) and source.keys.kind is None:
        cause = f"its content is {shown(facts['contenttype'].values[0])}, not mortality"
        hint = "give a life table; add `kind: qx` only if these are yearly rates of death"
        raise source.error(cause, hint, facts["contenttype"].line)
    if exported.axis(0) and "age" not in exported.axis(0):
        cause = f"its rows are by {shown(exported.axis(0))}, not by age"
        raise source.error(cause, "give a table with a row for each age")


def _year(exported: Exported) -> int:
    """Return the year since selection that `column` asks for.

    It counts from 1, whether the export numbers its durations from 0 or from 1.
    """
    source, period = exported.table.source, len(exported.labels)
    if exported.labels not in (list(range(period)), list(range(1, period + 1))):
        raise source.error(
            f"its durations are {shown(', '.join(exported.table.header[1:]))}",
            "give a select table with a column for each year since selection, from the first",
        )
    wanted = (source.keys.column or "1").strip()
    year = age_of(wanted) if is_number(wanted) else None
    if year is None or (year.start == 0 and exported.labels[0] != 0):
        raise source.error(
            f"it is a select table, in which {shown(wanted)} is not a year since selection",
            f"give `column` a number from 1 to {period}, or remove it for lives newly selected",
        )
    return max(year.start, 1)


def _by_attained_age(exported: Exported) -> bool:
    """Return whether a select table's rows are by attained age, and not by age at issue."""
    if given := exported.table.source.keys.select_ages:
        return bool(given == "attained")
    description = exported.fact("tabledescription").replace(" ", "")
    if "attained" in exported.axis(0) or re.search(r"\[x[-−–]t\]", description):
        return True
    provider = f"{exported.fact('providername')} {exported.fact('providerdomain')}"
    if (
        _BRITISH_PROVIDER.search(provider)
        and len(exported.labels) > 1
        and "[x]+t" not in description
    ):
        raise unclear_ages(exported.table, "its provider lays some out by attained age, as AM92")
    return False


def _groups(tables: list[Exported]) -> dict[int, Exported | None]:
    """Map the index of each table that can be chosen to the ultimate table after it, or None."""
    selects, ultimates = tables[::2], tables[1::2]
    in_pairs = len(selects) == len(ultimates) and all(
        select.is_select and ultimate.may_be_ultimate
        for select, ultimate in zip(selects, ultimates, strict=True)
    )
    if in_pairs:
        return dict(zip(itertools.count(0, 2), ultimates))
    return dict.fromkeys(range(len(tables)))


def read_export(source: Source, tables: list[Exported]) -> tuple[Rates, LeftOut]:
    """Return the rates of the chosen table of an export, and the rows that `where` left out."""
    groups, number = _groups(tables), source.keys.table
    if (number or 0) > len(tables) or (number is None and len(groups) > 1):
        hint = f"give `table:` the number of the one to use, from 1 to {len(tables)}"
        raise source.error(
            f"it holds {counted(len(tables), 'table')}", hint if tables[1:] else "remove `table`"
        )
    index = (number or 1) - 1
    exported = tables[index]
    _check(exported)
    table, left_out = filtered(exported.table)
    if exported.is_select:
        select = SelectTable(table, 0, list(range(1, table.width)), _by_attained_age(exported))
        year, ultimate = _year(exported), None
        if following := groups.get(index):
            _check(following)
            alone = following.table.source.with_keys(column=None, first_age=None, kind="qx")
            ultimate = read_down(by_age(replace(following.table, source=alone), 0), 1)
        return read_select(select, year, ultimate), left_out
    has_other_axis = len(exported.labels) > 1 and not exported.is_by_calendar_year
    if has_other_axis and source.keys.select_ages != "none":
        raise source.error(
            f"its columns are by {shown(exported.axis(1))}, not by duration or calendar year",
            "if each column is a whole life table, add `select_ages: none` and `column`",
        )
    return read_ordinary(by_age(table, 0)), left_out
