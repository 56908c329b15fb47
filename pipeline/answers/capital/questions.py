"""The questions that a target asks of a cube: one for each line of cells along the solved axis."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.answer import Answer, Figure, Point
from pipeline.cube.format import IS_LIVE
from pipeline.cube.plain import AnyCube, PlainCube
from pipeline.cube.reading import capital_axis, model_of
from pipeline.cube.stored_plugins import absence_from
from pipeline.cube.stored_sweep import stored_sweep
from pipeline.execute.calls import Clock
from pipeline.execute.child import CallFailed, TimeLimit, call_within
from pipeline.grid import METHOD_DIMENSION, Grid
from pipeline.group import Group
from ruinkernels.core.cells import Cells, Status
from ruinkernels.evaluation import ConfiguredMethod
from ruinkernels.floats import Array
from ruinkernels.inverse.capital import capital_of, interpolated_capital
from ruinkernels.inverse.loading import loading_of
from ruinkernels.inverse.search import Crossing
from ruinkernels.plugins.faults import explained, place_of
from ruinkernels.sampling.blocks import TIME_LIMIT
from sweeps import InputError
from sweeps.sweep import SCENARIO

Result = TypeVar("Result", Crossing, Figure)


def check_target(psi: float) -> None:
    if not 0 < psi < 1:
        hint = "give a probability between 0 and 1, such as 0.005"
        raise InputError(f"the target psi is {psi:g}", hint)


def _unless_it_fails(solve: Callable[[], Result], kind: type[Result]) -> Result:
    """Return what `solve` does, or a failed result if it meets a numerical or a plug-in's error."""
    try:
        with np.errstate(all="ignore"):
            return solve()
    except InputError:  # the cube cannot be read, which is no failure of one answer
        raise
    except Exception as error:
        if not isinstance(error, ArithmeticError | ValueError) and not place_of(error):
            raise
        return kind(math.nan, status=Status.FAILED, reason=explained(error))


class Line(NamedTuple):
    """The cells of a cube at one value of every axis but one."""

    point: Point
    group: Group
    configured: ConfiguredMethod
    numbers: dict[str, Array]
    name: str  # the method, and the axes that have several values
    along: Array  # the stored values of the one axis

    @property
    def values(self) -> dict[str, Any]:
        """The values as the model takes them."""
        return self.group.values(self.numbers)

    def stored(self, cube: AnyCube) -> Cells:
        assert not isinstance(cube, PlainCube), "its estimators are run afresh"
        line = cube.sel({name: value for name, value in self.point.items() if name in cube.dims})
        names = ("psi", "lower", "upper", "status", "reason")
        data = {name: np.atleast_1d(line[name].values) for name in names}
        return Cells(data["psi"].shape, data, cube["reason"].attrs["reasons"])


def lines_along(cube: AnyCube, axis: str) -> Iterator[Line]:
    """Yield each line of cells along `axis`, in the cube's order."""
    sweep = stored_sweep(cube)
    grid = Grid(sweep)
    # A cube from before an axis existed has no coordinate for it, and is at its default.
    held = [name for name in grid.coordinates if name in cube.coords or grid.is_dimension(name)]
    others = [name for name in held if name != axis]
    varied = [name for name in others[1:] if len(grid.coordinates[name]) > 1]
    scenarios = {
        name: k for k, name in enumerate(grid.coordinates.get(SCENARIO, np.empty(0)).tolist())
    }
    stored = np.atleast_1d(cube[axis].values)
    for place in itertools.product(*(np.atleast_1d(cube[n].values).tolist() for n in others)):
        point = dict(zip(others, place, strict=True))
        group = grid.groups[tuple(point[x] for x in (METHOD_DIMENSION, *sweep.crossed_entries))]
        axes = {name: np.array([x], float) for name, x in point.items() if name in sweep.numbers}
        terms = [f"{x}={point[x]:g}" if x in axes else f"{x}={point[x]}" for x in varied]
        if scenarios:
            group, axes = group.resolved(axes | {SCENARIO: np.array([scenarios[point[SCENARIO]]])})
        along = axes.pop(axis, stored)  # a scenario has one value of an axis that it sets
        choice, settings = group.choice, (group.tolerance, group.seed, sweep.precision)
        configured = ConfiguredMethod(
            group.model_name, choice.name, choice.options, *settings, choice.plugin
        )
        words = " ".join([point[METHOD_DIMENSION], *terms])
        yield Line(point, group, configured, axes, words, along)


