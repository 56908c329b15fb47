"""Solves for a definition's `target_psi` on any executor, and stores the capitals by the cube."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.answer import Answer
from pipeline.answers.capital.questions import Question, capital_questions
from pipeline.answers.capital.rows import capital_slabs
from pipeline.answers.capital.solver import Solver, Tell, say_nothing
from pipeline.answers.capital.stored import KeptCapitals
from pipeline.answers.rows import Columns
from pipeline.answers.thinning import thinned
from pipeline.cube.format import SAMPLED
from pipeline.cube.reading import (
    along_scenarios,
    axis_names,
    capital_axis,
    method_kinds,
    model_of,
    refuted_labels,
)
from pipeline.cube.stored_plugins import absence_from
from pipeline.execute.executor import Executor
from pipeline.grid import METHOD_DIMENSION
from pipeline.plan.costs import MOST_ANSWERS
from pipeline.store.backends import Folder
from ruinkernels.core.model import PROFIT, Derived
from sweeps.sweep import SCENARIO

TARGET = "target_psi"
SAME_CAPITAL = 1e-6  # relative


class Capitals(NamedTuple):
    """The required capitals of a cube.

    `data` has the columns of `ruinsweep capital` as variables, over the targets and the cube's
    other axes. `is_refuted` marks the answers that rest on a fit which the claims refute.
    """

    data: xr.Dataset
    axis: str  # the capital's name
    beside: list[Derived[Any]]  # the further figures that `data` has too
    lead: str  # the method that tables show
    choice: str | None  # the axis along which `is_best` marks the best value
    left_out: list[str]


def targets_of(cube: xr.Dataset) -> list[float]:
    return list(json.loads(cube.attrs["definition"]).get(TARGET, []))


def _as_dataset(part: xr.Dataset, axis: str, found: list[Answer]) -> xr.Dataset:
    slabs, plain = list(capital_slabs(part, found)), bootstrap.without_resamples(part)
    dims = [dim for dim in plain["psi"].dims if dim != axis]
    shape, axes = [plain.sizes[dim] for dim in dims], axis_names(part).keys() - {axis}
    columns = {name: np.concatenate([slab[name] for slab in slabs]) for name in slabs[0]}
    variables = {name: (dims, x.reshape(shape)) for name, x in columns.items() if name not in axes}
    return xr.Dataset(variables, {dim: plain[dim].values for dim in dims})


def _unstored(derived: Derived[Any], grid: xr.DataArray, questions: list[Question]) -> xr.DataArray:
    """Return a figure that the cube lacks, given the question of each cell of the grid in order."""
    known: dict[tuple[Any, ...], float] = {}
    values = []
    for line in (question.line for question in questions):
        key = tuple(line.point.get(name) for name in (*derived.axes, SCENARIO))
        if absence_from(line.group, runs_method=False):
            known[key] = math.nan
        elif key not in known:
            capital = {line.configured.capital_axis: line.along[:1]}
            with np.errstate(all="ignore"):
                problem = line.configured.model.problem(line.values | capital)
                known[key] = derived.compute(problem).item()
        values.append(known[key])
    return grid.copy(data=np.reshape(values, grid.shape))


def _best_choices(data: xr.Dataset, axis: str, choice: str) -> xr.DataArray:
    """Mark the value of `choice`, such as a retention, that needs the least capital.

    One that loses money, or rests on a refuted fit, is passed over. Ties go to the larger profit,
    and then to the last value, which for a retention cedes least.
    """
    profit = data[PROFIT].fillna(0) if PROFIT in data else xr.zeros_like(data[axis])
    capital = data[axis].where((profit >= 0) & ~data["is_refuted"] & np.isfinite(data[axis]))
    is_least = capital <= (1 + SAME_CAPITAL) * capital.fillna(math.inf).min(choice)
    is_least &= profit == profit.where(is_least, -math.inf).max(choice)
    places = xr.DataArray(np.arange(capital.sizes[choice]), dims=choice)
    return is_least & (places == places.where(is_least, -1).max(choice))


def capitals_of(
    cube: xr.Dataset,
    folder: Folder,
    executor: Executor,
    tell: Tell = say_nothing,
    time_limit: float = math.inf,
) -> Capitals | None:
    """Return the capitals for the definition's targets, or None if it has no target.

    `tell` is called with the number of answers solved so far and the number to solve.
    """
    if not (targets := targets_of(cube)):
        return None
    model, plain = model_of(cube), bootstrap.without_resamples(cube)
    axis = capital_axis(model)
    sizes = {str(dim): plain.sizes[dim] for dim in plain["psi"].dims if dim != axis}
    index, left_out = thinned(plain, sizes, max(MOST_ANSWERS // len(targets), 1))
    if SCENARIO in index and any(SAMPLED in x.attrs for x in plain.coords.values()):
        index[SCENARIO] = np.arange(len(index[SCENARIO]))  # only a sample's start is spread evenly
    part = bootstrap.with_their_resamples(plain.isel(index), cube)
    questions = [q for psi in targets for q in capital_questions(part, psi, roughly=True)]
    answers = Solver(executor, KeptCapitals(folder), time_limit).answer_all(questions, tell)
    by_target = [
        _as_dataset(
            part, axis, [a for q, a in zip(questions, answers, strict=True) if q.psi == psi]
        )
        for psi in targets
    ]
    data = xr.concat(by_target, xr.DataArray(targets, dims=TARGET, name=TARGET))
    settings = [name for name in along_scenarios(plain) if name != axis]
    data = data.assign_coords({name: part[name].variable.compute() for name in settings})
    beside = [derived for derived in model.derived if derived.caption and derived.name in cube]
    for derived in beside:
        values = plain[derived.name].isel(index, missing_dims="ignore")
        data[derived.name] = values.reset_coords(drop=True).load()
    own = [q for q in questions if q.psi == targets[0] and q.own is None]
    for derived in model.unstored:
        data[derived.name] = _unstored(derived, by_target[0][axis], own)
    beside += model.unstored
    data["is_refuted"] = xr.DataArray(False)
    for name, labels in refuted_labels(plain).items():
        is_refuted = plain[name].isel(index, missing_dims="ignore").isin(labels)
        data["is_refuted"] = data["is_refuted"] | is_refuted.reset_coords(drop=True).compute()

    choices = (each.name for each in model.axes if each.is_choice)
    choice = next((name for name in choices if data.sizes.get(name, 1) > 1), None)
    if choice:
        data["is_best"] = _best_choices(data, axis, choice)
    kinds = method_kinds(part)
    answered = {m: bool(data[axis].sel({METHOD_DIMENSION: m}).notnull().any()) for m in kinds}
    lead = max(kinds, key=lambda m: (answered[m], kinds[m] == "exact", kinds[m] == "estimator"))
    return Capitals(data, axis, beside, lead, choice, left_out)


def lead_rows(capitals: Capitals) -> tuple[Columns, list[str]]:
    """Return the lead method's answers as columns, and the names of the axes among them.

    The scenarios' own values count as axes. One with a single value is left out, but the target.
    """
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead}, drop=True)
    sizes = dict(data[capitals.axis].sizes)
    axes = [str(dim) for dim, size in sizes.items() if size > 1 or dim == TARGET]
    settings = (str(name) for name in data.coords if name not in sizes)
    axes += [name for name in settings if len(np.unique(data[name])) > 1]
    beside = [derived.name for derived in capitals.beside]
    cautions = xr.where(data["is_refuted"], "refuted fit", "")
    if capitals.choice and PROFIT in data:
        cautions = xr.where((data[PROFIT] < 0) & ~data["is_refuted"], "loses money", cautions)
    data["caution"] = cautions
    wanted = [*axes, capitals.axis, "bootstrap_lower", "bootstrap_upper", *beside, "is_best"]
    columns = {
        name: data[name].variable.set_dims(sizes).values.ravel()
        for name in (*wanted, "caution", "status", "reason")
        if name in data.variables
    }
    if capitals.choice:
        columns["is_best"] = np.where(columns["is_best"], capitals.choice, "")
    return {"best" if name == "is_best" else name: x for name, x in columns.items()}, axes
