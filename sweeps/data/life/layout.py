"""Finds a life table among its titles and footnotes, and names its columns by all header rows."""

import math
import re
from dataclasses import replace

from sweeps.data.amounts import Field, is_number, readings
from sweeps.data.delimited import WHITESPACE
from sweeps.data.life.ages import AGE_NAMES, age_columns, age_of, is_age_name
from sweeps.data.table import HEAD_ROWS, LEVEL_MARK, Row, Table, text_of
from sweeps.spelling import folded

END = "."  # the Human Mortality Database's mark for an age that nobody reached
MISSING = ("", END, "..", "...", "…", ":", "-", "–", "—", "NA", "N/A", "n/a", "#N/A", "NaN")
MOST_LEVELS = 6  # header rows
CALENDAR_YEARS = range(1600, 2300)
_ISSUE_AGE_NAMES = ("issue age", "entry age", "select age", "age at entry", "age at issue")
_EUROSTAT_FLAG = re.compile(r"(?<=[\d:]) [a-z]{1,3}$")


def cell_of(row: Row, column: int) -> Field:
    return row[column] if column < len(row) else ""


def _numbers(row: Row) -> list[float]:
    return [readings(cell).with_point for cell in row if is_number(cell)]


def _with_split_keys(table: Table) -> Table:
    """Split the keys that Eurostat's TSV packs into its first column into separate columns."""
    if table.delimiter != "\t" or not re.fullmatch(r"(\w+,)+\w+\\\w+", text_of(table.rows[0][0])):
        return table
    rows = [
        (
            *text_of(row[0]).partition("\\")[0].split(","),
            *(_EUROSTAT_FLAG.sub("", text_of(cell)) for cell in row[1:]),
        )
        for row in table.rows
    ]
    return replace(table, rows=list(rows))


def _numbers_columns(row: Row, below: Row) -> bool:
    """Return whether the row just numbers the columns, as `1, 2, 3` or `(1), (2), (3)` does."""
    numbers = [abs(number) for number in _numbers(row)]
    if len(row) < 3 or len(numbers) < len(row) or numbers[0] not in (0, 1):
        return False
    counts = all(number == numbers[0] + k for k, number in enumerate(numbers))
    next_age = age_of(cell_of(below, 0))
    return counts and (next_age is None or next_age.start != numbers[0] + 1)


def _is_header_row(row: Row, above: Row, ages: int | None) -> bool:
    """Return whether a row at the top of the data is a further header row.

    `ages` is the column of ages, or None if a row's position gives its age.
    """
    if all(cell in MISSING for cell in row):
        return False
    numbers = _numbers(row)
    if ages is None:
        # Taking a mistyped value for a name would shift every age.
        has_spans = "" in above or len(above) < len(row) or len(set(above)) < len(above)
        return not numbers and has_spans
    label = text_of(cell_of(row, ages))
    if not numbers:
        return not any(map(age_of, row))
    if label == "" or is_age_name(label):
        return all(number.is_integer() for number in numbers)
    return age_of(label) is None and all(number in CALENDAR_YEARS for number in numbers)


def _is_upper_row(row: Row, below: list[Row], width: int) -> bool:
    """Return whether a row above the header names groups of columns, and is not a title."""
    first = text_of(row[0])
    if not 1 < len(row) <= width or first.endswith(":"):
        return False
    lowest = [cell for cell in below[-1] if cell != ""]
    lacks_names = len(set(lowest)) < width and len(below) == 1
    names_ages = is_age_name(first) and (below[0][0] == "" or is_age_name(text_of(below[0][0])))
    return "" in row or names_ages or (lacks_names and len(row) >= width - 1)


def _is_centred(upper: list[str], lower: list[str]) -> bool:
    """Return whether the upper names are centred over their groups, which hides their spans."""
    first = next((k for k, name in enumerate(upper) if name and not is_age_name(name)), 0)
    return any(name and not is_age_name(name) and lower.count(name) > 1 for name in lower[:first])


def _levels(header_rows: list[Row]) -> list[tuple[str, ...]]:
    """Return each column's names. A name in an upper row also covers empty cells to its right."""
    width = max(map(len, header_rows))
    typed = [[" ".join(text_of(cell_of(r, k)).split()) for k in range(width)] for r in header_rows]
    spread = [list(row) for row in typed]
    for depth, row in enumerate(spread[:-1]):
        if _is_centred(typed[depth], typed[depth + 1]):
            continue
        for k in range(1, width):
            starts_group = any(upper[k] for upper in typed[: depth + 1])
            has_name_below = any(lower[k] for lower in typed[depth + 1 :])
            if has_name_below and not starts_group and not is_age_name(row[k - 1]):
                row[k] = row[k - 1]
    return [tuple(dict.fromkeys(filter(None, names))) for names in zip(*spread, strict=True)]


def _without_flags(levels: list[tuple[str, ...]], rows: list[Row]) -> list[tuple[str, ...]]:
    """Return the names, with those removed that a column of flags shares with its values."""
    has_numbers = [any(is_number(cell_of(row, k)) for row in rows) for k in range(len(levels))]
    of_values = {names for names, is_numeric in zip(levels, has_numbers, strict=True) if is_numeric}
    return [
        () if names in of_values and not is_numeric else names
        for names, is_numeric in zip(levels, has_numbers, strict=True)
    ]


def _anchor(table: Table) -> tuple[int, bool]:
    """Return the index of the row below a header row, and whether a known name identified it."""
    keys = table.source.keys
    names = [*AGE_NAMES, *_ISSUE_AGE_NAMES, keys.column or ""]
    header = table.header_by_name([keys.age_column] if keys.age_column else names)
    if header is not None:
        return header + 1, True
    start = table.first_data_row(table.width)
    # A single cell between a header and its rows, such as the table's years, names no column.
    if (
        start > 1
        and len(table.rows[start - 1]) == 1
        and len(table.rows[start - 2]) >= table.width > 2
    ):
        return start - 1, False
    return start, False