@dataclass(frozen=True)
class Question:
    """A request for the capital that meets a target on one line. It can be sent to a worker."""

    line: Line
    psi: float
    own: str | None = None  # for a resample, the key of the original sample's question
    estimates: tuple[Array, Cells] | None = None  # an estimator's stored cells, with their places
    figures: tuple[str, ...] = ()  # the model's `capital_figures` that are wanted
    is_pending: bool = False  # a run that is going on has not finished this line

    @cached_property
    def key(self) -> str:
        """A digest of all that a solved capital depends on, besides the code."""
        line = self.line
        numbers = {name: x.item() for name, x in line.numbers.items()}
        identity = [line.group.key, list(line.point.items()), numbers, self.psi, self.own]
        return hashlib.sha256(json.dumps(identity).encode()).hexdigest()

    @property
    def needs_solving(self) -> bool:
        """Whether the answer takes more than interpolating the stored estimates."""
        return not self.is_pending and (self.estimates is None or bool(self.figures))

    @property
    def absence(self) -> str:
        """Why it cannot be answered without a plug-in, or "". Stored estimates need no method."""
        return absence_from(self.line.group, runs_method=self.estimates is None)

    def _crossing(self, own: Answer | None) -> Crossing:
        configured, values = self.line.configured, self.line.values
        if self.is_pending:
            return Crossing(status=Status.PENDING, reason="the run has not reached it")
        if self.estimates:
            return interpolated_capital(configured, values, *self.estimates, self.psi)
        near = None if own is None else float(np.nan_to_num(own.crossing.x, posinf=0.0))
        return capital_of(configured, values, self.psi, near)

    def _figure(self, name: str, capital: float) -> Figure:
        if not math.isfinite(capital):
            return Figure(math.nan)
        configured = self.line.configured
        problem = configured.model.problem(
            self.line.values | {configured.capital_axis: np.array([capital])}
        )
        cells = configured.model.capital_figures[name](problem, configured.tolerance)
        status, reason = Status(cells["status"].item()), cells.reasons[cells["reason"].item()]
        return Figure(cells[name].item(), status, reason)

    def answer(self, own: Answer | None = None) -> Answer:
        """Return the answer. A resample's search starts from `own`, the original sample's."""
        found = Crossing(reason=self.absence)
        if not found.reason:
            found = _unless_it_fails(partial(self._crossing, own), Crossing)
        figures = {
            name: _unless_it_fails(partial(self._figure, name, found.x), Figure)
            for name in self.figures
        }
        return Answer(self.line.point, found, figures)

    def failed(self, reason: str) -> Answer:
        """Return the answer of a search that could not be run to its end."""
        figures = dict.fromkeys(self.figures, Figure(math.nan))
        return Answer(self.line.point, Crossing(status=Status.FAILED, reason=reason), figures)

    def answer_within(self, time_limit: float, own: Answer | None = None) -> Answer:
        """Return the answer, or a failed one if the search passes the time limit."""
        with Clock(lambda: f"the search for psi {self.psi:g} by {self.line.name}") as clock:
            if time_limit == math.inf:
                return self.answer(own)
            if own and own.crossing.reason == TIME_LIMIT:  # its resamples would take as long
                return self.failed(TIME_LIMIT)
            try:
                return call_within(time_limit, clock, type(self).answer, self, own)
            except TimeLimit:
                return self.failed(TIME_LIMIT)
            except CallFailed as error:
                return self.failed(str(error))


@dataclass(frozen=True)
class LoadingQuestion(Question):
    """A request for the safety loading that meets a target, on a line along the axis `pricing`."""

    pricing: str = ""

    def _crossing(self, own: Answer | None) -> Crossing:
        estimates = self.estimates and ({self.pricing: self.estimates[0]}, self.estimates[1])
        return loading_of(self.line.configured, self.line.values, self.psi, estimates)


def _estimates(cube: AnyCube, line: Line) -> tuple[Array, Cells] | None:
    """Return an estimator's stored cells with their places, or None for any other method."""
    if line.configured.method.kind != "estimator":
        return None
    return line.along, line.stored(cube)


def capital_questions(
    cube: AnyCube,
    psi: float,
    *,
    roughly: bool,
    simulate: bool = False,
    figures: tuple[str, ...] = (),
) -> Iterator[Question]:
    """Yield the question of each line along the capital axis, in the cube's order.

    With `roughly`, resamples are solved to three digits and get no `figures`. With `simulate`,
    estimators are run afresh and not interpolated.
    """
    check_target(psi)
    axis, laws = capital_axis(model_of(cube)), bootstrap.resampled_axis(cube)
    families = bootstrap.resampled_laws(cube) if roughly else {}
    own_of = {label: own for own, (labels, _) in families.items() for label in labels}
    keys: dict[tuple[Any, ...], str] = {}
    is_live = IS_LIVE in cube.attrs
    for line in lines_along(cube, axis):
        label = line.point.get(laws, "")
        place = tuple((line.point | {laws: own_of.get(label, label)}).values())
        estimates = None if simulate else _estimates(cube, line)
        is_pending = is_live and bool(np.all(line.stored(cube)["status"] == Status.PENDING))
        question = Question(line, psi, None, estimates, figures, is_pending)
        if label in own_of:
            question = replace(question, own=keys[place], figures=())
        elif label in families:
            keys[place] = question.key
        yield question


def loading_questions(cube: AnyCube, psi: float, pricing: str) -> Iterator[Question]:
    """Yield the question of each line along the axis `pricing`, in the cube's order."""
    for line in lines_along(cube, pricing):
        yield LoadingQuestion(line, psi, None, _estimates(cube, line), pricing=pricing)
