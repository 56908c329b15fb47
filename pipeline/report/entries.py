"""What the report says of the laws, and the figure of paths. Both need the stored laws rebuilt."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.texts import (
    amount_text,
    chance_text,
    number_text,
    settings_text,
    shortened,
    tick_text,
)
from pipeline.cube.format import STORED
from pipeline.cube.reading import model_of
from pipeline.cube.stored_sweep import stored_sweep
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt, Point
from ruinkernels import Law, ParameterError
from ruinkernels.core.paths import SurplusPath
from sweeps import InputError, Sweep
from sweeps.sweep import SCENARIO

LISTED_VALUES, PARAMETER_CHARACTERS = 6, 320
PATHS, TELLING_PSI = 20, 0.3  # near this psi, some paths are ruined and some survive
STRETCHES = 150  # of a long path, each is drawn by its first, lowest and highest points


def _labels(cube: xr.Dataset, axis: str) -> list[str]:
    return list(dict.fromkeys(np.atleast_1d(cube[axis].values).tolist()))


def _with_few_scenarios(cube: xr.Dataset, excerpt: Excerpt, most: int) -> xr.Dataset:
    """Return the cube with only the scenarios of the paths and of the first labels.

    Its definition is cut likewise, since a million scenarios are slow to rebuild.
    """
    definition, model = json.loads(cube.attrs["definition"]), model_of(cube)
    axes = [name for name in definition["scenarios"] if name != SCENARIO]
    labelled = [name for name in axes if model.axis(name).labelled]
    rows = [0]
    if cell := _telling_cell(excerpt):
        rows.append(cube.indexes[SCENARIO].get_loc(cell[0][SCENARIO]))
    for axis in labelled:
        rows += sorted(np.unique(cube[axis].values, return_index=True)[1])[:most]
    few = cube.isel({SCENARIO: np.unique(rows)})
    definition["scenarios"] = {
        name: ["" if x != x else str(x) for x in few[name].values.tolist()]
        for name in (SCENARIO, *axes)
    }
    for axis in labelled:
        definition["axes"][axis] = {x: definition["axes"][axis][x] for x in _labels(few, axis)}
    return few.assign_attrs(definition=json.dumps(definition))


def shown_sweep(cube: xr.Dataset, excerpt: Excerpt, most: int) -> Sweep | None:
    """Return the stored sweep, cut to the first labels of each axis and those of the figures.

    Return None if a law is of a family that only its author's script knows.
    """
    if SCENARIO in cube.dims:
        cube = _with_few_scenarios(cube, excerpt, most)
    axes = [a.name for a in model_of(cube).axes if a.labelled and a.name in excerpt.data.dims]
    labels = {axis: [*_labels(cube, axis)[:most], *excerpt.data[axis].values] for axis in axes}
    try:
        return stored_sweep(cube, labels)
    except InputError:
        return None


def _described(value: Any) -> str:
    if isinstance(value, dict) and list(value) == [STORED]:
        return "(stored in the cube)"
    if isinstance(value, dict):
        inner = ", ".join(f"{k}\xa0{_described(x)}" for k, x in value.items() if k != "family")
        return f"{value.get('family', '')}({inner})"
    if not isinstance(value, list):
        return number_text(float(f"{value:.6g}")) if isinstance(value, float) else str(value)
    if len(value) > LISTED_VALUES:
        return f"({len(value):,} of them)"
    return f"[{', '.join(map(_described, value))}]"


def _moments(law: Any) -> tuple[str, str]:
    if not isinstance(law, Law):
        return "", ""
    if math.isinf(law.moment(2)):
        return amount_text(law.m1), "∞"
    return amount_text(law.m1), f"{math.sqrt(max(round(law.moment(2) / law.m1**2 - 1, 12), 0)):.3g}"


class EntryRow(NamedTuple):
    label: str
    family: str
    parameters: str
    mean: str
    cv: str


def _members(label: str, entry: dict[str, Any]) -> dict[str, Any]:
    """Return the named parts of an entry that has nothing else, or the entry itself."""
    if entry and all(isinstance(x, dict) and STORED not in x for x in entry.values()):
        return {f"{label}: {name}": part for name, part in entry.items()}
    return {label: entry}


def entry_rows(cube: xr.Dataset, sweep: Sweep | None, most: int) -> dict[str, list[EntryRow]]:
    """Return a row for each of the first `most` labels, by labelled axis."""
    given, rows = json.loads(cube.attrs["definition"])["axes"], dict[str, list[EntryRow]]()
    for axis in (a.name for a in model_of(cube).axes if a.labelled and a.name in cube.coords):
        for label in _labels(cube, axis)[:most]:
            law = sweep and sweep.entries[axis][label].value
            for name, part in _members(label, given[axis][label]).items():
                family, _, text = _described(part).removesuffix(")").partition("(")
                text = shortened(text, PARAMETER_CHARACTERS) or "none" * (not family)
                rows.setdefault(axis, []).append(EntryRow(name, family, text, *_moments(law)))
    return rows


def _outline(path: SurplusPath) -> SurplusPath:
    time, surplus, ruined = path
    if len(time) <= 3 * STRETCHES:
        return path
    stretches = np.array_split(np.arange(len(time)), STRETCHES)
    kept = [(k[0], k[surplus[k].argmin()], k[surplus[k].argmax()]) for k in stretches]
    places = np.union1d(np.ravel(kept), [len(time) - 1])
    return SurplusPath(time[places], surplus[places], ruined)


def _telling_cell(excerpt: Excerpt) -> tuple[dict[str, Any], float] | None:
    psi = excerpt.data["psi"].sel({METHOD_DIMENSION: excerpt.lead}, drop=True)
    distances = np.abs(np.log(np.maximum(psi.values, 1e-300) / TELLING_PSI))
    if np.isnan(distances).all():
        return None
    index = np.unravel_index(np.nanargmin(distances), psi.shape)
    point = {str(dim): psi[dim].values[k].item() for dim, k in zip(psi.dims, index, strict=True)}
    return point, float(psi.values[index])


class Paths(NamedTuple):
    paths: list[SurplusPath]
    where: Point  # the axes that tell this cell from the others
    note: str


def sample_paths(excerpt: Excerpt, sweep: Sweep | None) -> Paths | None:
    """Return simulated paths at one cell, or None if there are none to draw."""
    if not (sweep and sweep.model.illustrations and (cell := _telling_cell(excerpt))):
        return None
    (point, psi), model = cell, sweep.model
    own = {}
    if scenarios := sweep.scenarios:
        row = scenarios.names.tolist().index(point[SCENARIO])
        own = {name: x[row].item() for name, x in (scenarios.labels | scenarios.numbers).items()}
    given = {name: x for name, x in (point | own).items() if name != SCENARIO and x == x}
    values = {
        name: np.array([x], float) if name in model.vector else x for name, x in given.items()
    }
    values |= {axis: entries[given[axis]].value for axis, entries in sweep.entries.items()}
    try:
        paths = model.illustrations[0](model.problem(values), PATHS, sweep.seed)
    except ParameterError:  # too many points to draw
        return None
    ruined, end = sum(path.ruined for path in paths), max(path.time[-1] for path in paths)
    note = f"Here {ruined} of {PATHS} are ruined by time {tick_text(end)}"
    note += f"; over the whole horizon the chance is {chance_text(psi)}."
    note += f" This scenario has {settings_text(own)}." if own else ""
    where = {name: x for name, x in point.items() if excerpt.data.sizes[name] > 1}
    return Paths(list(map(_outline, paths)), where, note)
