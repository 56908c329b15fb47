"""Reads scenarios from a table, one from each row. An empty cell leaves its axis alone."""

from collections.abc import Mapping
from typing import Any

from ruinkernels.core.model import Model
from sweeps import spelling
from sweeps.data.amounts import Field, is_number, read_column
from sweeps.data.source import FileKeys, Source
from sweeps.data.table import HEAD_ROWS, Table, file_content, split_table, text_of
from sweeps.errors import Place
from sweeps.paths import split_path
from sweeps.scenarios.given import Column, Given, add_column, check_count, checked_names, path_of
from sweeps.schema import Section, Text, validated
from sweeps.sweep import SCENARIO, numbered


class TableKeys(Section):
    file: Text
    decimal: Text | None = None
    delimiter: Text | None = None
    encoding: Text | None = None
    sheet: Text | None = None


def names_a_file(data: Any) -> bool:
    if isinstance(data, Mapping):
        return any(spelling.find(key, ["file"]) and isinstance(data[key], str) for key in data)
    return isinstance(data, str)


def _headed(table: Table, model: Model[Any]) -> Table:
    """Return the table under the row that names the most axes, since titles may stand above it."""
    known = [SCENARIO, *(axis.name for axis in model.axes)]
    counts = [
        (sum(bool(spelling.find(split_path(text_of(cell))[0], known)) for cell in row), len(row))
        for row in table.rows[:HEAD_ROWS]
    ]
    table = table.under(counts.index(max(counts)) if max(counts)[0] else 0)
    if not table.rows:
        raise table.source.error("it has no row under its header", "add a row for each scenario")
    return table


def _spell_numbers(table: Table, columns: list[list[Any]]) -> None:
    """Rewrite the numbers in these columns as a definition spells them, whatever their marks.

    A percentage keeps its sign, so that 7% is the same float as in a definition.
    """
    places = [
        (cells, row)
        for cells in columns
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and is_number(cell)
    ]
    texts = [cells[row].replace("%", "").strip() for cells, row in places]
    lines = [table.lines[row] for _, row in places]
    numbers = read_column(table.source, texts, lines, point_is_decimal=table.delimiter == ",")
    for (cells, row), number in zip(places, numbers.tolist(), strict=True):
        cells[row] = f"{number!r}%" if "%" in cells[row] else number


def _label(cell: Field) -> str | None:
    return text_of(cell) or None


def from_file(data: Any, model: Model[Any], place: Place) -> Given:
    keys, _ = validated(TableKeys, {"file": data} if isinstance(data, str) else data, place)
    source = Source(FileKeys(**keys.model_dump()), place)
    table = _headed(split_table(source, file_content(source)), model)
    check_count(len(table.rows), place)

    def at(line: int) -> Place:
        return Place(str(source.path), place.folder, {(): line})

    given = Given(numbered(len(table.rows)), lambda row: at(table.lines[row]))
    names, numeric = None, list[list[Any]]()
    for k in range(max(map(len, [table.header, *table.rows]))):
        key, fields = table.header[k] if k < len(table.header) else "", table.fields(k)
        here = Place(str(source.path), place.folder) / key
        if spelling.find(key, [SCENARIO]) or (not key and k == 0 and any(fields)):
            if key and names == SCENARIO:
                raise here.error("is given twice", "keep one")
            names = key and SCENARIO  # an unnamed first column, as pandas and R write, yields to it
            labels = list(map(_label, fields))
            given.names = checked_names(labels, lambda row: given.place_of(row) / SCENARIO)
        elif key:
            path = path_of(key, model, here)
            cells: list[Any] = [None if field == "" else field for field in fields]
            if len(path) == 1 and model.axis(path[0]).labelled:
                cells = list(map(_label, fields))
            else:
                numeric.append(cells)
            add_column(given, path, Column(cells, here))
        elif any(field != "" for field in fields):
            raise source.error(f"column {k + 1} has no name", "name its axis, or delete it")
    _spell_numbers(table, numeric)
    return given
