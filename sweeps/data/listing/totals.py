"""Finds the totals among a listing's rows, by their arithmetic and their other cells.

1. Rows whose cells depart from a claim's are grouped by layout (`layouts`). Each is compared with
   the sums of the claims above it, or below it if that explains more (`sums`). At the head and the
   foot of the listing it may also be a figure of the whole: a count, a mean, a category's sum.
2. A layout is that of totals if most of its rows match, and not by accident.
3. Rows that look like claims are totals only if they divide the whole listing into exact sums.
4. A row that looks like a total and matches nothing, or matches and looks like a claim, is unclear.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.listing.layouts import Layout, Layouts
from sweeps.data.listing.sums import (
    MOST_ROUNDING_IF_UNUSUAL,
    Amounts,
    Match,
    RunningTotal,
    joint_chance,
)
from sweeps.data.table import Table

ACCIDENT = 1e-3  # matches with a smaller joint chance are taken for no accident
LEAST_PARTS = 3  # a claim may well equal the two above it
MOST_REPEATS = 2  # of a total's amount: a group of one claim has it twice
NEAR_FACTOR = 1.5  # a total that is out of date is within this factor of its parts' sum
LARGEST_SHARE = 0.75  # of a layout's rows must exceed their groups' claims, to look like totals
MOST_CATEGORIES = 200  # in a column whose sums a summary may list
MOST_SUMMARY_ROWS = 400  # at the head or the foot

Matches = dict[int, Match]  # by row


class Totals(NamedTuple):
    """Indices of rows."""

    sure: set[int]
    unclear: set[int]


def _weight(matches: Matches) -> float:
    """Return how much these matches explain, to choose between two readings of a listing."""
    return sum(1 - math.log(joint_chance([match])) for match in matches.values())


class _Listing:
    def __init__(self, table: Table, column: int, amounts: Array) -> None:
        self.amounts, self.rows = Amounts(amounts, MOST_ROUNDING_IF_UNUSUAL), range(len(amounts))
        self.layouts = Layouts(table, column, self.amounts.likely_claims())
        self.unusual = self.layouts.unusual_rows()
        self.by_layout: dict[Layout, list[int]] = defaultdict(list)
        for row, layout in self.unusual.items():
            self.by_layout[layout].append(row)

    def _ends(self, candidates: set[int]) -> set[int]:
        """Return the unidentified candidates before the first claim and after the last."""
        found = set()
        for rows in (self.rows, self.rows[::-1]):
            for row in rows[:MOST_SUMMARY_ROWS]:
                if row not in candidates or self.unusual[row].is_identified:
                    break
                found.add(row)
        return found

    def _figures(self, claims: list[int]) -> Iterator[tuple[float, int]]:
        """Yield what a summary may say of these claims, each with the claims that it adds up."""
        values = self.amounts.array[claims]
        yield values.sum(), len(claims)
        yield self.amounts.array[:-1].sum(), len(claims)  # a sum that counts the subtotals too
        yield from ((figure, 0) for figure in (len(claims), values.mean(), np.median(values)))
        yield from ((figure, 1) for figure in (values.min(), values.max()))
        for cells in self.layouts.columns.values():
            categories = defaultdict(list)
            for row in claims:
                categories[cells[row]].append(self.amounts.values[row])
            if len(categories) <= min(MOST_CATEGORIES, len(claims) / 2):
                yield from ((sum(parts), len(parts)) for parts in categories.values())

    def _matches(self, candidates: set[int]) -> Matches:
        ends = self._ends(candidates)
        readings = (
            RunningTotal(self.amounts, rows).totals(candidates, aside=ends)
            for rows in (self.rows, self.rows[::-1])
        )
        found = max(readings, key=_weight)
        claims = [row for row in self.rows if row not in found and row not in ends]
        if ends - found.keys() and len(claims) > 1:
            for figure, parts in self._figures(claims):
                for row in ends - found.keys():
                    if match := self.amounts.match(row, figure, parts):
                        found[row] = match._replace(is_complete=parts == len(claims))
        return found

    def _are_totals(self, layout: Layout, found: Matches, beside_totals: bool) -> bool:
        """Judge a layout by its matches. `beside_totals` says that other layouts are of totals."""
        rows = self.by_layout[layout]
        matches = [found[row] for row in rows if row in found]
        if 2 * len(matches) < len(rows):
            return False
        parts = sum(match.parts for match in matches if match.parts > 1)
        if parts >= LEAST_PARTS and joint_chance(matches) < ACCIDENT:
            return True
        if layout.is_identified:
            return False
        complete = [match.parts for match in matches if match.is_complete and match.parts]
        if beside_totals:
            return True
        if layout.is_labelled or layout.has_summary_word:
            return bool(complete)
        # Where amounts recur, as round ones do, equal neighbours and small sums prove nothing.
        if any(self.amounts.counts[self.amounts.values[row]] > MOST_REPEATS for row in rows):
            return False
        if len(complete) == len(rows) > 1 and self._closes_the_listing(rows):
            return True
        # One row with an empty cell may well equal the two above it, unless it closes the listing.
        return sum(complete) >= (2 if self._closes_the_listing(rows) else LEAST_PARTS)

    def _closes_the_listing(self, rows: list[int]) -> bool:
        return rows[0] == 0 or rows[-1] == self.rows[-1]

    def _layouts_of_totals(self, layouts: list[Layout], found: Matches) -> list[Layout]:
        has_totals = any(self._are_totals(x, found, beside_totals=False) for x in layouts)
        return [x for x in layouts if self._are_totals(x, found, has_totals)]

    def unusual_totals(self) -> tuple[Matches, set[int]]:
        """Return the totals among the unusual rows, and the rows that match without proof."""
        layouts, suspects = list(self.by_layout), set[int]()
        while layouts:
            found = self._matches({row for layout in layouts for row in self.by_layout[layout]})
            suspects |= {
                row
                for row, match in found.items()
                if match.parts > 1
                and len(self.by_layout[self.unusual[row]]) * match.chance < ACCIDENT
            }
            kept = self._layouts_of_totals(layouts, found)
            if len(kept) == len(layouts):
                return found, suspects
            layouts = kept  # the others are claims, which changes the sums
        return {}, suspects

    def _exceeds_its_group(self, row: int, group: list[float]) -> bool:
        amount, layout = self.amounts.values[row], self.unusual[row]
        if len(group) < 2 or amount <= max(group):
            return False
        # In a sorted listing every row exceeds those on one side of it.
        claims_beside = (k for k in (row - 1, row + 1) if k in self.rows and k not in self.unusual)
        if (
            any(self.amounts.values[k] >= amount for k in claims_beside)
            and len(self.by_layout[layout]) == 1
        ):
            return False
        if layout.is_labelled or (
            len(layout.departures) > 1 and amount * NEAR_FACTOR >= sum(group)
        ):
            return True
        # One empty cell says little, unless it recurs or the claims are numbered.
        is_near = amount / NEAR_FACTOR <= sum(group) <= amount * NEAR_FACTOR
        return is_near and (len(self.by_layout[layout]) > 1 or bool(self.layouts.identifying))

    def _larger_than_their_groups(self, rows: list[int], totals: Matches) -> bool:
        """Return whether most of these rows exceed all the claims since the one before them."""
        edges = [-1, *rows, len(self.rows)]
        groups = [
            [self.amounts.values[row] for row in range(start + 1, end) if row not in totals]
            for start, end in zip(edges, edges[1:], strict=False)
        ]
        for beside in (groups[:-1], groups[1:]):
            judged = [pair for pair in zip(rows, beside, strict=True) if len(pair[1]) > 1]
            larger = sum(self._exceeds_its_group(*pair) for pair in judged)
            if larger and larger >= LARGEST_SHARE * len(judged) >= len(rows) / 4:
                return True
        return False

    def unexplained(self, totals: Matches, suspects: set[int]) -> set[int]:
        """Return the rows that look like totals, and that are neither one nor a part of one."""
        is_part = np.zeros(len(self.rows), dtype=bool)
        for match in totals.values():
            is_part[match.rows.start : match.rows.stop] = True
        ends, found = self._ends(set(self.unusual)), set()
        for layout, rows in self.by_layout.items():
            is_like_totals = 2 * sum(row in totals for row in rows) >= len(rows)
            aside = ends if is_like_totals else set()  # these were in no sum
            left = [row for row in rows if row not in totals and (row in aside or not is_part[row])]
            if not left or layout.is_identified:
                continue
            is_rare_word = layout.has_summary_word and len(rows) <= max(len(self.rows) / 4, 1)
            if is_rare_word or is_like_totals or self._larger_than_their_groups(rows, totals):
                found.update(left)
            found.update(row for row in left if row in suspects or (totals and row in ends))
        return found

    def may_match_by_order(self, totals: set[int]) -> bool:
        """Return whether the listing is sorted by amount, with unlabelled totals inside it.

        Sorted round amounts often equal the sum of their neighbours, and subtotals are rarely so
        placed as to keep the order.
        """
        changes = np.diff(self.amounts.array)
        if changes.min() < 0 < changes.max():
            return False
        inner = (self.unusual.get(row) for row in totals - {0, self.rows[-1]})
        return any(not (x and (x.is_labelled or x.has_summary_word)) for x in inner)

    def _complete_totals(self, rows: list[int], least_parts: int) -> Matches:
        running = RunningTotal(Amounts(self.amounts.array), rows)
        return running.totals(self.rows, least_parts=least_parts, complete_only=True)

    def _labelled_near_the_sum(self, rows: list[int]) -> set[int]:
        """Return the first or last row if it has a label of its own and is near the others' sum."""
        if len(rows) <= LEAST_PARTS:
            return set()
        amounts = self.amounts.array[rows]
        place = int(amounts.argmax())
        row, rest = rows[place], amounts.sum() - amounts[place]
        is_near = rest / NEAR_FACTOR <= amounts[place] <= rest * NEAR_FACTOR
        if is_near and place in (0, len(rows) - 1) and not self.layouts.is_identified(row):
            has_text = any(cells[row] != "" for cells in self.layouts.columns.values())
            return {row} if has_text and self.layouts.have_own_labels([row]) else set()
        return set()

    def usual_totals(self, known: Matches) -> Totals:
        """Find the totals that look like claims, among the rows that are not known totals."""
        left = [row for row in self.rows if row not in known]
        # Subtotals stand below or above their claims, and the grand total at either end.
        orders = [rows[k:] + rows[:k] for rows in (left, left[::-1]) for k in (0, 1)]
        readings = [
            (self._complete_totals(rows, least_parts), rows)
            for rows in filter(self.amounts.has_first_total, orders)
            for least_parts in range(LEAST_PARTS, 0, -1)
        ]
        found, rows = max(
            readings, key=lambda x: (x[1][-1] in x[0], _weight(x[0])), default=({}, left)
        )
        if sum(match.parts for match in found.values() if match.parts > 1) < LEAST_PARTS:
            return Totals(set(), self._labelled_near_the_sum(left))
        chance = joint_chance(found.values())
        is_whole, is_accident = rows[-1] in found and chance < 1, chance >= ACCIDENT
        if all(map(self.layouts.is_identified, found)):
            return Totals(set(), set() if is_accident else set(found))
        if is_whole and (not is_accident or self.layouts.have_own_labels(list(found))):
            labelled = self.layouts.sharing_a_word_with(found) - found.keys() - known.keys()
            are_nil_totals = len(found) > 1 and not self.amounts.array[list(labelled)].any()
            return Totals(found.keys() | labelled if are_nil_totals else set(found), set())
        return Totals(set(), set(found) if is_whole or not is_accident else set())


def find_totals(table: Table, column: int, amounts: Array) -> Totals:
    """Return the rows that are totals, and those that may be. Every row has an amount."""
    if len(amounts) < 2:
        return Totals(set(), set())
    listing = _Listing(table, column, amounts)
    matches, suspects = listing.unusual_totals()
    usual = listing.usual_totals(matches)
    sure = usual.sure | matches.keys()
    unclear = usual.unclear | listing.unexplained(matches, suspects)
    if listing.may_match_by_order(sure):
        return Totals(set(), sure | unclear)
    return Totals(sure, unclear - sure)
