"""Death probabilities from a column of qx, lx or mx."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.amounts import is_number, readings
from sweeps.data.source import LifeKeys, Source
from sweeps.data.table import Table, read_table, text_of
from sweeps.errors import shown
from sweeps.spelling import folded

EXPORT_HEADER = "rowcolumn"  # of the Society of Actuaries
AGE_NAMES = [
    "age",
    "ages",
    "agex",
    "ageyears",
    "attainedage",
    "exactage",
    "x",
    "alter",
    "wiek",
    "edad",
    "idade",
    "eta",
    "leeftijd",
    EXPORT_HEADER,
]
MISSING = ("", ".")


def _one_export(table: Table) -> Table:
    """An export may hold several tables, each after a preamble of its own."""
    source, number = table.source, table.source.keys.table
    headers = [k for k, row in enumerate(table.rows) if folded(row[0]) == EXPORT_HEADER]
    if (number or 0) > max(len(headers), 1) or (len(headers) > 1 and number is None):
        raise source.error(
            f"it holds {max(len(headers), 1)} tables", "give `table:` the number of the one to use"
        )
    header = headers[(number or 1) - 1] if headers else None
    if header is None:
        keys = source.keys
        return table.headed(
            [keys.age_column] if keys.age_column else [*AGE_NAMES, keys.column or ""]
        )
    scalings = [k for k in range(header) if folded(table.rows[k][0]) == "scalingfactor"]
    if scalings and any(readings(cell)[0] != 0 for cell in table.rows[scalings[-1]][1:]):
        raise source.error(
            "the table has a scaling factor", "save its rates unscaled", table.lines[scalings[-1]]
        )
    end = next(
        (k for k in range(header + 1, len(table.rows)) if not is_number(table.rows[k][0])),
        len(table.rows),
    )
    return replace(table, rows=table.rows[:end], lines=table.lines[:end]).under(header)


def _age_of(cell: Any) -> float:
    return readings(text_of(cell).removesuffix("+").strip())[0]


def _age_column(table: Table) -> int | None:
    keys = table.source.keys
    if keys.age_column:
        return table.column(keys.age_column, "age_column")
    named = [k for k, name in enumerate(table.header) if folded(name) in AGE_NAMES]
    if len(named) == 1 or keys.first_age is not None:
        return named[0] if named else None
    # Under a header only a name tells ages from row numbers.
    counting = [
        k
        for k in range(table.width)
        if np.all(np.diff([_age_of(c) for c in table.fields(k)[:20]]) == 1)
    ]
    if not table.header and len(counting) == 1 and table.width > 1:
        return counting[0]
    raise table.source.error(
        "it is not clear which column holds the ages",
        "add `age_column:`, or `first_age:` if there is none",
    )


def _kind_in(name: str) -> str | None:
    match = re.search(r"(?<![a-z])n?([qlmi])[_( ]?[xy](?![a-z])|^([qlm])$", name.casefold())
    return (match[1] or match[2]).replace("i", "l") + "x" if match else None


def _value_column(table: Table, ages: int | None) -> int:
    keys = table.source.keys
    if keys.column is not None:
        return table.column(keys.column, "column")
    used = {ages, *(table.column(name, "where") for name in keys.where or {})}
    candidates = [
        k
        for k in table.numeric_columns()
        if k not in used and folded(table.name(k)) not in ("year", "sex")
    ]
    candidates = [
        k for k in candidates if keys.kind and _kind_in(table.name(k)) == keys.kind
    ] or candidates
    if len(candidates) != 1:
        names = ", ".join(map(table.name, (candidates or range(table.width))[:40]))
        raise table.source.error(
            "it is not clear which column holds the table", f"add `column:` with one of {names}"
        )
    return candidates[0]


def _by_age(table: Table, column: int) -> tuple[Table, int]:
    """The rows in order of age, and the first age."""
    source, ages = table.source, np.array([_age_of(cell) for cell in table.fields(column)])
    if (bad := ~(np.isfinite(ages) & (ages >= 0) & (ages == np.floor(ages)))).any():
        cause = f"{shown(text_of(table.fields(column)[bad.argmax()]))} is not a whole age"
        raise source.error(cause, "give one row for each year of age", table.lines[bad.argmax()])
    order = np.argsort(ages, kind="stable")
    table, ages = (
        replace(table, rows=[table.rows[k] for k in order], lines=[table.lines[k] for k in order]),
        ages[order],
    )
    if (repeats := np.flatnonzero(np.diff(ages) == 0)).size:
        keys = [
            k
            for k in range(table.width)
            if k != column and 1 < len(set(table.fields(k))) <= np.sum(ages == ages[repeats[0]])
        ]
        example = (
            ", ".join(f"{table.name(k)}: {text_of(table.fields(k)[0])}" for k in keys)
            or "COLUMN: VALUE"
        )
        raise source.error(
            f"age {ages[repeats[0]]:g} is repeated",
            f"choose one table, as in `where: {{{example}}}`",
            table.lines[repeats[0] + 1],
        )
    if (gaps := np.flatnonzero(np.diff(ages) > 1)).size:
        raise source.error(
            f"age {ages[gaps[0]] + 1:g} is missing",
            "give every age: nothing is interpolated",
            table.lines[gaps[0] + 1],
        )
    return table, int(ages[0])


def _kind(table: Table, column: int, values: Array) -> str:
    titles = " ".join(text_of(cell) for row in table.preamble[:3] for cell in row).casefold()
    stated = _kind_in(table.name(column))
    stated = stated or (
        "mx"
        if re.search(r"death rates \((period|cohort)|central (death|mortality)", titles)
        else None
    )
    given = table.source.keys.kind
    if given and stated and given != stated:
        raise table.source.error(
            f"column {shown(table.name(column))} holds {stated}, but `kind` is {given}",
            "correct `kind` or `column`",
        )
    falling = len(values) > 1 and values[0] >= 1 and np.all(np.diff(values) <= 0)
    return given or stated or ("lx" if falling else "qx")


def _probabilities(table: Table, kind: str, values: Array) -> Array:
    ceiling = {"qx": 1.0, "lx": np.append(np.inf, values[:-1]), "mx": np.inf}[kind]
    wrong = (values < 0) | (values > ceiling)
    if wrong.any():
        hint = (
            "qx lies from 0 to 1 (not per mille), lx never rises, and mx is not negative; "
            "check `kind` and `column`"
        )
        raise table.source.error(
            f"{values[wrong.argmax()]:g} cannot be {kind} here", hint, table.lines[wrong.argmax()]
        )
    if kind == "lx":
        values = values[: np.count_nonzero(values) + 1]
        return -np.diff(values) / values[:-1]
    return values if kind == "qx" else np.minimum(values / (1 + values / 2), 1)


def read_life_table(source: Source) -> tuple[Array, int, dict[str, Any]]:
    """qx, the first age, and a note of what was read."""
    keys: LifeKeys = source.keys
    table = _one_export(read_table(source)).filtered()
    ages = _age_column(table)
    column, first_age = _value_column(table, ages), keys.first_age or 0
    if column == ages:
        raise source.error(
            f"column {shown(table.name(column))} holds the ages",
            "give `column` the one with the table",
        )
    if ages is not None:
        pairs = zip(table.fields(ages), table.fields(column), strict=True)
        # A row with neither an age nor a value is a footnote.
        table = table.keep([value != "" or not np.isnan(_age_of(age)) for age, value in pairs])
    if all(cell in MISSING for cell in table.fields(column)):
        raise source.error(f"column {shown(table.name(column))} holds no values", "check `column`")
    if ages is not None:
        table, first_age = _by_age(table, ages)
        if keys.first_age not in (None, first_age):
            raise source.error(
                f"its ages start at {first_age}, not {keys.first_age}", "remove `first_age`"
            )
    cells = table.fields(column)
    start = next(k for k, cell in enumerate(cells) if cell not in MISSING)
    end = next((k for k in range(start, len(cells)) if cells[k] in MISSING), len(cells))
    if cells[end : end + 1] == [""] and any(cell not in MISSING for cell in cells[end:]):
        raise source.error(
            f"age {first_age + end} has no value",
            "fill it in: nothing is interpolated",
            table.lines[end],
        )
    table = table.keep([start <= k < end for k in range(len(cells))])
    values = table.numbers(column, percentages=True)
    kind = _kind(table, column, values)
    qx = _probabilities(table, kind, values)
    if ages is not None and text_of(table.rows[-1][ages]).endswith("+") and values[-1] > 0:
        qx = np.append(qx[: len(values) - 1], 1.0)  # an open last age holds all who are left
    if not len(qx):
        raise source.error("it has too few ages", "give at least two values of lx")
    file, name, first_age = source.path.name, table.name(column), first_age + start
    summary = (
        f"read {file}, column {name} as {kind}: {len(values):,} rows, ages {first_age} to "
        f"{first_age + len(qx) - 1}, mean qx {qx.mean():.6g}, largest {qx.max():.6g}"
    )
    read = {"file": file, "column": name, "kind": kind, "rows": len(values), "first_age": first_age}
    return qx, first_age, read | {"summary": summary}
