"""A data file as a table: finds the header under any title rows, and picks rows and columns."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ruinkernels.floats import Array
from sweeps import limits
from sweeps.data.amounts import Field, is_number, read_column
from sweeps.data.delimited import WHITESPACE, split_text
from sweeps.data.hints import as_yaml, choose_from
from sweeps.data.source import LINES_A_SHEET, Source
from sweeps.data.workbook import Workbook
from sweeps.errors import InputError, shown
from sweeps.spelling import folded
from sweeps.text import decode, read_bytes

# The layout is judged from the first rows, so that it takes no longer for a large file.
HEAD_ROWS = 300  # the header must be among these
WIDTH_ROWS = 3 * HEAD_ROWS  # enough for the data to outvote the titles above it
ROWS_UNDER_A_HEADER = 3  # a word names a column if this many rows below it hold numbers
MOST_NUMBERED_COLUMNS = 1000  # a larger number, such as a year, can only be a column's name
LISTED_COLUMNS = 40  # in a hint
LEVEL_MARK = " / "  # between the names that stacked header rows give a column
# The first bytes of each file format.
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx file is a zip archive

Row = tuple[Field, ...]


def text_of(field: Field) -> str:
    return field if isinstance(field, str) else f"{field:.15g}"


def _has_number(row: Row) -> bool:
    return any(map(is_number, row))


def _is_caption(row: Row) -> bool:
    """Return whether the row is a caption above the table, such as `Year:, 2024`."""
    return text_of(row[0]).endswith(":")


def _names_columns(row: Row, later: list[Row]) -> bool:
    """Return whether the row has a word where all the `later` rows have a number."""
    words = (k for k, field in enumerate(row) if field != "" and not is_number(field))
    return bool(later) and any(
        all(k < len(below) and is_number(below[k]) for below in later) for k in words
    )


def _is_data(head: list[Row], index: int, width: int) -> bool:
    """Return whether this row holds data, and is neither a title nor a header."""
    row = head[index]
    is_full = len(row) >= width
    if _is_caption(row) or not (is_full or is_number(row[0])):
        return False
    if len(row) == 1 and width == 1:
        # Mostly digits: a mistyped first amount must be reported, and not taken for a header.
        text = text_of(row[0])
        if sum(c.isdigit() for c in text) > len(text) / 2:
            return True
    if not _has_number(row):
        return False
    under_a_header = (
        index > 0 and len(head[index - 1]) >= width and not _has_number(head[index - 1])
    )
    if under_a_header:
        return True
    # A header may hold numbers, such as years, but has words where the data has none.
    return is_full and not _names_columns(row, head[index + 1 : index + 1 + ROWS_UNDER_A_HEADER])


def _alphanumeric(name: str) -> str:
    """Return only a name's letters and digits, keeping their case."""
    return "".join(filter(str.isalnum, name))


def _spellings(levels: tuple[str, ...]) -> list[str]:
    """Return the names of a column under stacked headers: any of its levels, in either order.

    A level such as `Probability [q(x)]` also goes by the symbol in its brackets.
    """
    symbols = tuple(re.sub(r".*\[(.+)\]$", r"\1", level) for level in levels)
    counts = range(1, len(levels) + 1)
    parts = [
        part
        for names in {levels, symbols}
        for count in counts
        for part in itertools.combinations(names, count)
    ]
    return [LEVEL_MARK.join(order) for part in parts for order in (part, part[::-1])]


