"""Stored work on today's axes, whichever axes the definition or the release that stored it had."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.store.records import Part
from ruinkernels.core.cells import Cells
from ruinkernels.floats import Array


def current(part: Part, revised: Sequence[str], defaults: Mapping[str, float]) -> Part | None:
    """The part, cut to the default of each axis on which the method has been revised since."""
    outdated = {name for name in revised if part.revised.count(name) != revised.count(name)}
    if all(np.all(part.axes.get(name, defaults[name]) == defaults[name]) for name in outdated):
        return part
    return aligned(part, [name for name in part.axes if name not in outdated], defaults)


def aligned(part: Part, wanted: Sequence[str], defaults: Mapping[str, float]) -> Part | None:
    """The part with just the `wanted` axes, in that order; None if it holds no work on them.

    An axis that either side lacks is at its default there. One with no default, or one that this
    release does not know, cannot be matched.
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
