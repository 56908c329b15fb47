"""Parses ages as life tables print them, and finds the column that holds them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from sweeps.data.amounts import Field, is_number, readings
from sweeps.data.hints import choose_from
from sweeps.data.table import HEAD_ROWS, LEVEL_MARK, Table, text_of
from sweeps.errors import shown
from sweeps.spelling import folded

EXPORT_HEADER = "rowcolumn"  # the folded first header cell of a Society of Actuaries export
_AGE_WORDS = ("age", "ages", "alter", "wiek", "edad", "idade", "eta", "leeftijd")
AGE_NAMES = (*_AGE_WORDS, "agex", "ageyears", "attainedage", "exactage", "x", EXPORT_HEADER)
_OTHER_AGE_WORDS = ("altersjahr", "lebensalter", "alder", "vek", "ika", "issueage", "agegrp")
MOST_WORDS = 6  # in the name of an age column; "number surviving to exact age x" is not one
COUNTED_ROWS = 20  # unnamed numbers pass for ages if this many rows each rise by 1
LONGEST_LABEL = 60  # characters
CACHED_LABELS = 4096
ONE_ROW_FOR_EACH_AGE = "give a complete table, with a row for each age: nothing is interpolated"

# These patterns are matched against text without case or accents.
_UNIT = re.compile(
    r"\b(?:years?(?: old| of age)?|yrs?|jahren?|jahr|ans?|anos?|ann[io]|jaar|ar|lat|lata|rok|let"
    r"|aged?|de|von)\b\.?|^alter\b|(?<=\d)(?:y|j)\b\.?|[歳岁歲]"
)
_NOTE_MARK = re.compile(r"(?:\s*(?:[*†‡]+|\([a-z]\)|\[[^\]]*[a-z][^\]]*\]|\.{2,}|…+))+$")
_SINGLE = re.compile(r"y?(\d{1,3})")
_RANGE = re.compile(
    r"[\[y]?(\d{1,3}) ?(?:[-‐–—−~]|to|bis|a|tot|, ?(?=\d+[)\[]))"
    r"(?: ?(?:under|unter|<))? ?(\d{1,3})[)\[]?"
)
_INFANT = re.compile(
    r"(?:<|under|less than|below|unter|moins|menos|menor|meno di|y_lt) ?(?:1|one|d['’]un|d['’]1)"
)
_OPEN = re.compile(
    r"(?:>=|≥|y_ge) ?(\d{1,3})|(\d{1,3}) ?(?:\+|plus|以上"
    r"|(?:and|or|&|und|u\.|oder|et|ou|y|e|o|i|of|en|og|och) ?"
    r"(?:over|older|above|more|up|mehr|alter|daruber|plus|\+|mas|mais|piu|oltre"
    r"|wiecej|ouder|meer|derover|aldre))"
)


class Age(NamedTuple):
    start: int
    years: float = 1  # how many the row spans; infinite for an open age such as 110+

    @property
    def is_open(self) -> bool:
        return self.years == math.inf


def bare(text: str) -> str:
    """Return the text in lower case, without accents, and with single spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


@lru_cache(CACHED_LABELS)
def age_of(cell: Field) -> Age | None:
    """Return the age in a cell such as `40`, `40-41`, `100+` or `under 1`, or None."""
    number = readings(cell)
    for value in (number.with_point, number.with_comma):
        if math.isfinite(value) and not (value < 0 and text_of(cell).endswith("-")):
            return Age(int(value)) if value >= 0 and value == int(value) else None
    if not isinstance(cell, str) or len(cell) > LONGEST_LABEL:
        return None
    # A superscript digit marks a footnote, and must not become a digit of the age.
    text = _NOTE_MARK.sub("", bare(re.sub("[¹²³⁰-⁹]+[)⁾]?", "", cell)))
    text = " ".join(_UNIT.sub(" ", text).split())
    if match := _SINGLE.fullmatch(text):
        return Age(int(match[1]))
    if match := _OPEN.fullmatch(text):
        return Age(int(match[1] or match[2]), math.inf)
    if (match := _RANGE.fullmatch(text)) and int(match[2]) >= int(match[1]):
        start, end = int(match[1]), int(match[2])
        return Age(start, max(end - start, 1))
    return Age(0) if _INFANT.fullmatch(text) else None


