"""The figures of a cell's precision and cost, which are worked out from the cube on request."""

import numpy as np
import xarray as xr

from pipeline.answers.efficiency.timing import Timer
from pipeline.answers.rows import Rows
from pipeline.answers.thinning import thinned
from pipeline.cube.reading import method_kinds
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.floats import Array

FIGURES = {
    "rel_halfwidth": "half the width of the interval or band, over psi",
    "rel_variance": "the variance of one replication, over psi squared",
    "work": "the relative variance times the CPU seconds of one replication of this cell alone",
}
MOST_TIMED = 200  # cells of one set of plots; each takes about 20 ms


def rel_halfwidth(rows: Rows) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray((rows["upper"] - rows["lower"]) / (2 * np.abs(rows["psi"])))


def rel_variance(rows: Rows) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray((rows["stderr"] / rows["psi"]) ** 2 * rows["replications"])


def work(rows: Rows, timer: Timer) -> Array:
    """Return the work of each row. Every row that has a variance is timed."""
    values = rel_variance(rows)
    varies = values > 0
    values[varies] *= timer.each(rows.taken(varies))
    return values


def figure(name: str, rows: Rows, timer: Timer) -> Array:
    """Return one of the `FIGURES` for each row."""
    if name == "work":
        return work(rows, timer)
    return rel_halfwidth(rows) if name == "rel_halfwidth" else rel_variance(rows)


def _between(timed: xr.Variable, dim: str, kept: Array, values: Array) -> xr.Variable:
    """Return times at all `values` of an axis, interpolated in logarithms from the places `kept`.

    Labels have no neighbours, so those that were not kept get NaN.
    """
    place = np.interp(np.arange(len(values)), kept, np.arange(len(kept)))
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    share = place - below
    if values.dtype.kind not in "fi":
        share = np.where(np.isin(np.arange(len(values)), kept), 0, np.nan)
    weight = xr.Variable(dim, share)
    return timed.isel({dim: below}) ** (1 - weight) * timed.isel({dim: above}) ** weight


def _sampled_seconds(cube: xr.Dataset) -> tuple[xr.Variable, bool]:
    """Return the seconds of a replication in each cell, and whether every cell was timed."""
    sizes = {str(dim): size for dim, size in cube["psi"].sizes.items() if dim != METHOD_DIMENSION}
    estimators = sum(kind == "estimator" for kind in method_kinds(cube).values())
    index, _ = thinned(cube, sizes, max(MOST_TIMED // max(estimators, 1), 1))
    sample = cube.isel(index)
    rows, timer = Rows(sample), Timer(cube)
    seconds, left = np.full(len(rows), np.nan), np.flatnonzero(rows["replications"] > 0).tolist()
    points = len(rows) // cube.sizes.get(METHOD_DIMENSION, 1)
    left.sort(key=lambda row: -(row % points))  # point by point, so that no method is left out
    while left and not timer.is_spent:
        row = left.pop()
        seconds[row] = timer.seconds(rows, row)
    timed = xr.Variable(sample["psi"].dims, seconds.reshape(sample["psi"].shape))
    for dim, kept in index.items():
        timed = _between(timed, dim, kept, cube[dim].values)
    return timed, not (estimators and index) and not left


def with_efficiency(cube: xr.Dataset) -> xr.Dataset:
    """Return the cube with the `FIGURES` as further variables, in memory.

    They are NaN where a cell has none: only an estimate has `rel_variance` and `work`. Those of an
    `imprecise` cell may be far too low. Of many or slow cells only some are timed: `work` is then
    interpolated along numeric axes and otherwise NaN, and its attribute `is_complete` is 0.
    """
    rows, psi = Rows(cube), cube["psi"]
    halfwidth = xr.Variable(psi.dims, rel_halfwidth(rows).reshape(psi.shape))
    variance = xr.Variable(psi.dims, rel_variance(rows).reshape(psi.shape))
    seconds, is_complete = _sampled_seconds(cube)
    added = {"rel_halfwidth": halfwidth, "rel_variance": variance, "work": variance * seconds}
    for name, variable in added.items():
        variable.attrs["description"] = FIGURES[name]
    added["work"].attrs["is_complete"] = int(is_complete)
    return cube.assign(added)
