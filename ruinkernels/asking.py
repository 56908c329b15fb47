"""A method with its settings, asked directly: for cells, or for the capital that meets a target."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ruinkernels.core.axes import units
from ruinkernels.core.cells import Cells, Status
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.core.problem import Problem
from ruinkernels.crossing.interpolation import interpolate_crossing
from ruinkernels.crossing.search import Crossing, Search
from ruinkernels.crossing.solving import lone_window_of, solve_crossing, window_of
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Precision, run_block

CAPITAL = "u"
FIRST_SCAN = 8  # in large claims: the search for a capital looks this far at first
LOOSE_PRECISION = 0.1  # of a capital that only limits the search for another
SCAN_TOLERANCE, LONE_SCAN_TOLERANCE = 1e-3, 0.5
# For a rough answer, a scan within this factor of a like one and one narrowing mostly do.
ROUGH_SCAN, ROUGH_PRECISION = 4, 5e-4
ROUGH_TOLERANCE, ROUGH_WIDTH = 1e-5, 0.05  # of psi; and of the capital's band, if it is to be `ok`
# An estimator doubles the capital so often at most, and then takes so many points across its
# interval, so many times.
MOST_DOUBLINGS, DOUBLINGS_AT_ONCE, SIMULATED_POINTS, NARROWINGS = 60, 3, 7, 2
SCAN_REPLICATIONS = 10_000

Values = Mapping[str, Any]  # by axis; a vector axis has an array


@dataclass(frozen=True)
class Asked:
    """It travels in tasks, so it names its model."""

    model_name: str
    method_name: str
    options: dict[str, Any]
    tolerance: float
    seed: int = 0
    precision: Precision = field(default_factory=Precision)

    @property
    def model(self) -> Model[Any]:
        return MODELS[self.model_name]

    @property
    def method(self) -> Method[Any]:
        return self.model.methods[self.method_name]

    def _unit(self, problem: Problem) -> Cells:
        if self.method.kind != "estimator":
            return self.method.solve(problem, self.options, self.tolerance)
        run = partial(run_block, self.method, problem, self.options, self.seed)
        return self.precision.settle(problem.shape, run).cells

    def cells(self, values: Values) -> Cells:
        """Along each vector axis that `values` has."""
        vectors = {axis: values[axis] for axis in self.model.vector if axis in values}
        cells = Cells(tuple(map(len, vectors.values())))
        for index in units(vectors, self.method.inner):
            unit = {axis: vectors[axis][part] for axis, part in zip(vectors, index, strict=True)}
            part = self._unit(self.model.problem({**values, **unit}))
            shape = tuple(map(len, unit.values()))
            if part.shape != shape:  # the problem has further axes, at their defaults
                part.data = {name: part[name].reshape(shape) for name in part.data}
            cells.put(index, part)
        return cells

    def along(self, values: Values, axis: str) -> Callable[[Array], Cells]:
        """For one value of every other axis."""

        def evaluate(x: Array) -> Cells:
            cells = self.cells({**values, axis: x})
            return Cells(x.shape, {name: cells[name].ravel() for name in cells.data}, cells.reasons)

        return evaluate

    def problem_at_zero(self, values: Values) -> Problem:
        return self.model.problem({**values, CAPITAL: np.zeros(1)})


def falling_values(problem: Problem, values: Values) -> Values:
    """If psi may rise on the way, the values for a higher psi that only falls; else none.

    The last crossing lies below the crossing of that one.
    """
    defaults = {axis.name: axis.default for axis in problem.departures if axis.breaks_fall}
    return {**values, **defaults} if defaults else {}


def rough_crossing(
    evaluate: Callable[[Array], Cells], psi: float, search: Search, scale: float, many: bool
) -> float:
    """Or the end of the first scan, if there is none."""
    roughly = search._replace(precision=LOOSE_PRECISION, widest=math.inf)
    found = solve_crossing(evaluate, psi, roughly, scale, many).x
    return found if math.isfinite(found) else search.least + scale


def solved_capital(asked: Asked, values: Values, psi: float, near: float | None = None) -> Crossing:
    """By a deterministic method. With the capital of a like model as `near`, or 0 if that has none,
    three digits are enough."""
    problem = asked.problem_at_zero(values)
    search = Search(CAPITAL, least=0.0, stair=problem.stair_width)
    scale, many = FIRST_SCAN * problem.claim_size, CAPITAL in asked.method.inner
    if near is not None:
        asked = replace(asked, tolerance=max(asked.tolerance, ROUGH_TOLERANCE))
        search = search._replace(precision=ROUGH_PRECISION, widest=ROUGH_WIDTH)
    if near:
        scale, search = ROUGH_SCAN * near, search._replace(first_span=ROUGH_SCAN**2)
    if plain := falling_values(problem, values):
        scale = max(scale, rough_crossing(asked.along(plain, CAPITAL), psi, search, scale, many))
    elif near is None and asked.method.kind == "exact":  # few precise solves may then do
        find, loose = (window_of, SCAN_TOLERANCE) if many else (lone_window_of, LONE_SCAN_TOLERANCE)
        loosely = replace(asked, tolerance=max(asked.tolerance, loose)).along(values, CAPITAL)
        search = search._replace(
            window=find(loosely, psi, search, max(scale, problem.likely_capital))
        )
    return solve_crossing(asked.along(values, CAPITAL), psi, search, scale, many)


def interpolated_capital(
    problem: Problem, u: Array, cells: Cells, psi: float, is_stored: bool = True
) -> Crossing:
    """From estimates at ascending u. Those that all meet the target say nothing of a later rise."""
    search = Search(CAPITAL, least=0.0, is_stored=is_stored)
    found = interpolate_crossing(u, cells, psi, search, problem.stair_width)
    may_rise = any(axis.breaks_fall for axis in problem.departures)
    if not may_rise or found.x != 0 or cells["upper"][-1] < np.nanmax(cells["lower"]):
        return found
    reason = f"psi may yet rise to the target: add larger values of `{CAPITAL}`"
    return replace(found, upper=math.inf, status=Status.IMPRECISE, reason=reason)


def _scanned(asked: Asked, values: Values, psi: float) -> Array:
    """0, and capitals that double until a short run puts psi well below the target."""
    problem = asked.problem_at_zero(values)
    count = min(asked.precision.replications, SCAN_REPLICATIONS)
    quick = replace(asked, precision=Precision(count))
    evaluate = quick.along(falling_values(problem, values) or values, CAPITAL)
    u = problem.claim_size * 2.0 ** np.arange(MOST_DOUBLINGS)
    for end in range(DOUBLINGS_AT_ONCE, MOST_DOUBLINGS + 1, DOUBLINGS_AT_ONCE):
        is_past = ~(evaluate(u[end - DOUBLINGS_AT_ONCE : end])["psi"] > psi / 2)
        if is_past.any():
            return np.append(0.0, u[: end - DOUBLINGS_AT_ONCE + int(np.argmax(is_past)) + 1])
    return np.append(0.0, u[-1])


def simulated_capital(asked: Asked, values: Values, psi: float) -> Crossing:
    """By an estimator, which is run at capitals of its own choice."""
    problem, evaluate = asked.problem_at_zero(values), asked.along(values, CAPITAL)
    u = _scanned(asked, values, psi)
    cells = evaluate(u)
    found = interpolated_capital(problem, u, cells, psi, is_stored=False)
    for _ in range(NARROWINGS):
        if not found.lower < found.upper:
            break
        high = found.upper if math.isfinite(found.upper) else 4 * u[-1]
        more = np.setdiff1d(np.linspace(found.lower, high, SIMULATED_POINTS), u)
        both = Cells((len(u) + len(more),))
        both.put(slice(len(u)), cells)
        both.put(slice(len(u), None), evaluate(more))
        order = np.argsort(np.append(u, more))
        u, cells = np.append(u, more)[order], both.select(order)
        found = interpolated_capital(problem, u, cells, psi, is_stored=False)
    return found


def capital_of(asked: Asked, values: Values, psi: float, near: float | None = None) -> Crossing:
    with np.errstate(all="ignore"):
        if asked.method.kind == "estimator":
            return simulated_capital(asked, values, psi)
        return solved_capital(asked, values, psi, near)
