"""Completes each scenario's values from `axes` and the defaults, and builds its entries."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ruinkernels import ParameterError
from ruinkernels.core.axes import Axis
from ruinkernels.core.model import Model
from ruinkernels.floats import Array
from sweeps import limits, spelling
from sweeps.errors import InputError, Place, shown
from sweeps.labels import Placed, entries_of, entry_specs, read_entries, with_usable_resamples
from sweeps.notes import BOOTSTRAP
from sweeps.paths import value_at, with_value
from sweeps.ranges import format_number
from sweeps.scenarios.checks import checked_slips
from sweeps.scenarios.given import Column, Given, Path
from sweeps.sweep import SCENARIO, Scenarios, Sweep

ONE_VALUE = "give one value; several go in `axes`, where they cross with the scenarios"


def dotted(path: Path) -> str:
    return ".".join(path)


def _swept_and_set(column: Column, what: str) -> InputError:
    hint = "keep one value in `axes`, or take it out of the scenarios"
    return column.place.error(f"is set by a scenario, and {what} is also swept in `axes`", hint)


def _parsed(axis: Axis, given: Given) -> Array:
    """Return a numeric column's checked values, with NaN where a scenario gives none."""
    values = np.full(len(given.names), math.nan)
    if (column := given.columns.get((axis.name,))) is None:
        return values
    if isinstance(column.cells, np.ndarray):
        return column.cells
    for row, cell in enumerate(column.cells):
        try:
            values[row] = math.nan if cell is None else spelling.parse_number(cell)
        except ValueError as error:
            hint = ONE_VALUE if isinstance(cell, list | dict) else spelling.number_hint(cell)
            raise (given.place_of(row) / axis.name).error(str(error), hint) from None
    try:
        axis.check(values[~np.isnan(values)])
    except ParameterError:
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            with (given.place_of(row) / axis.name).blame():
                axis.check(values[row])
    return values + 0.0


def _stated_numbers(model: Model[Any], given: Given, typed: dict[str, Array]) -> dict[str, Array]:
    """Return each scenario's value of each numeric axis that some scenario sets.

    It is NaN where neither the scenario nor `axes`, whose values are `typed`, has one. A scenario
    that prices in its own way, by `premium` say, replaces the pricing of `axes`.
    """
    names = {path[0] for path in given.columns}
    pricing = next((given.columns[x,] for x in model.one_of if x in names), None)
    if pricing:
        names |= typed.keys() & set(model.one_of)
    axes = [axis for axis in model.axes if axis.name in names and not axis.labelled]
    numbers = {axis.name: _parsed(axis, given) for axis in axes}
    prices = np.sum([~np.isnan(numbers[x]) for x in model.one_of if x in numbers], axis=0)
    hint = "give exactly one of " + ", ".join(model.one_of)
    if np.max(prices) > 1:
        raise given.place_of(int(prices.argmax())).error("sets the premium twice", hint)
    if pricing and prices.min() == 0 and not typed.keys() & set(model.one_of):
        raise given.place_of(int(prices.argmin())).error("does not set the premium", hint)
    for axis in axes:
        values, is_price = numbers[axis.name], axis.name in model.one_of
        lacking = prices == 0 if is_price else np.isnan(values)
        if axis.name in typed:
            if len(typed[axis.name]) > 1:
                column = given.columns.get((axis.name,)) or pricing
                assert column
                raise _swept_and_set(column, f"`{axis.name}`")
            values[lacking] = typed[axis.name][0]
        elif lacking.any() and not (is_price or axis.has_default):
            here = given.place_of(int(lacking.argmax())) / axis.name
            raise here.error("is missing", f"add it here or to `axes`: the {axis.meaning}")
    return {name: values for name, values in numbers.items() if not np.isnan(values).all()}


def _text(value: Any) -> str:
    try:
        return format_number(spelling.parse_number(value))
    except ValueError:
        return "" if value is None else str(value)


def _coordinate(values: list[Any]) -> Array:
    """Return a path's values as numbers if they all are, and else as text."""
    try:
        return np.array([math.nan if x is None else spelling.parse_number(x) for x in values])
    except ValueError:
        return np.array([_text(x)[: limits.LABEL_LENGTH] for x in values])


