"""Takes evenly spread values of a cube's longest axes, to stay within a number of cells."""

import math

import numpy as np
import xarray as xr

from pipeline.cube.reading import method_kinds
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.floats import Array


def evenly(length: int, most: int) -> Array:
    return np.unique(np.rint(np.linspace(0, length - 1, min(length, most))).astype(int))


def left_out(index: dict[str, Array], sizes: dict[str, int]) -> list[str]:
    return [
        f"{len(kept):,} of the {sizes[name]:,} values of {name}" for name, kept in index.items()
    ]


def with_exact(cube: xr.Dataset, places: Array) -> Array:
    """Return these places on the method axis, together with that of `exact`."""
    return np.union1d(places, np.flatnonzero([x == "exact" for x in method_kinds(cube).values()]))


def thinned(
    cube: xr.Dataset, sizes: dict[str, int], most: int
) -> tuple[dict[str, Array], list[str]]:
    """Return the places to keep of each axis that is too long, and a note on each such axis."""
    kept = dict(sizes)
    while (cells := math.prod(kept.values())) > most:
        longest = max(reversed(kept), key=lambda name: kept[name])
        second = max((size for name, size in kept.items() if name != longest), default=1)
        kept[longest] = max(kept[longest] * most // cells, min(second, kept[longest] - 1), 1)
    index = {name: evenly(sizes[name], kept[name]) for name in sizes if kept[name] < sizes[name]}
    if METHOD_DIMENSION in index:
        index[METHOD_DIMENSION] = with_exact(cube, index[METHOD_DIMENSION])
    return index, left_out(index, sizes)
