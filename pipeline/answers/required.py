"""The capital, or the loading, that holds psi to a target: for every other coordinate of a cube."""

import itertools
import math
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pipeline.answers.resampled import LAWS
from pipeline.cube.reading import Location, as_cube, model_of, stored_sweep
from pipeline.grid import METHOD_DIMENSION, Grid
from pipeline.group import Group
from ruinkernels import ParameterError
from ruinkernels.core.cells import STATUS_WORDS, Cells, Status
from ruinkernels.core.problem import Problem
from ruinkernels.crossing import Crossing, Search, interpolate_crossing, solve_crossing
from ruinkernels.floats import Array
from sweeps import InputError

CAPITAL = "u"
FIRST_SCAN = 8  # in large claims: the search for a capital looks this far at first
LEAST_LOADING = 1e-6 - 1  # a premium of a millionth of the mean claims
FIRST_LOADINGS = 2.0  # the search for a loading looks this far above the least at first
LOADINGS_SCANNED = 20  # where psi may peak on the way, as it does near a loading of 0
SMALL_LOADING = 0.05  # the interval of a loading near 0 is judged against this
# For a resample, a scan within this factor of the data's own capital and one narrowing mostly do.
ROUGH_SCAN, ROUGH_PRECISION = 4, 5e-4
ROUGH_TOLERANCE, ROUGH_WIDTH = 1e-5, 0.05  # of psi; and of the capital's band, if it is to be `ok`
LOOSE_PRECISION = 0.1  # of a capital that only limits the search for another

Point = dict[str, Any]
Solver = Callable[[Point, Group, dict[str, Array], Callable[[], Cells]], Crossing]


def _evaluate(group: Group, axes: dict[str, Array]) -> Cells:
    return group.method.solve(group.problem(axes), group.choice.options, group.tolerance)


def _along(group: Group, axes: dict[str, Array], axis: str) -> Callable[[Array], Cells]:
    def evaluate(x: Array) -> Cells:
        cells = Cells(x.shape)
        step = len(x) if axis in group.method.inner else 1
        for start in range(0, len(x), step):
            part = _evaluate(group, axes | {axis: x[start : start + step]})
            part.data = {name: part[name].ravel() for name in part.data}
            cells.put(slice(start, start + step), part)
        return cells

    return evaluate


def _group_at(grid: Grid, point: Point) -> tuple[Group, dict[str, Array]]:
    sweep = grid.sweep
    group = grid.groups[tuple(point[name] for name in (METHOD_DIMENSION, *sweep.entries))]
    return group, {name: np.array([x], float) for name, x in point.items() if name in sweep.numbers}


def _crossings(
    cube: xr.Dataset, axis: str, psi: float, solve: Solver
) -> Iterator[tuple[Point, Crossing]]:
    if not 0 < psi < 1:
        raise InputError(
            f"the target psi is {psi:g}", "give a probability between 0 and 1, such as 0.005"
        )
    grid = Grid(stored_sweep(cube))
    # A cube from before an axis existed has no coordinate for it, and is at its default.
    held = [name for name in grid.coordinates if name in cube.coords or grid.is_dimension(name)]
    others = [name for name in held if name != axis]
    for values in itertools.product(*(np.atleast_1d(cube[n].values).tolist() for n in others)):
        point = dict(zip(others, values, strict=True))
        group, axes = _group_at(grid, point)

        def stored(point: Point = point) -> Cells:
            line = cube.sel({name: value for name, value in point.items() if name in cube.dims})
            data = {
                name: np.atleast_1d(line[name].values)
                for name in ("psi", "lower", "upper", "status", "reason")
            }
            return Cells(data["psi"].shape, data, cube["reason"].attrs["reasons"])

        try:
            with np.errstate(all="ignore"):
                crossing = solve(point, group, axes, stored)
        except InputError:  # the cube cannot be read, which is no failure of one answer
            raise
        except (ArithmeticError, ValueError) as error:
            crossing = Crossing(status=Status.FAILED, reason=f"{type(error).__name__}: {error}")
        yield point, crossing


