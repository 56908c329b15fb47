"""Spreads the values of one axis across the columns of a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.answers.rows import Columns, Layout, concatenated
from pipeline.cube.reading import along_scenarios, axis_names
from ruinkernels.floats import Array
from ruinkernels.validation import suggest
from sweeps import InputError, spelling
from sweeps.errors import shown
from sweeps.ranges import format_number
from sweeps.sweep import SCENARIO

if TYPE_CHECKING:
    import xarray as xr

MOST_COLUMNS = 16_000  # an Excel sheet has 16,384, of which the axes take a few


class Source(NamedTuple):
    """What a column of a pivoted table holds."""

    place: int  # on the axis that is spread
    result: str


def pivot_axis(cube: xr.Dataset, word: str, solved: str = "") -> str:
    """Return the axis that `--pivot` names, by its name on the command line."""
    names = axis_names(cube)
    spelled = {name: key for key, name in names.items()} | {key: key for key in names}
    if (found := spelling.find(word, spelled)) is None:
        cause = f"--pivot {shown(word)} is not an axis of this cube"
        raise InputError(cause, suggest(word, [key for key in names if key != solved]))
    if found == solved:
        raise InputError(f"--pivot names `{solved}`, which is solved for", "name another axis")
    if found in along_scenarios(cube):
        raise InputError(f"`{found}` is set by the scenarios", f"write --pivot {SCENARIO}")
    return spelled[found]


def row_axes(cube: xr.Dataset, pivot: str, solved: str = "") -> list[str]:
    """Return the axes that are left to name the rows."""
    spread = along_scenarios(cube) if pivot == SCENARIO else []
    return [key for key in axis_names(cube) if key not in (pivot, solved, *spread)]


def sources(
    axis: str, values: Sequence[str | float], results: Sequence[str], taken: Sequence[str]
) -> dict[str, Source]:
    """Return the source of each column, by a heading that is not among those `taken`."""
    if (count := len(values) * len(results)) > MOST_COLUMNS:
        cause = f"--pivot {axis} would make {count:,} columns"
        raise InputError(cause, f"select some of its values, as with {axis}=A,B")
    is_plain = all(isinstance(value, str) and value not in taken for value in values)
    texts = [x if isinstance(x, str) else format_number(x) for x in values]
    names = texts if is_plain else [f"{axis}={text}" for text in texts]
    return {
        name if len(results) == 1 else f"{name} {result}": Source(place, result)
        for place, name in enumerate(names)
        for result in results
    }


def pivot_layout(cube: xr.Dataset, axes: Sequence[str], spread: dict[str, Source]) -> Layout:
    """Return how a pivoted table prints. One for a paper has no axis that is the same all along."""
    names = axis_names(cube)
    return Layout(
        axes=axes,
        hidden=[key for key in axes if not cube[names[key]].dims],
        constant=[key for key in axes if len(np.unique(cube[names[key]].values)) == 1],
        results={heading: source.result for heading, source in spread.items()},
    )


def blanked(values: Array, is_shown: Array) -> Array:
    """Return the values, empty wherever they are not to be shown."""
    return np.where(is_shown, values, np.nan if values.dtype.kind in "fi" else "")


def pivoted(
    cube: xr.Dataset, slabs: Sequence[Columns], pivot: str, results: Sequence[str], solved: str
) -> tuple[Columns, Layout]:
    """Return rows that are in memory, one for each point, with the axis `pivot` spread."""
    columns = concatenated(slabs)
    axes, values = row_axes(cube, pivot, solved), list(dict.fromkeys(columns[pivot].tolist()))
    lines: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(columns[pivot])):  # as text, since NaN would not equal itself
        lines.setdefault(tuple(str(columns[axis][row]) for axis in axes), []).append(row)
    rows, spread = np.array(list(lines.values())), sources(pivot, values, results, axes)
    table = {axis: columns[axis][rows[:, 0]] for axis in axes}
    table |= {name: columns[result][rows[:, place]] for name, (place, result) in spread.items()}
    return table, pivot_layout(cube, axes, spread)
