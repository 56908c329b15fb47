"""The capital that holds psi to a target, at each point of a cube: its questions and answers."""

import hashlib
import itertools
import json
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pipeline.answers import resampled
from pipeline.cube.reading import stored_sweep
from pipeline.grid import METHOD_DIMENSION, Grid
from pipeline.group import Group
from ruinkernels.asking import CAPITAL, Asked, capital_of, interpolated_capital
from ruinkernels.core.cells import Cells, Status
from ruinkernels.crossing.search import Crossing
from ruinkernels.floats import Array
from sweeps import InputError

AHEAD = 4  # questions handed to each thread before their answers are awaited

Point = dict[str, Any]


def check_target(psi: float) -> None:
    if not 0 < psi < 1:
        hint = "give a probability between 0 and 1, such as 0.005"
        raise InputError(f"the target psi is {psi:g}", hint)


def unless_it_fails(solve: Callable[[], Crossing]) -> Crossing:
    try:
        with np.errstate(all="ignore"):
            return solve()
    except InputError:  # the cube cannot be read, which is no failure of one answer
        raise
    except (ArithmeticError, ValueError) as error:
        return Crossing(status=Status.FAILED, reason=f"{type(error).__name__}: {error}")


class Line(NamedTuple):
    """The cells of a cube at one value of every axis but one."""

    point: Point
    group: Group
    asked: Asked
    values: dict[str, Any]  # as the model takes them

    def stored(self, cube: xr.Dataset) -> Cells:
        line = cube.sel({name: value for name, value in self.point.items() if name in cube.dims})
        names = ("psi", "lower", "upper", "status", "reason")
        data = {name: np.atleast_1d(line[name].values) for name in names}
        return Cells(data["psi"].shape, data, cube["reason"].attrs["reasons"])


def lines_along(cube: xr.Dataset, axis: str) -> Iterator[Line]:
    """In the cube's order."""
    sweep = stored_sweep(cube)
    grid = Grid(sweep)
    # A cube from before an axis existed has no coordinate for it, and is at its default.
    held = [name for name in grid.coordinates if name in cube.coords or grid.is_dimension(name)]
    others = [name for name in held if name != axis]
    for place in itertools.product(*(np.atleast_1d(cube[n].values).tolist() for n in others)):
        point = dict(zip(others, place, strict=True))
        group = grid.groups[tuple(point[name] for name in (METHOD_DIMENSION, *sweep.entries))]
        axes = {name: np.array([x], float) for name, x in point.items() if name in sweep.numbers}
        name, options = group.choice.name, group.choice.options
        asked = Asked(group.model_name, name, options, group.tolerance, group.seed, sweep.precision)
        yield Line(point, group, asked, group.values(axes))


@dataclass(frozen=True)
class Question:
    """It can travel to a worker. A resample names the question of the data's own law."""

    line: Line
    psi: float
    own: str | None = None
    estimates: tuple[Array, Cells] | None = None  # the stored ones, by u

    @property
    def key(self) -> str:
        """Of all that a solved answer depends on, besides the code."""
        identity = [self.line.group.key, list(self.line.point.items()), self.psi, self.own]
        return hashlib.sha256(json.dumps(identity).encode()).hexdigest()

    def answer(self, own: Crossing | None = None) -> Crossing:
        asked, values = self.line.asked, self.line.values
        if estimates := self.estimates:
            return unless_it_fails(
                lambda: interpolated_capital(asked.problem_at_zero(values), *estimates, self.psi)
            )
        near = None if own is None else float(np.nan_to_num(own.x, posinf=0.0))
        return unless_it_fails(lambda: capital_of(asked, values, self.psi, near))

    def mean_given_ruin(self, name: str, capital: float) -> Crossing:
        """One of the model's `conditional_means`."""
        if not math.isfinite(capital):
            return Crossing()
        asked = self.line.asked

        def solve() -> Crossing:
            problem = asked.model.problem(self.line.values | {CAPITAL: np.array([capital])})
            cells = asked.model.conditional_means[name](problem, asked.tolerance)
            status, reason = Status(cells["status"].item()), cells.reasons[cells["reason"].item()]
            return Crossing(cells["psi"].item(), status=status, reason=reason)

        found = unless_it_fails(solve)
        return replace(found, reason=found.reason and f"`{name}` {found.reason}")


def questions(
    cube: xr.Dataset, psi: float, *, roughly: bool, simulate: bool = False
) -> Iterator[Question]:
    """`roughly` solves resamples to three digits. `simulate` runs estimators afresh."""
    check_target(psi)
    families = resampled.resampled_laws(cube) if roughly else {}
    own_of = {label: own for own, (labels, _) in families.items() for label in labels}
    stored_u, keys = np.atleast_1d(cube[CAPITAL].values), dict[tuple[Any, ...], str]()
    for line in lines_along(cube, CAPITAL):
        label = line.point.get(resampled.LAWS, "")
        place = tuple((line.point | {resampled.LAWS: own_of.get(label, label)}).values())
        question = Question(line, psi, keys[place] if label in own_of else None)
        if line.asked.method.kind == "estimator" and not simulate:
            question = replace(question, estimates=(stored_u, line.stored(cube)))
        if label in families:
            keys[place] = question.key
        yield question


class Answer(NamedTuple):
    point: Point
    capital: Crossing
    mean: Crossing | None = None  # given ruin, at that capital


def answers(asked: Iterator[Question], workers: int, mean: str | None = None) -> Iterator[Answer]:
    """In the order of the questions, from that many threads."""
    owns: dict[str, Future[Answer]] = {}
    waiting: deque[Future[Answer]] = deque()

    def answer(question: Question) -> Answer:
        if question.own:  # which was handed out earlier, so a thread has it already
            return Answer(question.line.point, question.answer(owns[question.own].result().capital))
        found = question.answer()
        given_ruin = question.mean_given_ruin(mean, found.x) if mean else None
        return Answer(question.line.point, found, given_ruin)

    pool = ThreadPoolExecutor(workers, "ruinsweep")
    try:
        with threadpool_limits(1):
            for question in asked:
                waiting.append(pool.submit(answer, question))
                owns[question.key] = waiting[-1]
                while waiting and (len(waiting) > AHEAD * workers or waiting[0].done()):
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
