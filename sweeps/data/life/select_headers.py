"""Recognises a select table in a plain file by its header, and finds the layout of its rows.

The layout is "issue" if a row follows the lives selected at its age, and "attained" if all its
rates are for that age.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import NamedTuple

from sweeps.data.hints import choose_from
from sweeps.data.life.ages import age_column, age_of, bare, is_age_name
from sweeps.data.life.columns import read_down
from sweeps.data.life.layout import MISSING
from sweeps.data.life.names import naming
from sweeps.data.life.rates import Rates
from sweeps.data.life.rows import by_age
from sweeps.data.life.select import SelectTable, read_select, unclear_ages
from sweeps.data.table import LEVEL_MARK, Table, text_of
from sweeps.errors import shown
from sweeps.spelling import folded

LEAST_BARE_DURATIONS = 3  # columns called 1 and 2 may be the sexes
_BRACKETED = re.compile(
    r"(?<![a-z])(?P<letter>[a-z])[_ ({]*\[ ?x ?(?:- ?(?P<back>\d+|t))? ?\](?: ?\+ ?(?P<on>\d+))?"
)
_DURATION_WORD = r"(?<![a-z])(?:durations?|dur|durees?|dauer|(?:policy|select)[ _]?year|select|sel)"
_OPEN_END = r"(?P<open> ?(?:\+|(?:and|or|&) (?:over|more|later)))?"
_WORDED = re.compile(rf"{_DURATION_WORD}[ _./=:]*(?P<on>\d{{1,2}})(?!\d){_OPEN_END}")
_NUMBERED = re.compile(rf"(?<![\d.])(?P<on>\d{{1,2}}){_OPEN_END}$")
_ULTIMATE = re.compile(r"(?<![a-z])ult(?:imate|ime)?(?![a-z])")
_SELECT = re.compile(r"(?<![a-z])select(?![a-z])")
_UNBRACKETED = re.compile(r"(?<![a-z])(?P<letter>[ql])[_ ({]*x(?![a-z])\)?(?: ?\+ ?(?P<on>\d+))?")
_ISSUE_AGE = re.compile(r"issue|entry|select|eintritt|^(age ?)?\[x\]$")
_ATTAINED_AGE = re.compile(r"attained|^att\b|^(age ?)?x ?\+ ?\d+$")


class _Heading(NamedTuple):
    """What a column's name says about its place in a select table."""

    column: int
    family: str  # the rest of the name, which tells the men's columns from the women's
    letter: str  # the letter of the symbol; q if there is none
    duration: int | None  # as printed, so from 0 or from 1; None for the ultimate column
    layout: str | None = None  # the layout of the rows, if the name shows it
    years_on: int | None = None  # an ultimate column's age less the row's age, if the name shows it


def _text(name: str) -> str:
    return bare(unicodedata.normalize("NFKC", name)).replace("−", "-").replace("–", "-")


def _heading(table: Table, column: int, numbers_are_durations: bool) -> _Heading | None:
    """Return the parsed name of a select or ultimate column, or None for any other column."""
    name = _text(LEVEL_MARK.join(table.names(column)))
    rest = name
    for pattern in (_BRACKETED, _WORDED, _UNBRACKETED, _ULTIMATE, _SELECT, _NUMBERED):
        rest = pattern.sub("", rest)
    family = folded(re.sub(_DURATION_WORD, "", rest))
    if match := _BRACKETED.search(name):
        years = int(match["on"] or 0)
        layout = "attained" if match["back"] else "issue" if years else None
        if match["back"] != "t":
            return _Heading(column, family, match["letter"], years, layout)
    symbol = _UNBRACKETED.search(name)
    letter = naming(table.names(column)).letter.lower() or "q"
    match = _WORDED.search(name)
    if not match and numbers_are_durations and not (symbol and symbol["on"]):
        match = _NUMBERED.search(name)
    if match and not match["open"] and not _ULTIMATE.search(name):
        return _Heading(column, family, letter, int(match["on"]))
    if symbol and symbol["on"]:
        return _Heading(column, family, letter, None, years_on=int(symbol["on"]))
    if match or _ULTIMATE.search(name):
        return _Heading(column, family, letter, None)
    if _SELECT.search(name):
        return _Heading(column, family, letter, 0)
    return _Heading(column, family, letter, None, years_on=0) if symbol else None


def _age_headings(table: Table) -> dict[str, int]:
    """Return the columns named as ages at issue and as attained ages, keyed by layout."""
    found: dict[str, int] = {}
    for column in range(table.width):
        for name in map(_text, table.names(column)):
            for layout, pattern in (("issue", _ISSUE_AGE), ("attained", _ATTAINED_AGE)):
                if pattern.search(name) and (is_age_name(name) or re.match(r"\[?x\b", name)):
                    found.setdefault(layout, column)
    return found