@dataclass(frozen=True)
class Table:
    """The rows of a data file, without empty rows or trailing empty fields."""

    source: Source
    rows: list[Row]
    lines: list[int]  # of each row in the file, for messages
    delimiter: str | None  # None for a workbook
    header: tuple[str, ...] = ()
    preamble: tuple[Row, ...] = ()  # the rows above the data, the header included
    levels: tuple[tuple[str, ...], ...] = ()  # under stacked header rows, all names of each column

    @property
    def width(self) -> int:
        """The number of columns: the header's, or else the commonest among rows with numbers."""
        if self.header:
            return len(self.header)
        widths = Counter(len(row) for row in self.rows[:WIDTH_ROWS] if _has_number(row))
        return max(widths, key=lambda width: (widths[width], width), default=1)

    def name(self, column: int) -> str:
        """Return a column's name from the header, or else its number counted from 1."""
        if column < len(self.header) and self.header[column]:
            return self.header[column]
        return str(column + 1)

    def fields(self, column: int) -> list[Field]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def keep(self, wanted: list[bool]) -> "Table":
        rows = list(itertools.compress(self.rows, wanted))
        return replace(self, rows=rows, lines=list(itertools.compress(self.lines, wanted)))

    def numeric_columns(self) -> list[int]:
        """Return the columns in which at least half the values are numbers. "." counts as empty."""
        head = replace(self, rows=self.rows[:HEAD_ROWS])
        columns = []
        for column in range(self.width):
            filled = [field for field in head.fields(column) if field not in ("", ".")]
            if filled and sum(map(is_number, filled)) >= len(filled) / 2:
                columns.append(column)
        return columns

    def numbers(self, column: int, rates: bool = False) -> Array:
        return read_column(
            self.source,
            self.fields(column),
            self.lines,
            point_is_decimal=self.delimiter == ",",  # in such a file no point groups thousands
            rates=rates,
        )

    def names(self, column: int) -> tuple[str, ...]:
        """Return what each header row calls the column, from the top down."""
        if self.levels:
            return self.levels[column]
        return tuple(filter(None, self.header[column : column + 1]))

    def called(self, wanted: str) -> list[int]:
        """Return the columns with this name.

        An exact match is preferred, then one that ignores punctuation, and then one that ignores
        case too.
        """
        wanted = wanted.strip()
        whole_names = [[name] for name in self.header]
        part_names = [_spellings(levels) for levels in self.levels]
        spellings: tuple[Callable[[str], str], ...] = (str, _alphanumeric, folded)
        for spelt in spellings:
            for names in (whole_names, part_names):
                matches = [k for k, own in enumerate(names) if spelt(wanted) in map(spelt, own)]
                if matches and spelt(wanted):
                    return matches
        return []

    def matching(self, wanted: str) -> list[int]:
        """Return the columns that `wanted` refers to, by name or else by number counted from 1."""
        # The length is tested first because `int` refuses thousands of digits.
        is_place = wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= self.width
        if is_place and wanted not in map(folded, self.header):
            return [int(wanted) - 1]
        return self.called(wanted)

    def reference(self, column: int) -> str:
        """Return how a definition can refer to the column, as YAML."""
        name = self.name(column)
        return as_yaml(name) if self.matching(name) == [column] else str(column + 1)

    def column(
        self, wanted: str, key: str, usable: Callable[[Sequence[int]], list[int]] = list
    ) -> int:
        """Return the one column that `wanted` refers to.

        Otherwise raise an error that names `key`, and suggests the columns that `usable` selects.
        """
        matches = self.matching(wanted)
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(k + 1) for k in matches)
            cause = f"columns {numbers} are all called {shown(wanted)}"
        else:
            cause = f"there is no column {shown(wanted)}"
            cause += "" if self.header else ": it has no header"
        offered = usable(matches) or usable(range(self.width))
        references = [self.reference(k) for k in offered[:LISTED_COLUMNS]]
        raise self.source.error(cause, choose_from(key, references, None if matches else wanted))

    def under(self, header: int) -> "Table":
        """Return the table of the rows below row `header`, which names their columns."""
        names = tuple(map(text_of, self.rows[header]))
        if self.has_unnamed_row_numbers(header):
            names = ("", *names)
        return self._from_row(header + 1, names)

    def has_unnamed_row_numbers(self, header: int) -> bool:
        """Return whether the rows start with numbers that the header omits, as R writes them."""
        below = self.rows[header + 1 : header + 1 + HEAD_ROWS]
        if self.delimiter not in (WHITESPACE, "\t") or not below:
            return False
        return all(
            len(row) == len(self.rows[header]) + 1 and text_of(row[0]) == str(number)
            for number, row in enumerate(below, 1)
        )

    def _from_row(self, start: int, names: tuple[str, ...] = ()) -> "Table":
        table = replace(
            self,
            rows=self.rows[start:],
            lines=self.lines[start:],
            header=names,
            preamble=tuple(self.rows[:start]),
        )
        if self.delimiter is not None:
            table.refuse_slipped_rows()
        return table

    def refuse_slipped_rows(self) -> None:
        """Reject a row with the wrong number of fields, which would shift values across columns."""
        width = self.width
        for row, line in zip(self.rows, self.lines, strict=True):
            # With whitespace an empty field leaves no trace, so a short row is suspect too.
            slipped = len(row) > width or (len(row) < width and self.delimiter == WHITESPACE)
            if slipped and _has_number(row):
                hint = "put quotes around a cell that holds the delimiter, or set `delimiter`"
                raise self.source.error(
                    f"the row has {len(row)} cells, and the table {width} columns", hint, line
                )

    def headed(self, names: list[str]) -> "Table":
        """Return the table below its header: a row with one of these names, or else a guess."""
        header = self.header_by_name(names)
        if header is not None:
            return self.under(header)
        width = self.width
        first = self.first_data_row(width)
        # A header may lack one name, but a single field above several columns is a title.
        least_names = width if width <= 2 else width - 1
        if first > 0 and len(self.rows[first - 1]) >= least_names:
            return self.under(first - 1)
        return self._from_row(first)

    def header_by_name(self, names: list[str]) -> int | None:
        """Return the index of the last row above the data that holds one of the names, or None.

        The last is taken because a title may hold the name too.
        """
        width = self.width
        column_numbers = map(str, range(min(width, MOST_NUMBERED_COLUMNS) + 1))
        wanted = {folded(name) for name in names} - {"", *column_numbers}
        found = None
        for index, row in enumerate(self.rows[:HEAD_ROWS]):
            # A number, such as a year, names a column only in the table's first full row.
            widest_yet = all(len(earlier) < len(row) for earlier in self.rows[:index])
            numbers_are_names = widest_yet and not is_number(row[0])
            held = {
                folded(text_of(field)) for field in row if numbers_are_names or not is_number(field)
            }
            if wanted & held and not _is_caption(row):
                found = index
            elif found is not None:
                fills_header = len(row) >= len(self.rows[found]) > 1
                fills_only_column = len(row) == 1 and width == 1
                if (fills_header or fills_only_column) and _has_number(row):
                    break
        return found

    def first_data_row(self, width: int) -> int:
        head = self.rows[:HEAD_ROWS]
        for index in range(len(head)):
            if _is_data(head, index, width):
                return index
        raise self.source.error("there are no numbers in it", "check the file, and its `delimiter`")


