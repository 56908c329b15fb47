"""A data file as a table: finds the header under any title rows, and picks rows and columns."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace

from ruinkernels.checks import suggest
from ruinkernels.floats import Array
from sweeps import limits
from sweeps.data.amounts import Cell, is_number, read_column, readings
from sweeps.data.delimited import WHITESPACE, split_text
from sweeps.data.source import Source
from sweeps.data.workbook import workbook_rows
from sweeps.errors import InputError, shown
from sweeps.spelling import folded
from sweeps.text import decode, read_bytes

HEAD_ROWS = 300
Row = tuple[Cell, ...]


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


@dataclass(frozen=True)
class Table:
    """Rows without their trailing empty cells; empty rows are left out."""

    source: Source
    rows: list[Row]
    lines: list[int]
    delimiter: str | None  # None for a workbook
    header: tuple[str, ...] = ()
    preamble: tuple[Row, ...] = ()

    @property
    def width(self) -> int:
        widths = Counter(len(row) for row in self.rows[: 3 * HEAD_ROWS] if any(map(is_number, row)))
        return len(self.header) or max(widths, key=lambda width: (widths[width], width), default=1)

    def name(self, column: int) -> str:
        named = column < len(self.header) and self.header[column]
        return named or str(column + 1)

    def cells(self, column: int) -> list[Cell]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def keep(self, wanted: list[bool]) -> "Table":
        rows = list(itertools.compress(self.rows, wanted))
        return replace(self, rows=rows, lines=list(itertools.compress(self.lines, wanted)))

    def numeric_columns(self) -> list[int]:
        head = replace(self, rows=self.rows[:HEAD_ROWS])
        filled = (
            [cell for cell in head.cells(column) if cell not in ("", ".")]
            for column in range(self.width)
        )
        return [
            k
            for k, cells in enumerate(filled)
            if cells and sum(map(is_number, cells)) >= len(cells) / 2
        ]

    def numbers(self, column: int, percentages: bool = False) -> Array:
        # In a file split by commas, a point does not group thousands.
        return read_column(
            self.source, self.cells(column), self.lines, self.delimiter == ",", percentages
        )

    def column(self, wanted: str, key: str) -> int:
        """By name, or else by number from 1."""
        matches = [k for k, name in enumerate(self.header) if name == wanted.strip()]
        matches = matches or [
            k for k, name in enumerate(self.header) if folded(name) == folded(wanted) != ""
        ]
        if len(matches) > 1:
            numbers = " and ".join(str(k + 1) for k in matches)
            raise self.source.error(
                f"columns {numbers} are all called {shown(wanted)}", f"give `{key}` as a number"
            )
        if matches or (wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= self.width):
            return matches[0] if matches else int(wanted) - 1
        hint = (
            suggest(wanted, [name for name in self.header[:40] if name])
            if self.header
            else "it has no header"
        )
        raise self.source.error(
            f"there is no column {shown(wanted)}",
            f"{hint}; or give `{key}` a number from 1 to {self.width}",
        )

    def under(self, header: int | None, first: int | None = None) -> "Table":
        """The rows below this header row, or without one from `first` on."""
        start = first or 0 if header is None else header + 1
        names = () if header is None else tuple(map(text_of, self.rows[header]))
        rows, lines = self.rows[start:], self.lines[start:]
        if (
            names
            and self.delimiter in (WHITESPACE, "\t")
            and rows
            and all(
                len(row) == len(names) + 1 and text_of(row[0]) == str(k)
                for k, row in enumerate(rows[:HEAD_ROWS], 1)
            )
        ):
            names = ("", *names)  # R leaves its column of row numbers out of the header
        table = Table(self.source, rows, lines, self.delimiter, names, tuple(self.rows[:start]))
        width = table.width
        for row, line in zip(rows, lines, strict=True) if self.delimiter else ():
            # Cells that have slipped sideways would put another number in the column.
            slipped = len(row) > width or (len(row) < width and self.delimiter == WHITESPACE)
            if slipped and any(map(is_number, row)):
                hint = "put quotes around a cell that holds the delimiter, or set `delimiter`"
                raise self.source.error(
                    f"the row has {len(row)} cells, and the table {width} columns", hint, line
                )
        return table

    def headed(self, names: list[str]) -> "Table":
        """Under the row that holds one of these names, or else as the rows' shape suggests."""
        positions = {"", *map(str, range(min(self.width, 1000) + 1))}
        wanted, found = {folded(name) for name in names} - positions, None
        for index, row in enumerate(self.rows[:HEAD_ROWS]):
            # A number, such as a year, names a column only in the table's first full row.
            first = not any(len(earlier) >= len(row) for earlier in self.rows[:index])
            cells = {
                folded(text_of(cell))
                for cell in row
                if not is_number(cell) or (first and not is_number(row[0]))
            }
            if wanted & cells and not text_of(row[0]).endswith(":"):
                found = index  # a title may repeat the name, so the last before the data counts
            elif found is not None:
                full = len(row) >= len(self.rows[found]) > 1 or len(row) == 1 == self.width
                if full and any(map(is_number, row)):
                    break
        return self.under(*self._by_shape()) if found is None else self.under(found)

    def _by_shape(self) -> tuple[int | None, int | None]:
        width, head = self.width, self.rows[:HEAD_ROWS]

        def is_data(index: int) -> bool:
            row = head[index]
            if len(row) < width and not is_number(row[0]) or text_of(row[0]).endswith(":"):
                return False
            # A header may hold numbers, such as years, but has words where the data has none.
            later = head[index + 1 : index + 4]
            words = (k for k, cell in enumerate(row) if cell != "" and not is_number(cell))
            heads = any(later and all(k < len(r) and is_number(r[k]) for r in later) for k in words)
            under_header = (
                index > 0
                and len(head[index - 1]) >= width
                and not any(map(is_number, head[index - 1]))
            )
            mistyped = (
                len(row) == 1
                and sum(c.isdigit() for c in text_of(row[0])) > len(text_of(row[0])) / 2
            )
            return (
                any(map(is_number, row))
                and (under_header or not heads)
                and (len(row) >= width or under_header)
            ) or (mistyped and width == 1)

        first = next(filter(is_data, range(len(head))), None)
        if first is None:
            raise self.source.error(
                "there are no numbers in it", "check the file, and its `delimiter`"
            )
        has_header = first > 0 and len(head[first - 1]) >= min(width, max(width - 1, 2))
        return (first - 1, None) if has_header else (None, first)

    def filtered(self) -> "Table":
        table = self
        for name, wanted in (self.source.keys.where or {}).items():
            cells, number = table.cells(self.column(name, "where")), readings(wanted)[0]
            texts = {cell: text_of(cell) for cell in cells}
            same = {
                cell
                for cell, text in texts.items()
                if text.casefold() == wanted.strip().casefold() or readings(cell)[0] == number
            }
            if not same:
                values = list(dict.fromkeys(texts.values()))
                listing = ", ".join(
                    values if len(values) <= 12 else [*values[:8], "...", values[-1]]
                )
                raise self.source.error(
                    f"no row has {shown(wanted)} under {shown(name)}",
                    f"give `where` one of {listing}",
                )
            table = table.keep([cell in same for cell in cells])
        return table


