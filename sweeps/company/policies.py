"""Reads a line's `policies`: lists of ages and benefits, or the columns of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ruinkernels import Mortality
from ruinkernels.floats import Array
from ruinkernels.models.company.book import Policies
from ruinkernels.validation import folded
from sweeps import spelling
from sweeps.data.hints import counted
from sweeps.data.source import FileKeys, Source
from sweeps.data.table import Table, file_content, split_table, text_of
from sweeps.data.where import filtered
from sweeps.errors import Place, shown
from sweeps.mortality import mortality_entry
from sweeps.notes import holding
from sweeps.schema import validated

COLUMNS = ("age", "benefit", "count")
FILE_KEYS = tuple(key for key in FileKeys.model_fields if key != "column")
KEYS = (*COLUMNS, "mortality", "ageing", *FILE_KEYS)
TOTAL_WORDS = {"total", "totals", "subtotal", "grandtotal", "sum", "summe", "gesamt"}


def _listed(value: Any, place: Place) -> Any:
    if isinstance(value, np.ndarray):  # a long list, as a cube stores it
        return value
    if isinstance(value, list):
        return spelling.numbers(value, place)
    try:
        return spelling.parse_number(value)
    except ValueError:
        hint = "give a list of numbers; or `file`, to name one of its columns here"
        raise place.error(f"is {shown(value)}, not a list of numbers", hint) from None


def _refuse_first(table: Table, column: int, faulty: Array, fault: str, hint: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        text = text_of(table.fields(column)[row])
        cause = f"{shown(text) if text else 'the cell'} under {shown(table.name(column))} {fault}"
        raise table.source.error(cause, hint, table.lines[row])


def _numbers(table: Table, key: str, column: int, mortality: Mortality) -> Array:
    """Return a column's numbers, or raise an error at the first line with a fault."""
    empty = np.array([field == "" for field in table.fields(column)])
    _refuse_first(
        table, column, empty, "is empty", "fill it in, or delete the row if it is a total"
    )
    values = table.numbers(column)
    _refuse_first(table, column, values < 0, "is negative", "give 0 or more")
    if key != "benefit":
        _refuse_first(table, column, values % 1 > 0, "is not a whole number", f"round each {key}")
    if key == "age":
        known = mortality.starting_ages
        hint = f"give ages from {known[0]} to {known[-1]}, or a table that has this one"
        _refuse_first(table, column, ~np.isin(values, known), "is off the life table", hint)
    return values


def _from_file(
    given: dict[str, Any], mortality: Mortality, place: Place
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Return the columns by key, and a note of what was read."""
    keys, _ = validated(FileKeys, {key: given[key] for key in FILE_KEYS if key in given}, place)
    names = {key: str(given[key]) for key in COLUMNS if key in given}
    source = Source(keys, place)
    table = split_table(source, content := file_content(source))
    if table.width == 1 and keys.delimiter is None:  # a row such as 40,10 is no decimal number
        table = split_table(source.with_keys(delimiter=","), content)
    table = table.headed([*names.values(), *(keys.where or ())])
    columns = {key: table.column(name, key) for key, name in names.items()}
    if len(set(columns.values())) < len(columns):
        raise place.error("names one column twice", "give each of its keys a column of its own")
    # Each distinct text is judged once, since a long list repeats most of them.
    texts = {cell for row in table.rows for cell in row if isinstance(cell, str)}
    totals = {text for text in texts if text[:1].isalpha() and folded(text) in TOTAL_WORDS}
    whole = table.keep([totals.isdisjoint(row) and row != table.header for row in table.rows])
    kept, left_out = filtered(whole)
    if not kept.rows:
        raise source.error("it has no policies under its header", "add a row for each")
    found = {key: _numbers(kept, key, column, mortality) for key, column in columns.items()}
    lives = found.get("count", np.ones(len(kept.rows)))
    summary = (
        f"read {source.path.name}: {lives.sum():,.0f} insured, "
        f"ages {found['age'].min():g} to {found['age'].max():g}, "
        f"benefits {lives @ found['benefit']:.10g} in all, largest {found['benefit'].max():.10g}"
    )
    if skipped := len(table.rows) - len(whole.rows):
        summary += f"; skipped {counted(skipped, 'row')} of totals or headers"
    note = {"file": source.path.name, "summary": summary + left_out.remark, **left_out.note}
    return found, note


def _truth(value: Any, place: Place) -> bool:
    if isinstance(value, bool):
        return value
    return spelling.choice(value, ["true", "false", "yes", "no"], place, "choice") in (
        "true",
        "yes",
    )


def read_policies(
    spec: Any, place: Place, beside: Mapping[str, Any]
) -> tuple[Policies, dict[str, Any]]:
    """Return the policies and the notes on their files. `beside` has their keys from the line."""
    if isinstance(spec, Policies):
        return spec, {}
    given, places = spelling.keys({**spelling.mapping(spec, place), **beside}, KEYS, place)
    for key in ("age", "benefit", "mortality"):
        if given.get(key) is None:
            raise (place / key).error(
                "is missing", "policies need `age`, `benefit` and `mortality`"
            )
    table = mortality_entry(given["mortality"], places["mortality"])
    mortality, note = table.value, dict[str, Any]()
    assert isinstance(mortality, Mortality)
    if "file" in given:
        columns, note = _from_file(given, mortality, place)
    else:
        for key in given.keys() & FILE_KEYS:
            raise places[key].error("is given without `file`", "add `file`, or leave it out")
        columns = {key: _listed(given[key], places[key]) for key in COLUMNS if key in given}
    ageing = _truth(given["ageing"], places["ageing"]) if "ageing" in given else False
    with place.blame(places):
        policies = Policies(**columns, mortality=mortality, ageing=ageing)
    return policies, holding({"policies": note, "mortality": table.source})