def _unusable(source: Source, error: InputError) -> InputError:
    return (source.place / "file").error(f"cannot be used: {error.message}", error.hint)


def file_content(source: Source) -> bytes:
    try:
        content = read_bytes(source.path, limits.DATA_BYTES)
    except InputError as error:
        raise _unusable(source, error) from None
    if content.startswith(OLD_EXCEL_SIGNATURE):
        cause = f"{source.path} is an old or an encrypted Excel file"
        raise _unusable(source, InputError(cause, "save it as xlsx or CSV"))
    return content


def file_text(source: Source, content: bytes, declared_encoding: str | None = None) -> str:
    try:
        return decode(content, str(source.path), source.keys.encoding or declared_encoding)
    except InputError as error:
        raise _unusable(source, error) from None


def too_large(source: Source) -> InputError:
    return source.error(
        f"it passes the limit of {limits.DATA_ROWS:,} rows or {limits.DATA_FIELDS:,} cells",
        "keep only the column and the rows needed",
    )


def _collect(
    source: Source, numbered_rows: Iterable[tuple[int, Sequence[Field]]], delimiter: str | None
) -> Table:
    table = Table(source, rows=[], lines=[], delimiter=delimiter)
    field_count = 0
    for line, row in numbered_rows:
        end = len(row)
        field_count += end
        if field_count > limits.DATA_FIELDS:
            raise too_large(source)
        while end and row[end - 1] == "":
            end -= 1
        if end:
            table.rows.append(tuple(row[:end]))
            table.lines.append(line)
    return table


def sheet_tables(source: Source, content: bytes) -> tuple[list[Table], bool]:
    """Return every row of each sheet that is asked for, and whether `sheet: all` asked for them."""
    book = Workbook(source, content)
    names, is_all = book.chosen_sheets()
    if len(names) == 1 and not is_all:
        return [_collect(source, book.rows(names[0]), delimiter=None)], False
    tables = []
    for index, name in enumerate(names):
        rows = ((index * LINES_A_SHEET + line, row) for line, row in book.rows(name))
        own = replace(source, sheets=tuple(names), sheet=index)
        tables.append(_collect(own, rows, delimiter=None))
    return tables, is_all


def _text_table(source: Source, content: bytes, footnotes: bool) -> Table:
    text = file_text(source, content)
    most_delimiters = max(map(text.count, ",;\t|"))
    if text.count("\n") > limits.DATA_ROWS or most_delimiters > limits.DATA_FIELDS:
        raise too_large(source)
    delimiter, numbered_rows = split_text(source, text, footnotes)
    return _collect(source, numbered_rows, delimiter)


def split_table(source: Source, content: bytes, footnotes: bool = False) -> Table:
    """Return every row of the file, titles included. `Table.headed` then finds the header."""
    if content.startswith(ZIP_SIGNATURE):
        book = Workbook(source, content)
        table = _collect(source, book.rows(book.one_sheet()), delimiter=None)
    else:
        table = _text_table(source, content, footnotes)
    if not table.rows:
        raise source.error("it is empty", "check the file")
    return table
