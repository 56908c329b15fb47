"""Takes the totals and the repeated headers out of a listing, and says which rows those were."""

import re
from typing import Any, NamedTuple

import numpy as np

from sweeps.data.amounts import is_number, loose_column
from sweeps.data.hints import counted
from sweeps.data.listing.totals import find_totals
from sweeps.data.table import Table, text_of
from sweeps.errors import InputError, shown
from sweeps.spelling import folded

NAMED_ROWS = 12  # in the line that says what was read; the cube's note has all their lines
MOST_UNCLEAR_ROWS = 200  # that a refusal names
_RULE = re.compile(r"[-=_]{3,}")


class Skipped(NamedTuple):
    """The rows that were taken out. Each is described by its line number."""

    totals: dict[int, str]
    headers: dict[int, str]
    unclear: dict[int, str]

    @property
    def note(self) -> dict[str, Any]:
        lines = {"skipped_totals": self.totals, "skipped_headers": self.headers}
        return {name: sorted(rows) for name, rows in lines.items() if rows}

    @property
    def remark(self) -> str:
        """Return the words for the end of the line that says what was read."""
        kinds = {"total": self.totals, "repeated header": self.headers}
        return "".join(
            f"; skipped {counted(len(rows), noun)}: {_listed(rows, NAMED_ROWS)}"
            for noun, rows in kinds.items()
            if rows
        )


def _listed(rows: dict[int, str], most: int) -> str:
    texts = [rows[line] for line in sorted(rows)]
    more = f", and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def _described(table: Table, column: int, rows: set[int]) -> dict[int, str]:
    described = {}
    for row in rows:
        cells, line = table.rows[row], table.lines[row]
        labels = [cell for cell in cells if cell != "" and not is_number(cell)]
        words = shown(" ".join(map(text_of, [*labels[:2], cells[column]])))
        described[line] = f"{table.source.line_name(line)} ({words})"
    return described


def _repeated_headers(table: Table, column: int) -> set[int]:
    """Return the rows that repeat the header or a title, or rule a line, as a printout's do."""
    above, name = set(table.preamble), folded(table.name(column)) if table.header else None
    texts = (cell for cell in set(table.fields(column)) if isinstance(cell, str))
    names = {
        cell
        for cell in texts
        if _RULE.fullmatch(cell) or (not cell[:1].isdigit() and folded(cell) == name)
    }
    return {
        index
        for index, row in enumerate(table.rows)
        if column < len(row) and row[column] != "" and (row[column] in names or row in above)
    }


def skip_rows(table: Table, column: int, skipped: Skipped) -> Table:
    """Return the table without its totals and repeated headers, which are added to `skipped`."""
    headers, choice = _repeated_headers(table, column), table.source.keys.totals
    skipped.headers.update(
        {table.lines[k]: table.source.line_name(table.lines[k]) for k in headers}
    )
    if choice != "none":
        amounts = loose_column(table.source, table.fields(column))
        amounts[list(headers)] = np.nan
        listed = table.keep(np.isfinite(amounts).tolist())
        sure, unclear = find_totals(listed, column, amounts[np.isfinite(amounts)])
        if choice == "refuse":
            sure, unclear = set(), sure | unclear
        elif choice is not None:
            sure, unclear = sure | unclear if choice == "skip" else sure, set()
        skipped.totals.update(_described(listed, column, sure))
        skipped.unclear.update(_described(listed, column, unclear))
    return table.keep(
        [line not in skipped.totals and line not in skipped.headers for line in table.lines]
    )


def unclear_rows_error(table: Table, skipped: Skipped) -> InputError:
    """Return the one refusal that names every row that may be a total."""
    rows, as_claims = skipped.unclear, "keep" if skipped.totals else "none"
    cause = (
        f"{counted(len(rows), 'row')} may be a total or a claim: {_listed(rows, MOST_UNCLEAR_ROWS)}"
    )
    hint = (
        f"if they are totals, add `totals: skip`; if they are claims, add `totals: {as_claims}`; "
        "if some are each, delete the totals"
    )
    return table.source.error(cause, hint, min(rows))