def is_age_name(name: str) -> bool:
    """Return whether a column name means ages, like `x`, `Age group` or `Vollendetes Alter`."""
    words = re.findall(r"[^\W_]+", bare(name))
    named = any(word in _AGE_WORDS or word in _OTHER_AGE_WORDS for word in words[:2])
    return folded(name) in AGE_NAMES or (named and len(words) <= MOST_WORDS)


def _head_cells(table: Table, column: int) -> list[Field]:
    cells = (row[column] for row in table.rows[:HEAD_ROWS] if column < len(row))
    return [cell for cell in cells if cell != ""]


def _holds_ages(table: Table, column: int, worded: bool = False) -> bool:
    """Return whether most cells are ages that vary. With `worded`, bare numbers do not count."""
    cells = _head_cells(table, column)
    ages = [age_of(cell) for cell in cells if not (worded and is_number(cell))]
    known = [age for age in ages if age is not None]
    return len(known) > len(cells) / 2 and (len(set(known)) > 1 or len(cells) == 1)


def _is_consecutive(table: Table, column: int) -> bool:
    """Return whether the column starts with consecutive whole numbers."""
    ages = [age_of(cell) for cell in table.fields(column)[:COUNTED_ROWS]]
    starts = [age.start for age in ages if age is not None]
    return 0 < len(starts) == len(ages) and starts == list(range(starts[0], starts[0] + len(ages)))


def age_columns(table: Table) -> list[int]:
    """Return the columns whose names say that they hold ages, or else whose cells show it."""
    columns = range(table.width)
    exact = [k for k in columns if any(folded(name) in AGE_NAMES for name in table.names(k))]
    # A name that seems to span several columns, as `Age` may, belongs to the one with the ages.
    return (
        [k for k in exact if _holds_ages(table, k)]
        or [k for k in columns if any(map(is_age_name, table.names(k))) and _holds_ages(table, k)]
        or exact[:1]
        or [k for k in columns if _holds_ages(table, k, worded=True)]
    )


def age_column(table: Table) -> int | None:
    """Return the column of ages, or None if there is none and `first_age` is given instead."""
    keys = table.source.keys

    def offered(among: Sequence[int]) -> list[int]:
        return [k for k in among if k in named or _is_consecutive(table, k)]

    named = age_columns(table)
    if keys.age_column:
        return table.column(keys.age_column, "age_column", offered)
    # Tables that stand side by side may each repeat the ages.
    if len({tuple(map(age_of, table.fields(k))) for k in named}) == 1:
        return named[0]
    if not named and keys.first_age is not None:
        return None
    candidates = offered(range(table.width))
    # If there is a header, only a name can tell ages from row numbers.
    if not table.header and len(candidates) == 1 and table.width > 1:
        return candidates[0]
    if named and len(chosen := table.matching(keys.column or "")) == 1:
        blocks = {folded(table.name(k).rpartition(LEVEL_MARK)[2]) for k in named}
        if len(blocks) == 1 and named[0] < chosen[0]:
            return max(k for k in named if k < chosen[0])
    hint = "name the column of ages with `age_column:`, or give `first_age:` if there is none"
    if candidates:
        hint = choose_from("age_column", [table.reference(k) for k in candidates])
        hint = hint if named else f"give `first_age:` if there is none. Or {hint}"
    raise table.source.error("it is not clear which column holds the ages", hint)


def single_ages(table: Table, column: int) -> list[Age]:
    """Return the age of each row. Each must span a single year, or be open."""
    ages = []
    for cell, line in zip(table.fields(column), table.lines, strict=True):
        age = age_of(cell)
        if age is None:
            cause = f"{shown(text_of(cell))} is not a whole age"
            raise table.source.error(cause, "write it as in 40, 40-41 or 100+", line)
        if age.years > 1 and not age.is_open:
            cause = (
                f"{shown(text_of(cell))} spans several years of age, "
                "as the five-year spans of an abridged table do"
            )
            raise table.source.error(cause, ONE_ROW_FOR_EACH_AGE, line)
        ages.append(age)
    return ages
