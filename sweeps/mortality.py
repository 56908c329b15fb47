"""The entries of the `mortality` axis."""

from collections.abc import Iterator
from typing import Any

from ruinkernels import Mortality
from sweeps import spelling
from sweeps.data.life_tables import read_life_table
from sweeps.data.source import LifeKeys, Source
from sweeps.errors import Place
from sweeps.schema import Number, Section, Whole, validated
from sweeps.sweep import Entry

FORMS = ("qx", "makeham", "file")


class Listed(Section):
    qx: Any
    first_age: Whole = 0
    last_age: Whole | None = None
    select: Any = None
    first_select_age: Whole | None = None


class Force(Section):
    """The force of mortality a + b c^age."""

    a: Number
    b: Number
    c: Number
    last_age: Whole | None = None


class Makeham(Section):
    makeham: Any
    last_age: Whole | None = None


def _select_rows(rows: Any, place: Place) -> list[list[float]]:
    if not isinstance(rows, list):
        raise place.error("is not a list of rows", "write one for each age: [[0.001, 0.002], ...]")
    return [[] if row == [] else spelling.numbers(row, place / k) for k, row in enumerate(rows)]


def _listed(spec: Any, place: Place) -> Mortality:
    listed, places = validated(Listed, spec, place)
    typed = listed.qx if isinstance(listed.qx, list) else [listed.qx]
    select = None if listed.select is None else _select_rows(listed.select, places["select"])
    qx = [] if select and not typed else spelling.numbers(typed, places["qx"])
    with place.blame(places):
        return Mortality(
            qx,
            listed.first_age,
            listed.last_age,
            select=select,
            first_select_age=listed.first_select_age,
        )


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
    return Entry(table, read)


def _entry(spec: Any, place: Place) -> Entry:
    if isinstance(spec, Mortality):
        return Entry(spec)
    forms = [form for key in spelling.mapping(spec, place) if (form := spelling.find(key, FORMS))]
    if not forms:
        spelling.keys(spec, [*FORMS, *LifeKeys.model_fields], place)  # a misspelling, perhaps
        raise place.error("is not a life table", "give `qx`, `makeham` or `file`")
    if forms[0] == "qx":
        return Entry(_listed(spec, place))
    if forms[0] == "makeham":
        outer, places = validated(Makeham, spec, place)
        force, inner = validated(Force, outer.makeham, places["makeham"])
        with place.blame(inner | places):
            last_age = force.last_age if outer.last_age is None else outer.last_age
            return Entry(Mortality.makeham(force.a, force.b, force.c, last_age))
    return _from_file(spec, place)


def mortality_entries(
    label: str, spec: Any, place: Place, seed: int
) -> Iterator[tuple[str, Entry]]:
    yield label, _entry(spec, place)