def _numbers_are_durations(table: Table) -> bool:
    """Return whether the numbers in the column names are years since selection."""
    names = [_text(table.name(k)) for k in range(len(table.header)) if table.header[k]]
    numbers = [int(m["on"]) for name in names if (m := _NUMBERED.search(name)) and not m["open"]]
    if sorted(set(numbers))[:2] not in ([0, 1], [1, 2]):
        return False
    if "issue" in _age_headings(table) or table.source.keys.select_ages:
        return True
    levels = [name for k in range(table.width) for name in table.names(k)]
    titles = [text_of(cell) for row in table.preamble for cell in row]
    words = _text(" ".join([*levels, *titles]))
    if re.search(rf"{_DURATION_WORD}\b|{_ULTIMATE.pattern}|\byear 1\b", words):
        return True
    return sum(name.rstrip("+").isdecimal() for name in names) >= LEAST_BARE_DURATIONS


def _headings(table: Table) -> list[_Heading]:
    """Return the headings of a select table, or [] if the table is an ordinary one."""
    numbered, ages = _numbers_are_durations(table), _age_headings(table).values()
    found = [_heading(table, k, numbered) for k in range(table.width) if k not in ages]
    headings = [heading for heading in found if heading]
    select = [heading for heading in headings if heading.duration is not None]
    ultimate_letters = {heading.letter for heading in headings if heading.duration is None}
    # q[x] alone is only a way to write qx.
    is_select = any(
        heading.duration
        or heading.letter in ultimate_letters
        or _WORDED.search(_text(table.name(heading.column)))
        for heading in select
    )
    return headings if is_select else []


@dataclass(frozen=True)
class _Family:
    """The columns of one select table."""

    table: Table
    years: list[_Heading]
    ultimate: _Heading | None

    @property
    def ages(self) -> int:
        named = _age_headings(self.table)
        if "issue" in named and not self.table.source.keys.age_column:
            return named["issue"]
        if self._ultimate_ages is not None and not self.table.source.keys.age_column:
            return 0
        column = age_column(self.table)
        if column is None:
            raise self.table.source.error("a select table needs its ages", "add a column of them")
        return column

    @property
    def _ultimate_ages(self) -> int | None:
        """The column of the ultimate rates' own ages, if one stands right of the select rates."""
        column = _age_headings(self.table).get("attained")
        return column if column is not None and column > self.years[0].column else None

    def _layout_by_edges(self) -> str | None:
        """Infer the layout from the ages at which each year's rates start or stop.

        If they move one row later each year, the rows are attained ages. If they move one row
        earlier, the rows are ages at issue.
        """
        edges = []
        for heading in self.years:
            pairs = zip(
                self.table.fields(self.ages), self.table.fields(heading.column), strict=True
            )
            ages = [
                age.start for label, cell in pairs if cell not in MISSING and (age := age_of(label))
            ]
            if not ages:
                return None
            edges.append((min(ages), max(ages)))
        for layout, step in (("attained", 1), ("issue", -1)):
            for edge in zip(*edges, strict=True):
                if len(edge) > 1 and all(age == edge[0] + step * k for k, age in enumerate(edge)):
                    return layout
        return None

    @property
    def row_layout(self) -> str | None:
        """The layout stated for whole rows, including the ultimate column, or None."""
        if given := self.table.source.keys.select_ages:
            return str(given)
        named = _age_headings(self.table)
        if self._ultimate_ages is not None or (self.ultimate and self.ultimate.years_on):
            return "issue"
        return next((layout for layout in named if named[layout] == self.ages), None)

    @property
    def layout(self) -> str | None:
        """The layout of the select columns, or None if nothing shows it."""
        told = {heading.layout for heading in self.years if heading.layout}
        given = self.table.source.keys.select_ages
        if len(told) > 1:
            cause = "its header mixes q[x]+1 with q[x-1]+1"
            raise self.table.source.error(cause, "write all the select columns in one way")
        if told and given and given not in told:
            cause = f"its header shows {told.pop()} ages, but `select_ages` is {given}"
            raise self.table.source.error(cause, "remove `select_ages`")
        return told.pop() if told else self.row_layout or self._layout_by_edges()

    def ultimate_rates(self, heading: _Heading) -> Rates:
        """Return the rates of the ultimate column, by attained age."""
        if self._ultimate_ages is not None:
            table = replace(self.table, source=self.table.source.with_keys(first_age=None))
            labels = table.fields(self._ultimate_ages)
            rows = by_age(table.keep([label != "" for label in labels]), self._ultimate_ages)
            return read_down(rows, heading.column)
        years_on = heading.years_on
        if years_on is None:
            if self.layout == "issue" and self.row_layout != "issue":
                name = shown(self.table.name(heading.column))
                raise self.table.source.error(
                    f"it is a select table, and column {name} does not say which age it is for",
                    f"add `select_ages: issue` if it is for {len(self.years)} years after the "
                    "row's age; if it is for the row's own age, call it qx",
                )
            years_on = len(self.years) if self.layout == "issue" else 0
        rows = by_age(self.table, self.ages)
        return read_down(replace(rows, first_age=rows.first_age + years_on), heading.column)

    def read(self, year: int) -> Rates:
        durations = [heading.duration for heading in self.years]
        if durations not in (list(range(len(durations))), list(range(1, len(durations) + 1))):
            raise self.table.source.error(
                f"it is a select table with the durations {', '.join(map(str, durations))}",
                "give one column for each year since selection, from the first",
            )
        layout, first_name = self.layout, _text(self.table.name(self.years[0].column))
        is_bare = len(durations) == 1 and not re.search(r"\[ ?x", first_name)
        if is_bare and not _WORDED.search(first_name) and not self.table.source.keys.select_ages:
            raise unclear_ages(self.table, "can be read only if selection lasts one year")
        # With one select year, only the ultimate column's age can be in doubt.
        is_plain = len(durations) == 1 and not (self.ultimate and self.ultimate.years_on is None)
        if layout is None and not is_plain:
            raise unclear_ages(self.table, "does not say what the age of a row is")
        columns = [heading.column for heading in self.years]
        select = SelectTable(self.table, self.ages, columns, layout == "attained")
        return read_select(select, year, self.ultimate and self.ultimate_rates(self.ultimate))


