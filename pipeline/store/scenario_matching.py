"""Matches stored work to a sweep by its values, where either of the two has scenarios."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.store.alignment import aligned, with_rows
from pipeline.store.records import Part
from ruinkernels.core.cells import Cells
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO, alike_rows


def _row_keys(columns: list[Array]) -> Array:
    """Return each row as one string of bytes, which can be sorted and searched for."""
    table = np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float)
    table[np.isnan(table)] = math.nan  # NaN has several patterns of bits
    return table.view(f"S{table.itemsize * len(columns)}").ravel()


@dataclass(frozen=True)
class Wanted:
    """The scenarios of a region. Each array has a value for each."""

    places: Array
    choices: Array  # of entries
    numbers: dict[str, Array]

    @cached_property
    def distinct(self) -> dict[str, Array]:
        return {name: np.unique(values) for name, values in self.numbers.items()}

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        keys = _row_keys([self.choices, *self.numbers.values()])
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def find(self, choice: int, columns: list[Array]) -> tuple[Array, Array]:
        """Return the scenarios that have one of these rows of values, in order, and that row."""
        (keys, order), sought = self._sorted, _row_keys([np.array([choice]), *columns])
        sought, sources = np.unique(sought, return_index=True)
        first = np.searchsorted(keys, sought)
        counts = np.searchsorted(keys, sought, side="right") - first  # scenarios may be equal
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        rows = order[np.repeat(first, counts) + within]
        ascending = np.argsort(rows)
        return rows[ascending], np.repeat(sources, counts)[ascending]


def _is_among(values: Array, ascending: Array) -> Array:
    return ascending[np.minimum(np.searchsorted(ascending, values), len(ascending) - 1)] == values


def _as_scenarios(part: Part) -> Part:
    """Return a product as the work of one scenario that sets nothing."""
    if SCENARIO in part.axes:
        return part
    data = {name: part.cells[name][None] if x.ndim else x for name, x in part.cells.data.items()}
    cells = Cells((1, *part.cells.shape), data, part.cells.reasons)
    return replace(part, axes={SCENARIO: np.zeros(1)} | part.axes, cells=cells)


def _unlisted(part: Part, wanted: Mapping[str, Array]) -> Iterator[Part]:
    """Yield a part for each combination of `wanted` values that a part's scenarios hold.

    In each, those axes are no longer listed, but crossed with their one value.
    """
    if not wanted:
        yield part
        return
    is_wanted = [_is_among(part.listed[name], values) for name, values in wanted.items()]
    if not len(kept := np.flatnonzero(np.all(is_wanted, axis=0))):
        return
    for rows in alike_rows([part.listed[name][kept] for name in wanted], len(kept)):
        some = with_rows(part, kept[rows])
        axes = some.axes | {name: some.listed.pop(name)[:1] for name in wanted}
        shape = tuple(map(len, axes.values()))
        data = {k: x.reshape(shape) if x.ndim else x for k, x in some.cells.data.items()}
        yield replace(some, axes=axes, cells=Cells(shape, data, some.cells.reasons))


def _on_scenarios(
    part: Part, wanted: Wanted, choice: int, defaults: Mapping[str, float]
) -> Part | None:
    """Return a part's cells for the wanted scenarios, with their places along `scenario`."""
    crossed = [name for name in part.axes if name in wanted.numbers]
    held = [np.flatnonzero(_is_among(part.axes[x], wanted.distinct[x])) for x in crossed]
    mesh = np.meshgrid(np.arange(len(part.axes[SCENARIO])), *held, indexing="ij")
    rows, *places = (each.ravel() for each in mesh)
    if not len(rows):
        return None
    values = {name: listed[rows] for name, listed in part.listed.items()}
    values |= {name: part.axes[name][own] for name, own in zip(crossed, places, strict=True)}
    columns = [values.get(x, np.full(len(rows), defaults.get(x, math.nan))) for x in wanted.numbers]
    found, sources = wanted.find(choice, columns)
    if not len(found):
        return None
    rest = {name: x for name, x in part.axes.items() if name not in (SCENARIO, *crossed)}
    order = [list(part.axes).index(name) for name in (SCENARIO, *crossed, *rest)]
    index = tuple(each[sources] for each in (rows, *places))
    cells, axes = part.cells, {SCENARIO: wanted.places[found]} | rest
    data = {k: cells[k].transpose(order)[index] if x.ndim else x for k, x in cells.data.items()}
    shape = tuple(map(len, axes.values()))
    return replace(part, axes=axes, cells=Cells(shape, data, cells.reasons), listed={})


def matched(
    part: Part,
    numbers: Mapping[str, Array],
    defaults: Mapping[str, float],
    wanted: Wanted | None,
    choice: int,
) -> Iterator[Part]:
    """Yield a part's work as products over the axes of `numbers`, which a region crosses."""
    part, to_cross = _as_scenarios(part), {}
    for name in part.listed:
        if not (wanted and name in wanted.numbers):
            to_cross[name] = numbers.get(name, np.array([defaults.get(name, math.nan)]))
    for some in _unlisted(part, to_cross):
        found: Part | None = some
        if wanted:
            found = _on_scenarios(some, wanted, choice, defaults)
        # Without scenarios, any that are left are equal, and the first stands for them.
        if found and (usable := aligned(found, list(numbers), {SCENARIO: 0.0, **defaults})):
            yield usable
