"""Reads the entries of the `mortality` axis into life tables."""

from collections.abc import Iterator, Sequence
from typing import Any

from ruinkernels import Mortality
from ruinkernels.floats import Array
from ruinkernels.slips import missing_percent_sign
from sweeps import spelling
from sweeps.data.life.read import read_life_table
from sweeps.data.source import LifeKeys, Scale, Source
from sweeps.errors import Place
from sweeps.notes import DOUBTS
from sweeps.schema import Number, Section, Whole, validated
from sweeps.sweep import Entry

FORMS = ("qx", "makeham", "file")
DOUBTFUL_SCALE = 10.0  # warn from here on: `scale: 80` is 8000%, and probably lacks its sign


class Listed(Section):
    qx: Any
    first_age: Whole = 0
    last_age: Whole | None = None
    select: Any = None
    first_select_age: Whole | None = None
    scale: Scale = None


class Force(Section):
    """The force of mortality a + b c^age."""

    a: Number
    b: Number
    c: Number
    last_age: Whole | None = None


class Makeham(Section):
    makeham: Any
    last_age: Whole | None = None
    scale: Scale = None


def _select_rows(rows: Any, place: Place) -> list[list[float]]:
    if not isinstance(rows, list):
        raise place.error("is not a list of rows", "write one for each age: [[0.001, 0.002], ...]")
    return [[] if row == [] else spelling.numbers(row, place / k) for k, row in enumerate(rows)]


def _scaled(table: Mortality, scale: float | None, read: dict[str, Any]) -> Entry:
    """Return an entry for the table with each q times `scale`, capped at 1. A q of 1 stays 1."""
    if scale is None:
        return Entry(table, read)

    def times(qx: Sequence[float] | Array) -> list[float]:
        return [1.0 if q == 1 else min(scale * q, 1.0) for q in qx]

    select = [times(row) for row in table.select] or None
    start = table.first_select_age if select else None
    scaled = Mortality(times(table.qx), table.first_age, select=select, first_select_age=start)
    if read:
        read = read | {"summary": f"{read['summary']}; every q is then scaled to {100 * scale:g}%"}
    if doubts := list(map(str, missing_percent_sign("scale", scale, DOUBTFUL_SCALE))):
        read = read | {DOUBTS: doubts}
    return Entry(scaled, read)


def _listed(spec: Any, place: Place) -> Entry:
    listed, places = validated(Listed, spec, place)
    typed = listed.qx if isinstance(listed.qx, list) else [listed.qx]
    select = None if listed.select is None else _select_rows(listed.select, places["select"])
    qx = [] if select and not typed else spelling.numbers(typed, places["qx"])
    with place.blame(places):
        table = Mortality(
            qx,
            listed.first_age,
            listed.last_age,
            select=select,
            first_select_age=listed.first_select_age,
        )
    return _scaled(table, listed.scale, {})


def _from_file(spec: Any, place: Place) -> Entry:
    keys, places = validated(LifeKeys, spec, place)
    rates, read = read_life_table(Source(keys, place))
    in_file = dict.fromkeys(("qx", "first_age", "select", "first_select_age"), places["file"])
    with place.blame(in_file | places):
        table = Mortality(
            rates.qx,
            rates.first_age,
            keys.last_age,
            select=rates.select,
            first_select_age=rates.first_select_age,
        )
    return _scaled(table, keys.scale, read)


def mortality_entry(spec: Any, place: Place) -> Entry:
    if isinstance(spec, Mortality):
        return Entry(spec)
    forms = [form for key in spelling.mapping(spec, place) if (form := spelling.find(key, FORMS))]
    if not forms:
        spelling.keys(spec, [*FORMS, *LifeKeys.model_fields], place)  # reports a misspelt key
        raise place.error("is not a life table", "give `qx`, `makeham` or `file`")
    if forms[0] == "qx":
        return _listed(spec, place)
    if forms[0] == "makeham":
        outer, places = validated(Makeham, spec, place)
        force, inner = validated(Force, outer.makeham, places["makeham"])
        with place.blame(inner | places):
            last_age = force.last_age if outer.last_age is None else outer.last_age
            table = Mortality.makeham(force.a, force.b, force.c, last_age)
        return _scaled(table, outer.scale, {})
    return _from_file(spec, place)


def mortality_entries(
    label: str, spec: Any, place: Place, seed: int
) -> Iterator[tuple[str, Entry]]:
    yield label, mortality_entry(spec, place)