def read_table(source: Source) -> Table:
    try:
        content = read_bytes(source.path, limits.DATA_BYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{source.path} is an old or an encrypted Excel file", "save it as xlsx or CSV"
            )
        text = (
            None
            if content.startswith(b"PK\x03\x04")
            else decode(content, str(source.path), source.keys.encoding)
        )
    except InputError as error:
        raise (source.place / "file").error(
            f"cannot be used: {error.message}", error.hint
        ) from None
    too_large = source.error(
        f"it passes the limit of {limits.DATA_ROWS:,} rows or {limits.DATA_FIELDS:,} cells",
        "keep only the column and the rows needed",
    )
    if text is not None and (
        text.count("\n") > limits.DATA_ROWS or max(map(text.count, ",;\t|")) > limits.DATA_FIELDS
    ):
        raise too_large
    delimiter, numbered = (
        (None, workbook_rows(source, content)) if text is None else split_text(source, text)
    )
    table, fields = Table(source, [], [], delimiter), 0
    for line, row in numbered:
        if (fields := fields + len(row)) > limits.DATA_FIELDS:
            raise too_large
        while row and row[-1] == "":
            row.pop()
        if row:
            table.rows.append(tuple(row))
            table.lines.append(line)
    if not table.rows:
        raise source.error("it is empty", "check the file")
    return table