def _falling_axes(problem: Problem, axes: dict[str, Array]) -> dict[str, Array]:
    """If psi may rise on the way, the axes of a higher psi that only falls; else none.

    The last crossing lies below the crossing of that one.
    """
    rising = [axis for axis in problem.departures if axis.breaks_fall]
    return axes | {axis.name: np.array([axis.default], float) for axis in rising} if rising else {}


def _rough_crossing(
    evaluate: Callable[[Array], Cells], psi: float, search: Search, scale: float, many: bool
) -> float:
    """Or the end of the first scan, if there is none."""
    roughly = search._replace(precision=LOOSE_PRECISION, widest=math.inf)
    found = solve_crossing(evaluate, psi, roughly, scale, many).x
    return found if math.isfinite(found) else search.least + scale


def _unless_still_rising(found: Crossing, cells: Cells) -> Crossing:
    """Estimates that all meet the target say nothing of a rise beyond the axis."""
    if found.x != 0 or cells["upper"][-1] < np.nanmax(cells["lower"]):
        return found
    reason = f"psi may yet rise to the target: add larger values of `{CAPITAL}`"
    return replace(found, upper=math.inf, status=Status.IMPRECISE, reason=reason)


def conditional_means(cube: xr.Dataset, name: str) -> Callable[[Point, float], Crossing]:
    """Gives a model's mean, such as the deficit given ruin, at a point and a capital."""
    grid, model = Grid(stored_sweep(cube)), model_of(cube)

    def at(point: Point, capital: float) -> Crossing:
        if not math.isfinite(capital):
            return Crossing()
        group, axes = _group_at(grid, point)
        with threadpool_limits(1):
            problem = group.problem(axes | {CAPITAL: np.array([capital])})
            cells = model.conditional_means[name](problem, group.tolerance)
        status, reason = Status(cells["status"].item()), cells.reasons[cells["reason"].item()]
        return Crossing(cells["psi"].item(), status=status, reason=reason and f"`{name}` {reason}")

    return at


def capital_crossings(
    cube: xr.Dataset, psi: float, rough: Container[str] = ()
) -> Iterator[tuple[Point, Crossing]]:
    """`rough` holds the labels of resamples, of whose capital three digits are enough."""
    stored_u = np.atleast_1d(cube[CAPITAL].values)
    latest: dict[tuple[float, ...], float] = {}  # the last precise answer at each point

    def solve(
        point: Point, group: Group, axes: dict[str, Array], stored: Callable[[], Cells]
    ) -> Crossing:
        problem, search = group.problem(axes | {CAPITAL: stored_u[:1]}), Search(CAPITAL, least=0.0)
        plain = _falling_axes(problem, axes)
        if group.method.kind == "estimator":
            cells = stored()
            found = interpolate_crossing(stored_u, cells, psi, search, problem.stair_width)
            return _unless_still_rising(found, cells) if plain else found
        scale, place = FIRST_SCAN * problem.claim_size, tuple(x.item() for x in axes.values())
        is_rough = point.get(LAWS) in rough
        if is_rough:
            group = replace(group, tolerance=max(group.tolerance, ROUGH_TOLERANCE))
            search = search._replace(precision=ROUGH_PRECISION, widest=ROUGH_WIDTH)
            if own := latest.get(place):
                scale, search = ROUGH_SCAN * own, search._replace(first_span=ROUGH_SCAN**2)
        evaluate, many = _along(group, axes, CAPITAL), CAPITAL in group.method.inner
        if plain:
            higher = _along(group, plain, CAPITAL)
            scale = max(scale, _rough_crossing(higher, psi, search, scale, many))
        found = solve_crossing(evaluate, psi, search, scale, many)
        if rough and not is_rough:
            latest[place] = found.x if math.isfinite(found.x) else 0.0
        return found

    with threadpool_limits(1):
        yield from _crossings(cube, CAPITAL, psi, solve)


def _as_dataset(
    cube: xr.Dataset, name: str, along: str, crossings: Iterator[tuple[Point, Crossing]]
) -> xr.Dataset:
    found = [crossing for _, crossing in crossings]
    dims = [dim for dim in cube["psi"].dims if dim != along]
    columns: dict[str, list[Any]] = {
        name: [c.x for c in found],
        "lower": [c.lower for c in found],
        "upper": [c.upper for c in found],
        "status": [STATUS_WORDS[c.status] for c in found],
        "reason": [c.reason for c in found],
    }
    variables = {
        key: (dims, np.reshape(values, [cube.sizes[d] for d in dims]))
        for key, values in columns.items()
    }
    return xr.Dataset(
        variables, {key: cube[key].variable.load() for key in cube.coords if key != along}
    )