class _Variants:
    """The entries that the scenarios take on one labelled axis, changed by any paths."""

    def __init__(
        self, axis: Axis, given: Given, listed: dict[str, Placed], specs: dict[Any, Any], seed: int
    ) -> None:
        """`listed` has the entries of `axes`, and `specs` their definitions by their places."""
        self.axis, self.given, self.seed = axis, given, seed
        self.listed, self._specs = listed, specs
        self._entries_of_spec = Counter(placed.place.path for placed in listed.values())
        self._paths = {x: c for x, c in given.columns.items() if x[0] == axis.name and x[1:]}
        self.used: dict[str, Placed] = {}
        self.unused = dict.fromkeys(self.listed)
        self.labels, self.coordinates = self._resolved()

    def _base(self, cell: Any, row: int) -> str:
        """Return the label in `axes` that a scenario names, or the first."""
        if cell is None:
            return next(iter(self.listed))
        here, name = self.given.place_of(row) / self.axis.name, self.axis.name
        if isinstance(cell, list | dict):
            hint = f"name one entry of `axes.{name}`, or change a key of it, as in `{name}.KEY: 1`"
            raise here.error("is not a label", hint)
        if str(cell) in self.listed:
            return str(cell)
        matches = [label for label in self.listed if label.casefold() == str(cell).casefold()]
        if len(matches) == 1:
            return matches[0]
        hint = "choose from " + ", ".join(list(self.listed)[: spelling.NAMED_LABELS])
        raise here.error(f"is {shown(cell)}, which is not a label in `axes.{name}`", hint)

    def _variant(self, base: str, changes: dict[Path, Any], row: int) -> tuple[str, Any]:
        """Enter the entry of one scenario in `used`, and return its label and its definition."""
        placed, here = self.listed[base], self.given.place_of(row) / self.axis.name
        spec = self._specs[placed.place.path]
        self.unused.pop(base, None)
        if BOOTSTRAP in placed.entry.source or any(BOOTSTRAP in path for path in changes):
            hint = f"leave `{self.axis.name}` out of the scenarios, or the `bootstrap` out of it"
            raise here.error("cannot vary by scenario while it is resampled", hint)
        if self._paths and self._entries_of_spec[placed.place.path] > 1:
            raise _swept_and_set(next(iter(self._paths.values())), "a key of its entry")
        label = base
        if changes:
            for path, value in changes.items():
                spec = with_value(spec, path[1:], value, here)
            placed, *others = read_entries(self.axis, spec, here, self.seed).values()
            if others:
                raise here.error("takes several values", ONE_VALUE)
            label += f"({', '.join(f'{dotted(x[1:])}={_text(v)}' for x, v in changes.items())})"
            if len(label) > limits.LABEL_LENGTH or not label.isprintable() or label in self.listed:
                label = f"{base[: limits.LABEL_LENGTH // 2]}(scenario {row + 1})"
        self.used[label] = placed
        if len(self.used) > limits.LABELS:
            cause = f"takes over the limit of {limits.LABELS:,} different entries"
            raise here.error(cause, "use fewer scenarios, or vary numeric axes alone")
        return label, spec

    def _resolved(self) -> tuple[Array, dict[str, Array]]:
        """Return each scenario's label, and its value of each path."""
        named = self.given.columns.get((self.axis.name,))
        columns = [named.cells if named else [None] * len(self.given.names)]
        columns += [column.cells for column in self._paths.values()]
        numbers: dict[str, int] = {}  # of the variants, by the cells that make them
        variants, index = list[tuple[str, Any]](), []
        for row, cells in enumerate(zip(*columns, strict=True)):
            if (key := repr(cells)) not in numbers:
                changes = {
                    x: v for x, v in zip(self._paths, cells[1:], strict=True) if v is not None
                }
                numbers[key] = len(variants)
                variants.append(self._variant(self._base(cells[0], row), changes, row))
            index.append(numbers[key])
        coordinates = {
            dotted(path): _coordinate([value_at(spec, path[1:]) for _, spec in variants])[index]
            for path in self._paths
        }
        return np.array([label for label, _ in variants])[index], coordinates


def with_scenarios(
    sweep: Sweep,
    given: Given,
    placed: dict[str, dict[str, Placed]],
    axes: dict[str, Any],
    places: dict[str, Place],
) -> Sweep:
    """Return the sweep with its entries and scenarios. `placed` has the entries of `axes`."""
    model, slips = sweep.model, list[str]()
    typed = {name: values for name, values in sweep.numbers.items() if name in axes}
    stated = _stated_numbers(model, given, typed)
    varied = {path[0] for path in given.columns}
    if not varied.isdisjoint(model.one_of):
        varied.update(model.one_of)
    labels, paths, placed = {}, dict[str, Array](), dict(placed)
    for name in [name for name in placed if name in varied]:
        axis = model.axis(name)
        specs = {here.path: spec for _, spec, here in entry_specs(axis, axes[name], places[name])}
        variants = _Variants(axis, given, placed[name], specs, sweep.seed)
        placed[name], labels[name] = variants.used, variants.labels
        paths |= variants.coordinates
        if unused := list(variants.unused):
            hint = f"name it in a scenario, as in `{name}: {unused[0]}`, or delete it"
            cause = f"has the entry {shown(unused[0])}, which no scenario uses"
            slips.append(str(places[name].error(cause, hint)))
    crossed = {name: values for name, values in sweep.numbers.items() if name not in varied}
    first = crossed | {name: x[:1] for name, x in stated.items() if not np.isnan(x[0])}
    placed = {name: with_usable_resamples(model, first, placed, name) for name in placed}
    defaults = {axis.name: axis.default for axis in model.axes if axis.default is not None}
    numbers = {k: np.where(np.isnan(x), defaults.get(k, math.nan), x) for k, x in stated.items()}
    sampled = {dotted(path): scale for path, scale in given.sampled.items()}
    sweep = replace(
        sweep,
        entries=entries_of(placed),
        numbers=crossed,
        named=sweep.named - varied | {SCENARIO},
        scenarios=Scenarios(given.names, numbers, labels, paths, sampled),
    )
    return replace(sweep, slips=(*slips, *checked_slips(sweep, given, stated)))
