"""The capital for a definition's `target_psi`: asked of any executor, and kept beside the cube."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import astuple
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers import resampled
from pipeline.answers.capital import Answer, Question, questions
from pipeline.answers.capital_rows import capital_slabs
from pipeline.answers.rows import Columns
from pipeline.answers.thinning import thinned
from pipeline.cube.reading import axis_names, method_kinds, model_of
from pipeline.execute.executor import Executor, Node
from pipeline.execute.windows import run_graph
from pipeline.grid import METHOD_DIMENSION
from pipeline.store.backends import Folder
from pipeline.versions import code_digest
from ruinkernels.asking import CAPITAL
from ruinkernels.core.cells import Status
from ruinkernels.crossing.search import Crossing

TARGET = "target_psi"
KEPT = ".capital.json"
MOST_ANSWERS = 2000  # each may take seconds; resamples come on top
PREMIUM = "premium_rate"
SAME_CAPITAL = 1e-6  # relative


class Capitals(NamedTuple):
    """`data` has `capital`'s columns as variables, over the targets and the cube's other axes."""

    data: xr.Dataset
    lead: str  # the method that tables show
    choice: str | None  # the axis along which `is_best` marks the least capital
    left_out: list[str]


def targets_of(cube: xr.Dataset) -> list[float]:
    return list(json.loads(cube.attrs["definition"]).get(TARGET, []))


def _read_kept(folder: Folder) -> dict[str, Crossing]:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        kept = json.loads(folder.read(KEPT))
        if kept["code"] == code_digest():
            return {
                key: Crossing(float(x), float(lower), float(upper), Status(status), str(reason))
                for key, (x, lower, upper, status, reason) in kept["answers"].items()
            }
    return {}


def _keep(folder: Folder, found: dict[str, Crossing]) -> None:
    sound = {key: astuple(one) for key, one in found.items() if one.status != Status.FAILED}
    with suppress(OSError):  # they would only be solved again
        folder.write(KEPT, json.dumps({"code": code_digest(), "answers": sound}).encode())


def _solve(
    asked: list[Question], folder: Folder, executor: Executor, tell: Callable[[int, int], None]
) -> list[Crossing]:
    found = _read_kept(folder)
    lacking = {q.key: q for q in asked if not q.estimates and q.key not in found}
    before = len(found)

    def note(key: str, answer: Crossing) -> None:
        found[key] = answer
        tell(len(found) - before, len(lacking))

    def nodes() -> Iterator[Node]:
        for key, question in lacking.items():
            call, needs = partial(question.answer), tuple[str, ...]()
            if question.own in lacking:
                needs = (f"capital-{question.own}",)
            elif question.own:
                call = partial(question.answer, found[question.own])
            yield Node(f"capital-{key}", call, needs, partial(note, key))

    if lacking:
        tell(0, len(lacking))
        try:
            run_graph(nodes(), executor)
        finally:
            _keep(folder, found)
    return [q.answer() if q.estimates else found[q.key] for q in asked]


def _as_dataset(part: xr.Dataset, found: list[Answer]) -> xr.Dataset:
    slabs, plain = list(capital_slabs(part, iter(found))), resampled.without_resamples(part)
    dims = [dim for dim in plain["psi"].dims if dim != CAPITAL]
    shape, axes = [plain.sizes[dim] for dim in dims], axis_names(part).keys() - {CAPITAL}
    columns = {name: np.concatenate([slab[name] for slab in slabs]) for name in slabs[0]}
    variables = {name: (dims, x.reshape(shape)) for name, x in columns.items() if name not in axes}
    return xr.Dataset(variables, {dim: plain[dim].values for dim in dims})


def _best_choices(capital: xr.DataArray, choice: str) -> xr.DataArray:
    """Of equal capitals the last, which changes the least."""
    is_least = capital <= (1 + SAME_CAPITAL) * capital.fillna(math.inf).min(choice)
    places = xr.DataArray(np.arange(capital.sizes[choice]), dims=choice)
    return is_least & (places == places.where(is_least, -1).max(choice))


def capitals_of(
    cube: xr.Dataset,
    folder: Folder,
    executor: Executor,
    tell: Callable[[int, int], None] = lambda done, total: None,
) -> Capitals | None:
    """None without a target. `tell` hears how many of the answers to be solved are done."""
    if not (targets := targets_of(cube)):
        return None
    plain = resampled.without_resamples(cube)
    sizes = {str(dim): plain.sizes[dim] for dim in plain["psi"].dims if dim != CAPITAL}
    index, left_out = thinned(plain, sizes, max(MOST_ANSWERS // len(targets), 1))
    part = resampled.with_their_resamples(plain.isel(index), cube)
    asked = [question for psi in targets for question in questions(part, psi, roughly=True)]
    crossings = _solve(asked, folder, executor, tell)
    found = [(q.psi, Answer(q.line.point, x)) for q, x in zip(asked, crossings, strict=True)]
    by_target = [_as_dataset(part, [one for p, one in found if p == psi]) for psi in targets]
    data = xr.concat(by_target, xr.DataArray(targets, dims=TARGET, name=TARGET))
    if PREMIUM in cube:
        premiums = plain[PREMIUM].isel(index, missing_dims="ignore")
        data[PREMIUM] = premiums.reset_coords(drop=True).load()

    choices = (axis.name for axis in model_of(cube).axes if axis.is_choice)
    choice = next((name for name in choices if data.sizes.get(name, 1) > 1), None)
    if choice:
        data["is_best"] = _best_choices(data[CAPITAL], choice)
    kinds = method_kinds(part)
    answered = {m: bool(data[CAPITAL].sel({METHOD_DIMENSION: m}).notnull().any()) for m in kinds}
    lead = max(kinds, key=lambda m: (answered[m], kinds[m] == "exact", kinds[m] == "estimator"))
    return Capitals(data, lead, choice, left_out)


def lead_rows(capitals: Capitals) -> tuple[Columns, list[str]]:
    """The lead method's answers as columns, and which of those are axes: the varying ones."""
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead}, drop=True)
    sizes = dict(data[CAPITAL].sizes)
    axes = [str(dim) for dim, size in sizes.items() if size > 1 or dim == TARGET]
    wanted = [*axes, CAPITAL, "bootstrap_lower", "bootstrap_upper", PREMIUM, "is_best"]
    columns = {
        name: data[name].variable.set_dims(sizes).values.ravel()
        for name in (*wanted, "status", "reason")
        if name in data.variables
    }
    if capitals.choice:
        columns["is_best"] = np.where(columns["is_best"], capitals.choice, "")
    return {name.removeprefix("is_"): values for name, values in columns.items()}, axes
