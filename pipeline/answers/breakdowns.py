"""The rows of a model's breakdowns, such as its treaties, from the definition in a cube."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.questions import Line, lines_along
from pipeline.answers.rows import Columns
from pipeline.cube.reading import along_scenarios, axis_names, capital_axis, model_of
from pipeline.cube.stored_plugins import absence_from
from pipeline.execute.threaded import available_cores
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.model import Breakdown, Row
from sweeps import InputError
from sweeps.sweep import SCENARIO


def breakdown_of(cube: xr.Dataset, name: str) -> Breakdown[Any]:
    model = model_of(cube)
    for breakdown in model.breakdowns:
        if breakdown.name == name:
            return breakdown
    cause = f"the {model.name} model has no table `{name.replace('_', ' ')}`"
    raise InputError(cause, "lines and treaties belong to a definition with `model: company`")


def axes_of(cube: xr.Dataset, breakdown: Breakdown[Any]) -> dict[str, str]:
    """Return the cube's axes that the rows depend on, as `axis_names` does."""
    depends = {*breakdown.axes, SCENARIO}
    return {k: name for k, name in axis_names(cube).items() if k.partition(".")[0] in depends}


def _points(cube: xr.Dataset, breakdown: Breakdown[Any]) -> Iterator[Line]:
    """Yield one line of cells for each point of the breakdown's axes, resamples aside."""
    kept = axes_of(cube, breakdown).values()
    first = {
        dim: slice(1) for dim in cube["psi"].dims if dim not in kept or dim == METHOD_DIMENSION
    }
    resamples = {x for labels, _ in bootstrap.resampled_laws(cube).values() for x in labels}
    for line in lines_along(cube.isel(first), capital_axis(model_of(cube))):
        if line.point.get(bootstrap.resampled_axis(cube)) not in resamples:
            yield line


def _rows_at(line: Line, breakdown: Breakdown[Any], psi: float) -> list[Row]:
    if reason := absence_from(line.group, runs_method=False):
        raise InputError(f"this cube {reason}")
    with np.errstate(all="ignore"):
        problem = line.configured.problem_at_zero(line.values)
        return breakdown.compute(problem, line.configured.tolerance, psi)


def breakdown_columns(
    cube: xr.Dataset, breakdown: Breakdown[Any], psi: float = math.nan
) -> Columns:
    """Return the rows at every point of the cube, with that point's values in front; {} if none."""
    names, lines = axes_of(cube, breakdown), list(_points(cube, breakdown))
    with ThreadPoolExecutor(available_cores()) as pool:
        found = list(pool.map(lambda line: _rows_at(line, breakdown, psi), lines))
    listed, rows = along_scenarios(cube), []
    for line, own in zip(lines, found, strict=True):
        point = dict(line.point)
        if listed:
            place = cube[SCENARIO].values.tolist().index(point[SCENARIO])
            point |= {name: cube[name].values[place] for name in listed}
        rows += [{key: point[name] for key, name in names.items()} | row for row in own]
    return {key: np.array([row[key] for row in rows]) for key in (rows[0] if rows else ())}
