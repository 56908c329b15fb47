"""Aligns stored work with a sweep's axes, whichever axes it was stored with."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.store.records import Part
from ruinkernels.core.cells import Cells
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO


def with_rows(part: Part, rows: Array) -> Part:
    """Return some of the scenarios of a part."""
    axes = part.axes | {SCENARIO: np.arange(len(rows), dtype=float)}
    listed = {name: values[rows] for name, values in part.listed.items()}
    return replace(part, axes=axes, cells=part.cells.taken(rows), listed=listed)


def current(part: Part, revised: Sequence[str], defaults: Mapping[str, float]) -> Part | None:
    """Return the cells of a part that are still valid, or None if there are none.

    If the method has been revised on an axis since the part was stored, only the cells at that
    axis's default are valid.
    """
    outdated = {name for name in revised if part.revised.count(name) != revised.count(name)}
    if outdated & part.listed.keys():
        kept = [part.listed[name] == defaults[name] for name in outdated & part.listed.keys()]
        if not len(rows := np.flatnonzero(np.all(kept, axis=0))):
            return None
        part = with_rows(part, rows)
    if all(np.all(part.axes.get(name, defaults[name]) == defaults[name]) for name in outdated):
        return part
    return aligned(part, [name for name in part.axes if name not in outdated], defaults)


def aligned(part: Part, wanted: Sequence[str], defaults: Mapping[str, float]) -> Part | None:
    """Return the part on exactly the `wanted` axes, in that order, or None if it has no such work.

    An axis that either side lacks is taken to be at its default there. An axis that has no default,
    or that this release does not know, cannot be matched.
    """
    if list(part.axes) == list(wanted):
        return part
    if not set(part.axes).symmetric_difference(wanted) <= defaults.keys():
        return None
    index: list[slice | int] = []
    for name, values in part.axes.items():
        if name in wanted:
            index.append(slice(None))
        elif defaults[name] in values:
            index.append(int(np.argmax(values == defaults[name])))
        else:
            return None
    added = {name: np.array([defaults[name]], float) for name in wanted if name not in part.axes}
    held = {name: values for name, values in part.axes.items() if name in wanted} | added
    order = [list(held).index(name) for name in wanted]

    def moved(name: str) -> Array:
        if part.cells.data[name].ndim == 0:
            return part.cells.data[name]
        kept = part.cells[name][tuple(index)]
        return kept.reshape(kept.shape + (1,) * len(added)).transpose(order)

    axes = {name: held[name] for name in wanted}
    data = {name: moved(name) for name in part.cells.data}
    cells = Cells(tuple(map(len, axes.values())), data, part.cells.reasons)
    return replace(part, axes=axes, cells=cells)
