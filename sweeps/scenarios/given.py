"""Reads the values that a definition gives its scenarios: typed, or as columns, or sampled."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ruinkernels.concepts import hint_for_key
from ruinkernels.core.model import Model
from ruinkernels.floats import Array
from sweeps import limits, spelling
from sweeps.errors import Place, shown
from sweeps.labels import checked_label
from sweeps.paths import split_path
from sweeps.ranges import LOG_DIGITS
from sweeps.schema import Definition, Number, Section, Simulation, Whole, validated
from sweeps.sweep import SCENARIO, numbered

Path = tuple[str, ...]  # an axis, and any keys inside its entry
EXAMPLE = "write one such as `busy: {claim_rate: 260}`"


@dataclass
class Column:
    """The values of one axis or path. None stands where a scenario leaves it alone."""

    cells: Sequence[Any] | Array
    place: Place  # of its first mention


@dataclass
class Given:
    names: Array
    place_of: Callable[[int], Place]  # of a scenario, by its index
    columns: dict[Path, Column] = field(default_factory=dict)
    sampled: dict[Path, str] = field(default_factory=dict)  # the scale of each range


class Interval(Section):
    """The values from which an axis is sampled."""

    start: Number
    stop: Number
    scale: Literal["linear", "log"] = "linear"


class Sample(Section):
    """Scenarios from a scrambled Sobol sequence."""

    count: Whole = Field(ge=1, le=limits.SCENARIOS)
    ranges: Any


def path_of(key: object, model: Model[Any], place: Place) -> Path:
    """Return the path that a key spells, with its axis spelt properly."""
    head, *rest = split_path(key)
    names = [axis.name for axis in model.axes]
    if (name := spelling.find(head, names)) is None:
        shared = spelling.find(head, ["method", *Definition.model_fields, *Simulation.model_fields])
        if shared:
            raise place.error("is the same in all scenarios", "set it outside them")
        hint = f"{hint_for_key(head, names)}\nif it is only a remark, delete it"
        raise place.error(f"is not an axis of the {model.name} model", hint)
    if rest and not model.axis(name).labelled:
        raise place.error(f"is a path, but `{name}` is a number", f"write `{name}` alone")
    if any("/" in key or "\\" in key or not key.isprintable() for key in rest):
        raise place.error("is not a usable path", "write one such as `distribution.cv`")
    return name, *(key.casefold().replace(" ", "_").replace("-", "_") for key in rest)


def add_column(given: Given, path: Path, column: Column) -> None:
    if path in given.columns:
        raise column.place.error("is given twice", "keep one")
    given.columns[path] = column


def checked_names(names: Sequence[Any], place_of: Callable[[int], Place]) -> Array:
    taken: dict[str, None] = {}
    for row, name in enumerate(names):
        is_plain = isinstance(name, str) and name not in taken and name.isprintable()
        if not (is_plain and 0 < len(name) <= limits.LABEL_LENGTH):  # a place is slow to make
            name = checked_label(name, taken, place_of(row))
        taken[name] = None
    return np.array(list(taken))


def check_count(count: int, place: Place) -> None:
    if count > limits.SCENARIOS:
        raise place.error(f"passes the limit of {limits.SCENARIOS:,} scenarios", "split the sweep")


def _from_columns(data: Mapping[Any, list[Any]], model: Model[Any], place: Place) -> Given:
    first, count = next((key, len(cells)) for key, cells in data.items())
    check_count(count, place)
    given = Given(numbered(count), lambda row: place / row)
    for key, cells in data.items():
        here = place / str(key)
        if len(cells) != count or not count:
            cause = f"has {len(cells)} values, and {shown(first)} has {count}"
            raise here.error(cause if count else "is empty", "give one value for each scenario")
        if spelling.find(key, [SCENARIO]):
            given.names = checked_names(cells, here.__truediv__)
        else:
            filled = [None if cell in ("", None) or cell != cell else cell for cell in cells]
            add_column(given, path_of(key, model, here), Column(filled, here))
    return given


def typed(data: Any, model: Model[Any], place: Place) -> Given:
    """Read scenarios by their names, or columns as lists of equal length."""
    if isinstance(data, list):
        raise place.error("is a list", f"give each scenario a name: {EXAMPLE}")
    if not spelling.mapping(data, place):
        raise place.error("is empty", EXAMPLE)
    if all(isinstance(cells, list) for cells in data.values()):
        return _from_columns(data, model, place)
    check_count(len(data), place)
    keys = list(map(str, data))

    def place_of(row: int) -> Place:
        return place / keys[row]

    given = Given(checked_names(list(data), place_of), place_of)
    cells: dict[Path, list[Any]] = {}
    for row, values in enumerate(data.values()):
        for key, value in spelling.mapping({} if values is None else values, place_of(row)).items():
            here = place_of(row) / str(key)
            if (path := path_of(key, model, here)) not in cells:
                cells[path] = [None] * len(keys)
                add_column(given, path, Column(cells[path], here))
            if value is None or cells[path][row] is not None:
                cause = "has no value" if value is None else "is given twice"
                raise here.error(cause, "give it one value, or leave it out")
            cells[path][row] = value
    return given


def _spread(shares: Array, interval: Interval, is_whole: bool) -> Array:
    """Return the values at these shares of the interval. Whole ends get their full share."""
    start, stop = interval.start, interval.stop + is_whole
    if interval.scale == "log":
        values = start * np.exp(shares * math.log(stop / start))
    else:
        values = start + shares * (stop - start)
    if is_whole:
        return np.floor(values)
    return np.array([float(f"{x:.{LOG_DIGITS}g}") for x in values.tolist()])


def sampled(data: Any, model: Model[Any], place: Place, seed: int) -> Given:
    """Return scenarios from a scrambled Sobol sequence. A larger count keeps the earlier ones."""
    from scipy.stats import qmc  # slow to import

    spec, places = validated(Sample, data, place)
    if not (ranges := spelling.mapping(spec.ranges, places["ranges"])):
        raise places["ranges"].error("is empty", "write one such as `rho: {start: 5%, stop: 50%}`")
    paths = [path_of(key, model, places["ranges"] / str(key)) for key in ranges]
    sequence = qmc.Sobol(len(ranges), rng=seed)
    points = sequence.random_base2(math.ceil(math.log2(spec.count)))[: spec.count]
    given = Given(numbered(spec.count), lambda row: places["ranges"])
    for path, (key, ends), shares in zip(paths, ranges.items(), points.T, strict=True):
        here, axis = places["ranges"] / str(key), model.axis(path[0])
        if axis.labelled and len(path) == 1:
            raise here.error("is no number", f"sample a key of its entry, as in `{axis.name}.KEY`")
        interval, inner = validated(Interval, ends, here)
        if interval.stop <= interval.start:
            raise inner["stop"].error("is not above `start`", "swap them, or set it in `axes`")
        if interval.scale == "log" and interval.start <= 0:
            raise here.error("is logarithmic", "give a `start` above 0")
        if not axis.labelled:
            with here.blame():  # a sample never meets its `start`, which may be an open end
                start = np.nextafter(interval.start, math.inf) if axis.above_low else interval.start
                axis.check([interval.start if axis.integer else start, interval.stop])
        add_column(given, path, Column(_spread(shares, interval, axis.integer), here))
        given.sampled[path] = interval.scale
    return given
