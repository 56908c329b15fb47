"""Tells how a row's other cells differ from those of an ordinary claim, in any language."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from sweeps.data.amounts import Field, is_number
from sweeps.data.table import Table, text_of

SAMPLED_ROWS = 2000  # enough to tell what a column usually holds
USUAL_SHARE = 0.6  # of the claims, for a column to have a usual content; totals may be among them
LEAST_DISTINCT_SHARE = 0.3  # of a column's cells, for it to tell one claim from another
LONGEST_NUMBER = 30  # digits of a claim number
_DIGIT, _LETTER = re.compile(r"\d"), re.compile(r"[^\W\d_]")
# These words never decide. They only mark a row in which nothing else stands out.
_SUMMARY_WORD = re.compile(
    r"(grand |sub-? ?|overall )?(totals?|sum|summe|summa|suma|somme|soma|gesamt\w*"
    r"|insgesamt|razem|totaal|totale|i alt|average|mean)[\W\d]*",
    re.IGNORECASE,
)


class Content(Enum):
    EMPTY = "empty"
    WORDS = "letters without digits"
    FIGURES = "digits without letters, as in an amount or a date"
    CODE = "letters and digits"
    SUMMARY_WORD = "a word such as `Total`, alone"


class Layout(NamedTuple):
    """What sets a row apart. Rows with equal layouts are judged together."""

    departures: tuple[tuple[int, Content], ...]  # each unusual column, and what it holds
    is_identified: bool  # whether it has a claim number or a date of its own

    @property
    def is_labelled(self) -> bool:
        return any(content in (Content.WORDS, Content.CODE) for _, content in self.departures)

    @property
    def has_summary_word(self) -> bool:
        return any(content is Content.SUMMARY_WORD for _, content in self.departures)


def _content(cell: Field) -> Content:
    if not isinstance(cell, str):
        return Content.FIGURES
    has_digits = _DIGIT.search(cell)
    if not _LETTER.search(cell):
        return Content.FIGURES if has_digits else Content.EMPTY
    if _SUMMARY_WORD.fullmatch(cell):
        return Content.SUMMARY_WORD
    return Content.CODE if has_digits else Content.WORDS


def _pattern(cell: Field) -> str:
    """Return the cell with each run of letters as `a` and of digits as `9`: `a-9` for CL-01."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "a", text_of(cell)))


def _identifying_patterns(cells: list[Field]) -> set[str]:
    """Return the patterns of a column of claim numbers or dates, and none for any other column."""
    if len(set(cells)) < LEAST_DISTINCT_SHARE * len(cells):
        return set()
    patterns = Counter(_pattern(cell) for cell in cells if _DIGIT.search(text_of(cell)))
    if all(is_number(cell) for cell in cells if cell != ""):
        # Of plain numbers only whole ones in order count: a total has its other amounts too.
        numbers = [
            int(text)
            for text in map(text_of, cells)
            if text.isdecimal() and len(text) < LONGEST_NUMBER
        ]
        if len(numbers) < USUAL_SHARE * len(cells) or numbers != sorted(numbers):
            return set()
    return {pattern for pattern, count in patterns.items() if count >= len(cells) / 4}


def _is_own(cells: list[Field], row: int) -> bool:
    """Return whether a cell differs from its neighbours and, as a plain number, lies between
    them."""
    near = [text_of(cell) for cell in cells[max(row - 1, 0) : row + 2]]
    numbers = [int(text) for text in near if text.isdecimal() and len(text) < LONGEST_NUMBER]
    return near.count(text_of(cells[row])) == 1 and numbers == sorted(numbers)


class Layouts:
    """The layouts of a table's rows, measured against the rows that are likely to be claims."""

    def __init__(self, table: Table, amount_column: int, likely_claims: Sequence[int]) -> None:
        others = [k for k in range(table.width) if k != amount_column]
        self.columns = {k: table.fields(k) for k in others}
        if len(likely_claims) < max(len(table.rows) / 4, 2):  # as where each claim has a subtotal
            filled = [len(row) - row.count("") for row in table.rows]
            least = sorted(filled)[len(filled) * 3 // 4]
            likely_claims = [row for row, count in enumerate(filled) if count >= least]
        self.sample = likely_claims[:: len(likely_claims) // SAMPLED_ROWS + 1]

    @cached_property
    def identifying(self) -> list[tuple[list[Field], set[str]]]:
        """The cells of each column of claim numbers or dates, with their patterns."""
        found = [
            (cells, _identifying_patterns([cells[row] for row in self.sample]))
            for cells in self.columns.values()
        ]
        return [(cells, patterns) for cells, patterns in found if patterns]

    def is_identified(self, row: int) -> bool:
        """Return whether the row has a number or a date like a claim's, and not its neighbour's."""
        return any(
            _pattern(cells[row]) in patterns and _is_own(cells, row)
            for cells, patterns in self.identifying
        )

    def have_own_labels(self, rows: Sequence[int]) -> bool:
        """Return whether these rows have labels that no other has, in a column of categories."""
        chosen = set(rows)
        for cells in self.columns.values():
            others = Counter(cell for row, cell in enumerate(cells) if row not in chosen)
            is_categorical = len(others) <= others.total() / 2
            if is_categorical and not any(cells[k] in others or is_number(cells[k]) for k in rows):
                return True
        return False

    def sharing_a_word_with(self, rows: Collection[int]) -> set[int]:
        """Return the rows with a word that all of these rows have in one column, as their label."""
        found: set[int] = set()
        for cells in self.columns.values():
            if shared := set.intersection(*(set(text_of(cells[row]).split()) for row in rows)):
                found.update(
                    k for k, cell in enumerate(cells) if shared & set(text_of(cell).split())
                )
        return found

    def unusual_rows(self) -> dict[int, Layout]:
        """Return the layout of each row that departs from the usual one, by the row's index."""
        departures: dict[int, list[tuple[int, Content]]] = {}
        for column, cells in self.columns.items():
            contents = {cell: _content(cell) for cell in set(cells)}
            counts = Counter(contents[cells[row]] for row in self.sample)
            usual, count = counts.most_common(1)[0]
            unusual = {Content.SUMMARY_WORD} - {usual}
            if count >= USUAL_SHARE * len(self.sample):
                unusual = set(Content) - {usual}
            else:
                unusual.add(Content.EMPTY)
            marked = {cell for cell, content in contents.items() if content in unusual}
            for row in (row for row, cell in enumerate(cells) if cell in marked):
                departures.setdefault(row, []).append((column, contents[cells[row]]))
        return {
            row: Layout(tuple(departures[row]), self.is_identified(row))
            for row in sorted(departures)
        }
