"""Times a replication of one cell alone.

The cube's `seconds` cannot tell that. It is a share of a call that may serve many cells, and it
includes whatever tables, imports and pilot runs that call was the first to need.
"""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from pipeline.answers.rows import Rows, words_of
from pipeline.cube.reading import axis_names, model_of
from pipeline.cube.stored_plugins import stored_notes
from pipeline.cube.stored_sweep import stored_sweep
from pipeline.grid import METHOD_DIMENSION, Grid
from pipeline.group import Group
from ruinkernels.compiled.jit import working_time
from ruinkernels.floats import Array
from ruinkernels.sampling.batch import BATCH
from ruinkernels.sampling.blocks import run_block
from sweeps.sweep import SCENARIO, Choice

SIZES = (25, 100, 400, 1600, 6400, BATCH)  # the replications of the trials, in turn
REPEATS = 3  # of a trial; the least time counts, since other processes can only add to it
CLEAR_SECONDS = 0.005  # a trial this long stands well above the clock's noise
LONG_SECONDS = 0.25  # one this long is neither repeated nor enlarged
BUDGET_SECONDS = 4.0  # of the timing for one table or one set of plots

# By a group's key and its numeric values. It grows slowly, as each entry takes milliseconds.
_TIMED: dict[tuple[str, tuple[float, ...]], float] = {}


def replication_seconds(seconds_of: Callable[[int], float]) -> float:
    """Return the seconds of a replication in a full batch, given a way to time any batch.

    Trials grow until the replications outweigh the call's overhead, and the last two are then
    extrapolated.
    """

    def least(size: int, first: float) -> float:
        repeats = REPEATS - 1 if first < LONG_SECONDS else 0
        return min([first, *(seconds_of(size) for _ in range(repeats))])

    seconds_of(SIZES[0])  # this one builds the tables
    smaller, before = 0, 0.0
    for size in SIZES:
        seconds = seconds_of(size)
        is_clear = smaller > 0 and seconds > max(CLEAR_SECONDS, 2 * before)
        if is_clear or seconds > LONG_SECONDS or size == BATCH:
            break
        smaller, before = size, seconds
    seconds = least(size, seconds)
    if size == BATCH or not smaller:
        return seconds / size
    slope = max(seconds - least(smaller, before), 0) / (size - smaller)
    return (seconds + slope * (BATCH - size)) / BATCH


def _timed(group: Group, axes: dict[str, Array]) -> float:
    def seconds_of(size: int) -> float:
        start = working_time()
        tally = run_block(group.method, problem, group.choice.options, group.seed, (0, size))
        if tally.is_empty:
            raise LookupError("the estimator does not apply")
        return working_time() - start

    key = group.key + ",".join(axes), tuple(values.item() for values in axes.values())
    if key not in _TIMED:
        problem = group.problem(axes)
        _TIMED[key] = replication_seconds(seconds_of)
    return _TIMED[key]


class Timer:
    """Times the cells of one cube. `tell` hears how many it has timed, and of how many."""

    def __init__(
        self, cube: xr.Dataset, tell: Callable[[int, int], None] = lambda done, total: None
    ) -> None:
        self.cube, self.model, self.tell, self.count = cube, model_of(cube), tell, 0
        self._grid = lru_cache(maxsize=8)(self._rebuilt)
        self._listed = {
            item["label"]: item
            for item in json.loads(cube.attrs["definition"])["axes"]["method"]
            if not isinstance(item, str)
        }
        self._plugins = stored_notes(cube.attrs)["methods"]
        self._deadline = working_time() + BUDGET_SECONDS

    @property
    def is_spent(self) -> bool:
        """Whether a caller that needs only a sample of the cells should now stop."""
        return working_time() > self._deadline

    def _rebuilt(self, *labels: tuple[str, str]) -> tuple[Grid, dict[str, int]]:
        """Return the grid of one entry of each labelled axis, and the places of its scenarios."""
        grid = Grid(stored_sweep(self.cube, {axis: [label] for axis, label in labels}))
        names = grid.coordinates.get(SCENARIO, np.empty(0)).tolist()
        return grid, {name: place for place, name in enumerate(names)}

    def _choice(self, label: str, chosen: str) -> Choice:
        """Return a label's method, or the estimator that it chose, which spares its pilot run."""
        given = {"name": chosen} if chosen else self._listed.get(label, {"name": label})
        options = {key: value for key, value in given.items() if key not in ("name", "label")}
        method, note = self.model.methods[given["name"]], self._plugins.get(given["name"])
        if note and note["digest"] != method.digest:
            raise LookupError("the plug-in has been edited, so its time would be another's")
        return Choice(method.name, method.resolve_options(options))

    def _afresh(self, point: dict[str, Any], chosen: str) -> float:
        labelled = [axis.name for axis in self.model.axes if axis.labelled and axis.name in point]
        grid, scenarios = self._grid(*((axis, point[axis]) for axis in labelled))
        (group,), choice = grid.groups.values(), self._choice(point[METHOD_DIMENSION], chosen)
        numbers = point | ({SCENARIO: scenarios[point[SCENARIO]]} if scenarios else {})
        axes = {
            name: np.array([numbers.get(name, x[0])], float) for name, x in grid.numbers.items()
        }
        return _timed(*replace(group, choice=choice).resolved(axes))

    def _serves_one_cell(self, label: str) -> bool:
        method = self.model.methods.get(self._listed.get(label, {"name": label})["name"])
        return method is None or not method.inner

    def seconds(self, rows: Rows, row: int) -> float:
        """Return the CPU seconds of one replication of a simulated cell alone, or NaN.

        A cell that cannot be run here, as when its plug-in is absent or edited, has its stored
        time if it shared that with no other cell.
        """
        point = {name: rows[name].item(row) for name in axis_names(self.cube).values()}
        with suppress(Exception):  # a user's estimator may raise anything
            return self._afresh(point, words_of(self.cube)["estimator"][rows["estimator"][row]])
        if self._serves_one_cell(point[METHOD_DIMENSION]):
            return float(rows["seconds"][row] / rows["replications"][row])
        return math.nan

    def each(self, rows: Rows) -> Array:
        """Return `seconds` for all these rows."""
        seconds, total = np.empty(len(rows)), self.count + len(rows)
        for row in range(len(rows)):
            seconds[row] = self.seconds(rows, row)
            self.count += 1
            self.tell(self.count, total)
        return seconds