def _families(table: Table, headings: list[_Heading]) -> list[_Family]:
    """Group the headings into select tables, such as one for men and one for women."""
    select = [heading for heading in headings if heading.duration is not None]
    families = []
    for letter in dict.fromkeys(heading.letter for heading in select):
        own = [heading for heading in headings if heading.letter == letter]
        years = [heading for heading in select if heading.letter == letter]
        is_one = len({heading.duration for heading in years}) == len(years)
        for family in [None] if is_one else dict.fromkeys(heading.family for heading in years):
            members = [heading for heading in own if family in (None, heading.family)]
            ultimates = [heading for heading in members if heading.duration is None]
            if len(ultimates) > 1:  # prefer one named as ultimate, or else like the select columns
                called = [heading for heading in ultimates if heading.years_on != 0]
                ultimates = called or [h for h in ultimates if h.family == years[0].family]
            in_order = sorted(set(members) & set(years), key=lambda h: (h.duration, h.column))
            families.append(_Family(table, in_order, ultimates[0] if len(ultimates) == 1 else None))
    return families


def _year_or_column(table: Table, family: _Family, wanted: str) -> tuple[int | None, int | None]:
    """Return (year since selection, None) or (None, column index) for a number in `column`.

    The number is a year unless it could be a column's position; if it could be either, that is an
    error. Anything but a small positive number gives (None, None).
    """
    if not wanted.isdecimal() or len(wanted) > 3 or not int(wanted):
        return None, None
    number, columns = int(wanted), [heading.column for heading in family.years]
    numbers_name_columns = all(table.names(k)[-1].isdecimal() for k in columns)
    if numbers_name_columns or number - 1 == family.ages or number > table.width:
        return number, None
    if number - 1 not in columns:
        return None, number - 1
    if columns.index(number - 1) == number - 1:
        return number, None
    raise table.source.error(
        f"it is a select table, so `column: {number}` could be that year since selection, or "
        f"column {shown(table.name(number - 1))}",
        choose_from("column", [table.reference(k) for k in columns]),
    )


def read_by_header(table: Table) -> Rates | None:
    """Return a select table's rates, or None if there is none or `column` lies outside it."""
    wanted = table.source.keys.column
    families = _families(table, _headings(table))
    if not families:
        return None
    readable = [family for family in families if family.years[0].letter == "q"]
    offered = [heading.column for family in readable for heading in family.years]
    offered += [f.ultimate.column for f in families if f.ultimate and f.ultimate.letter in "ql"]
    column = None
    if wanted is not None:
        if len(readable) == 1:
            year, column = _year_or_column(table, readable[0], wanted)
            if year is not None:
                return readable[0].read(year)
        if column is None:
            column = table.column(
                wanted, "column", lambda among: [k for k in offered if k in among]
            )
    elif len(readable) == 1:
        return readable[0].read(1)
    hint = "give its select rates as q[x], q[x]+1 and so on"
    if offered:
        hint = choose_from("column", [table.reference(k) for k in offered])
    for family in families:
        columns = [heading.column for heading in family.years]
        if family.ultimate and column == family.ultimate.column:
            return family.ultimate_rates(family.ultimate)
        if column in columns and family in readable:
            return family.read(columns.index(column) + 1)
        if column in columns or (column is None and not readable):
            raise table.source.error("it is a select table, of which only qx can be read", hint)
    if column is None or column == families[0].ages:
        raise table.source.error("it is not clear which select table is meant", hint)
    return None
