"""Splits a text file into rows of fields, and detects its delimiter if none is given."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from sweeps.data.amounts import is_number, readings
from sweeps.data.source import Source
from sweeps.spelling import folded

WHITESPACE = " "  # stands for any run of spaces and tabs
NONE = "\0"  # splits nothing, because decoded text never holds it
_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "whitespace": WHITESPACE,
    "space": WHITESPACE,
    "none": NONE,
    "comma": ",",
    "semicolon": ";",
}
# Detection looks only at the start of a file, so that it takes no longer for a large one.
SAMPLE_LINES = 400
SAMPLE_CHARACTERS = 2_000_000
LINE_CHARACTERS = 100_000  # below the 131,072 of a field at which `csv` gives up
LONE_SHARE = 0.75  # this share of lines must be single numbers; the rest may be notes or typos


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(line: str, delimiter: str) -> list[str]:
    return [field.strip() for field in next(_reader([line[:LINE_CHARACTERS]], delimiter), [])]


def _delimiter_of_lone_numbers(source: Source, header: str | None, data: list[str]) -> str:
    """Return the delimiter for lines that each read as one number.

    `1,250` or `1 250` may still be two columns. Raises `InputError` if neither the header nor the
    definition settles it.
    """
    column = folded(source.keys.column or "")
    for delimiter, word in ((",", "comma"), (WHITESPACE, "whitespace")):
        rows = [_split(line, delimiter) for line in data]
        widths = {len(row) for row in rows}
        if widths == {1} or not all(is_number(field) for row in rows for field in row):
            continue
        if delimiter == "," and source.decimal == ",":
            continue
        if header:
            names = _split(header, delimiter)
            splits_alike = len(names) > 1 and len(names) in widths
            if not splits_alike or folded(header) == column:
                continue
            # A space in a header may be part of one name, unless the user asks for a word of it.
            if delimiter == "," or column in map(folded, names):
                return delimiter
        said_to_be_one_number = source.decimal and column in ("", "1")
        if len(widths) == 1 and not said_to_be_one_number:
            marks = [
                f'`decimal: "{mark}"`'
                for mark, number in zip(".,", readings(data[0].strip('"'))[:2], strict=True)
                if not math.isnan(number)
            ]
            hint = f"for columns add `delimiter: {word}`; for one number add {' or '.join(marks)}"
            raise source.error(f"`{data[0]}` could be one number or several columns", hint)
    return NONE


def _splits_most(lines: list[str], delimiter: str) -> bool:
    return sum(len(_split(line.strip(" "), delimiter)) > 1 for line in lines) > len(lines) / 2


def _is_lone_number(line: str) -> bool:
    has_quoted_field = '",' in line  # without its quotes, "1",250 would pass for one number
    return is_number("".join(_split(line, NONE))) and not has_quoted_field


def _has_commas_only_in_numbers(line: str) -> bool:
    """Return whether spaces split the line and leave each comma in a number, as in `1,5 2,5`."""
    row = _split(line, WHITESPACE)
    are_numbers = all(is_number(field) for field in row if "," in field)
    return len(row) > 1 and are_numbers and not re.search(r"[^\W\d],", line)


def _has_header_with_commas(sample: list[str], body: list[str]) -> bool:
    """Return whether commas split a line of names into as many fields as the rows have.

    Then a row such as `Storm 1,2001` has two columns, and no decimal comma.
    """
    rows = [_split(line, ",") for line in body]
    if any(re.search(r"\d,\d+\s+\d+,\d|^\s*[\d.]+\s+\d+,\d", line) for line in body):
        return False  # spaces separate two numbers
    names = (_split(line, ",") for line in sample if not re.search(r"\d,\d", line))
    widths = {len(row) for row in names if not any(map(is_number, row))}
    return all(len(row) in widths for row in rows)


def _may_be_commas_between_cells(sample: list[str]) -> bool:
    """Return whether lines such as `Unit 1,1200` have no header, and more decimals than cents."""
    are_rows = all(re.search(r"[^\W\d].* [1-9]\d*,\d", line) for line in sample)
    return are_rows and any(re.search(r",\d{3}", line) for line in sample)


def _detect(source: Source, sample: list[str]) -> str:
    """Return the delimiter that the sample lines use.

    Tabs, semicolons and bars are tried first: unlike commas and spaces, no number contains them.
    """
    body = [line for line in sample if re.search("[0-9]", line)] or sample
    body = body[len(body) // 2 :]  # past any title
    for delimiter in "\t;|":
        if _splits_most(body, delimiter):
            return delimiter
    lone = [index for index, line in enumerate(sample) if _is_lone_number(line)]
    # Below rows with commas, a last line such as `,16` is not a one-column table.
    outvoted = len(lone) <= len(body) / 2 and _splits_most(body, ",")
    if lone and not outvoted and len(lone) >= LONE_SHARE * (len(sample) - lone[0]):
        header = sample[lone[0] - 1] if lone[0] > 0 else None
        return _delimiter_of_lone_numbers(source, header, [sample[index].strip() for index in lone])
    decimal_commas = all(map(_has_commas_only_in_numbers, body))
    if _splits_most(body, ",") and (not decimal_commas or _has_header_with_commas(sample, body)):
        return ","
    if decimal_commas and not source.decimal and _may_be_commas_between_cells(sample):
        hint = 'for commas between cells add `delimiter: comma`; for decimal ones `decimal: ","`'
        raise source.error(
            f"`{sample[0].strip()}` could be split at its commas or its spaces", hint
        )
    return WHITESPACE if _splits_most(body, WHITESPACE) else NONE


def _is_prose(line: str) -> bool:
    """Return whether a line is mostly letters, with at most one number, which has no point."""
    cells = (cell.strip(' "') for cell in re.split("[\t;|]|,(?! )", line))
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) > 1 or any("." in number for number in numbers):
        return False
    return sum(map(str.isalpha, line)) > sum(map(str.isdigit, line))


def _above_footnotes(sample: list[str]) -> list[str]:
    """Return the sample without its trailing footnotes, which could outvote a short table's rows.

    If nearly all lines are prose, none is taken for a footnote.
    """
    above = list(itertools.dropwhile(_is_prose, reversed(sample)))[::-1]
    rows = sum(not _is_prose(line) for line in above)
    return above if rows > 1 or rows >= len(sample) - len(above) else sample


def _swallowed_rows(field: str, delimiter: str, width: int) -> bool:
    """Return whether a multi-line field holds what looks like rows of the table."""
    later = (line.split(delimiter) for line in field.split("\n")[1:])
    return any(len(row) >= width and any(is_number(part.strip()) for part in row) for row in later)


def _numbered_rows(source: Source, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = _reader(io.StringIO(text), delimiter)
    line = 1
    try:
        for row in reader:
            # A stray quote swallows the rows after it, up to the next quote.
            spans_lines = reader.line_num > line
            if spans_lines and any(_swallowed_rows(field, delimiter, len(row)) for field in row):
                raise csv.Error("a quote is not closed")
            yield line, [field.strip() for field in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise source.error(f"the row cannot be split: {error}", "check its quotes", line) from None


def split_text(
    source: Source, text: str, footnotes: bool = False
) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    """Return the delimiter, and an iterator of (line number, fields).

    With `footnotes`, trailing prose is ignored when detecting the delimiter.
    """
    delimiter = source.keys.delimiter
    # Excel's sep= line.
    if declared := re.match(r'"?sep=(?P<delimiter>.)"?.*', text, re.IGNORECASE):
        delimiter = delimiter or declared["delimiter"]
        text = text[declared.end() :]
    if delimiter is None:
        filled = (line for line in text[:SAMPLE_CHARACTERS].split("\n") if line.strip())
        sample = list(itertools.islice(filled, SAMPLE_LINES))
        delimiter = _detect(source, _above_footnotes(sample) if footnotes else sample)
    delimiter = _NAMES.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise (source.place / "delimiter").error(
            "is not one character", "give one in quotes, or tab, whitespace or none"
        )
    return delimiter, _numbered_rows(source, text, delimiter)