def _header_rows(table: Table) -> tuple[list[int], int, bool]:
    """Return the indices of the header rows, the index of the first data row, and a flag.

    The flag is True if the lowest header row was identified by a known name, so that it may be
    enough to name the columns.
    """
    rows, width = table.rows, table.width
    start, by_name = _anchor(table)
    header = []
    if start > 0:
        above = rows[start - 1]
        # A header may lack one name, but a single field above several columns is a title.
        if by_name or len(above) >= (width if width <= 2 else width - 1) or "" in above:
            header = [start - 1]
    top = rows[header[0]] if header else ()
    named_ages = [k for k, cell in enumerate(top) if is_age_name(text_of(cell))]
    ageless = table.source.keys.first_age is not None and not named_ages
    ages = None if ageless else next(iter(named_ages), 0)
    has_places = table.delimiter != WHITESPACE  # with whitespace an empty cell leaves no trace
    anchored = list(header)
    while start < len(rows) - 1 and len(header) < MOST_LEVELS:
        row = rows[start]
        if not (header and not ageless and _numbers_columns(row, rows[start + 1])):
            if not _is_header_row(row, rows[header[-1]] if header else row, ages):
                break
            if len(row) > 1 and (has_places or len(row) == width):
                header.append(start)
        start += 1
    stands_alone = by_name and header == anchored
    while has_places and header and header[0] > 0 and len(header) < MOST_LEVELS:
        below = [rows[k] for k in header]
        if not _is_upper_row(rows[header[0] - 1], below, max(width, *map(len, below))):
            break
        header.insert(0, header[0] - 1)
    return header, start, stands_alone


def _is_footnote(row: Row, ages: int | None, next_age: int | None) -> bool:
    """Return whether a row at the bottom is a footnote.

    `next_age` is the age that would follow the table's last.
    """
    if ages is None:
        return not is_number(row[0]) and not any(is_number(cell) for cell in row[1:])
    label = cell_of(row, ages)
    others = [cell for k, cell in enumerate(row) if k != ages and cell not in MISSING]
    numbers = sum(map(is_number, others))
    if (age := age_of(label)) is None:
        # An age in unrecognised words must be reported, not dropped.
        follows = str(next_age) in re.findall(r"\d+", text_of(label))
        is_full = numbers == len(others) > 1 and label != ""
        return not (numbers and (follows or is_full))
    return age.start != next_age and bool(others) and (not numbers or not is_number(others[0]))


def _without_footnotes(table: Table) -> Table:
    keys = table.source.keys
    named = table.matching(keys.age_column) if keys.age_column else age_columns(table)
    if not named and keys.first_age is None and table.rows and age_of(table.rows[0][0]):
        named = [0]
    ages = named[0] if named else None
    end, next_age = len(table.rows), None
    if ages is not None:
        # Find the last row that has an age, and numbers where the first row has them.
        numeric = [k for k, cell in enumerate(table.rows[0]) if k != ages and is_number(cell)]
        for last in reversed(range(end)):
            row = table.rows[last]
            age = age_of(cell_of(row, ages))
            if age and any(is_number(cell_of(row, k)) for k in numeric):
                next_age = age.start + 1
                break
        else:
            return table
    else:
        last = 0
    while end > last + 1 and _is_footnote(table.rows[end - 1], ages, next_age):
        end -= 1
    return replace(table, rows=table.rows[:end], lines=table.lines[:end])


def with_decimal_mark(table: Table) -> Table:
    """Return the table with its decimal mark set, if its unambiguous cells agree on one.

    For example, beside a column that holds 0.005, the cell 99,500 can be read in only one way.
    """
    if table.source.keys.decimal is not None:
        return table
    marks = set()
    for row in table.rows[:HEAD_ROWS]:
        for with_point, with_comma, _ in map(readings, row):
            if math.isnan(with_point) != math.isnan(with_comma):
                marks.add("," if math.isnan(with_point) else ".")
    if len(marks) != 1:
        return table
    return replace(table, source=table.source.with_keys(decimal=marks.pop()))


def headed(whole: Table) -> Table:
    """Return the data rows under their column names, without titles or footnotes."""
    whole = _with_split_keys(whole)
    header, start, stands_alone = _header_rows(whole)
    header_rows = [whole.rows[k] for k in header]
    levels = _levels(header_rows) if len(header) > 1 else []
    names = tuple(map(text_of, header_rows[-1])) if header else ()
    if levels:
        levels = _without_flags(levels, whole.rows[start : start + HEAD_ROWS])
        own_names = [folded(name) for name in names if name]
        if not (stands_alone and len(set(own_names)) == len(levels)):
            names = tuple(map(LEVEL_MARK.join, levels))
    elif header and whole.has_unnamed_row_numbers(header[0]):
        names = ("", *names)
    elif len(names) > 3 and names[-2] == "":  # so the last column may have unnamed flags too
        past = [cell_of(row, len(names)) for row in whole.rows[start:]]
        names += ("",) * (any(past) and not any(map(is_number, past)))
    # Tables under one another may each repeat the header.
    is_data = [k >= start and row not in header_rows for k, row in enumerate(whole.rows)]
    titles = tuple(whole.rows[: header[0] if header else start])
    table = replace(whole.keep(is_data), header=names, levels=tuple(levels), preamble=titles)
    if not table.rows:
        raise table.source.error("there is nothing under its header", "check the file")
    table = _without_footnotes(table)
    if table.delimiter is not None:
        table.refuse_slipped_rows()
    return with_decimal_mark(table)
