"""Counts the cells of a folder's cube that a run's cube will not hold."""

import json
import math

import numpy as np

from pipeline.cube.format import bare_definition, coordinates_of
from pipeline.cube.reading import open_lazily
from pipeline.grid import Grid
from pipeline.store.result_folder import ResultFolder, cube_attributes
from sweeps import InputError
from sweeps.sweep import SCENARIO


def _leaving(grid: Grid, folder: ResultFolder) -> tuple[int, int]:
    """Return the number of the old cube's cells that the new one lacks, and of all its cells."""
    if (stored := cube_attributes(folder.cube)) is None:
        return 0, 0
    sweep, before = grid.sweep, json.loads(stored["definition"])
    labels = {axis: list(entries) for axis, entries in sweep.entries.items()}
    had = before["axes"] | {axis: list(before["axes"].get(axis, ())) for axis in labels}
    is_plain = not (sweep.scenarios or "scenarios" in before)
    if is_plain and had == bare_definition(sweep)["axes"] | labels:
        return 0, 0  # a resumed run need not import xarray
    import xarray as xr

    from pipeline.answers.compare.matching import Match, places_in

    old = open_lazily(folder.cube.address)
    coordinates = {name: tuple(x) for name, x in coordinates_of(grid).items()}
    new = xr.Dataset(None, coordinates, {"model": sweep.model_name})
    total = old["psi"].size
    try:
        # The second cube leads, so that each of the old scenarios looks for its like.
        places = places_in(Match(new, old, strictly=True).shared, "new").values()
    except InputError:
        return total, total
    tied = [x.values for x in places if x.dims == (SCENARIO,)]
    kept = math.prod(x.size for x in places if x.dims != (SCENARIO,))
    return total - kept * (np.unique(tied, axis=1).shape[1] if tied else 1), total


def replacement_notes(grid: Grid, folder: ResultFolder) -> list[str]:
    """Return a line if the run will drop cells from the folder's cube, and that can be read."""
    try:
        leaving, total = _leaving(grid, folder)
    except (InputError, OSError, LookupError, ValueError, TypeError, AttributeError):
        return []
    note = (
        f"the new cube will lack {leaving:,} of the {total:,} cells now in {folder.cube}; "
        "their records are kept, and --out would keep the cube too"
    )
    return [note] if leaving else []