def _in_stored_order(source: Location | xr.Dataset) -> xr.Dataset:
    cube = as_cube(source)
    order = [METHOD_DIMENSION, *(axis.name for axis in model_of(cube).axes)]
    return cube.transpose(*(name for name in order if name in cube.dims))


def required_capital(cube: Location | xr.Dataset, psi: float) -> xr.Dataset:
    """The least capital from which the probability stays at or below a target.

    Deterministic methods are solved again from the stored definition, and estimators interpolated.

    Parameters
    ----------
    cube : xarray.Dataset, str or path
        A cube, or its result folder. Select from the cube first to solve only a part of it.
    psi : float
        The target, between 0 and 1.

    Returns
    -------
    xarray.Dataset
        `u`, `lower`, `upper`, `status` and `reason`, over the cube's other dimensions. Where there
        is no answer `u` is NaN, and `reason` says why. An answer is `imprecise` if its interval is
        wider than 5% of it for an estimator, or 1e-4 for a deterministic method.

    Examples
    --------
    >>> import pipeline
    >>> axes = {"u": 0, "rho": 0.1, "distribution": {"family": "exponential", "rate": 1}}
    >>> cube = pipeline.run({"axes": axes}, "results/small", report=False)
    >>> round(pipeline.required_capital(cube, psi=0.005).u.item(), 3)
    57.233
    """
    cube = _in_stored_order(cube)
    return _as_dataset(cube, CAPITAL, CAPITAL, capital_crossings(cube, psi))


def required_loading(cube: Location | xr.Dataset, psi: float) -> xr.Dataset:
    """The least safety loading from which the probability stays at or below a target.

    Parameters
    ----------
    cube : xarray.Dataset, str or path
        A cube of the surplus model, or its result folder.
    psi : float
        The target, between 0 and 1.

    Returns
    -------
    xarray.Dataset
        As from `required_capital`, with `rho` in place of `u`, at each of the cube's values of `u`.

    Examples
    --------
    >>> import pipeline
    >>> axes = {"u": 40, "rho": 0.1, "distribution": {"family": "exponential", "rate": 1}}
    >>> cube = pipeline.run({"axes": axes}, "results/small", report=False)
    >>> round(pipeline.required_loading(cube, psi=0.005).rho.item(), 4)
    0.1481
    """
    cube = _in_stored_order(cube)
    model = model_of(cube)
    if model.loading is None:
        raise InputError(f"the {model.name} model has no safety loading", "use `required_capital`")
    loading, loadings_of = model.loading.axis, model.loading.compute
    pricing = next(name for name in model.one_of if name in cube.coords)
    prices = np.atleast_1d(cube[pricing].values)
    search = Search(loading, LEAST_LOADING, SMALL_LOADING)

    def solve(
        point: Point, group: Group, axes: dict[str, Array], stored: Callable[[], Cells]
    ) -> Crossing:
        try:
            model.check(axes | {loading: np.zeros(1)} | group.entries)
        except ParameterError as error:
            return Crossing(reason=str(error))
        if group.method.kind == "estimator":
            loadings = loadings_of(group.problem(axes | {pricing: prices})).ravel()
            order = np.argsort(loadings)
            return interpolate_crossing(loadings[order], stored().select(order), psi, search)
        many = loading in group.method.inner and not group.method.joint
        scan, scale = search, FIRST_LOADINGS
        if plain := _falling_axes(group.problem(axes | {loading: np.zeros(1)}), axes):
            limit = _rough_crossing(_along(group, plain, loading), psi, search, scale, many)
            scale = max(scale, limit - LEAST_LOADING)
            marks = np.append(0.0, np.linspace(LEAST_LOADING, limit, LOADINGS_SCANNED)[1:])
            scan = search._replace(marks=tuple(marks.tolist()))
        return solve_crossing(_along(group, axes, loading), psi, scan, scale, many)

    with threadpool_limits(1):
        return _as_dataset(cube, loading, pricing, _crossings(cube, pricing, psi, solve))
