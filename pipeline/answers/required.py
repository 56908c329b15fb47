"""The capital, or the loading, that holds psi to a target: as datasets, for Python."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pipeline.answers.capital import (
    Line,
    answers,
    check_target,
    lines_along,
    questions,
    unless_it_fails,
)
from pipeline.cube.reading import Location, as_cube, model_of
from pipeline.execute.threaded import available_cores
from pipeline.grid import METHOD_DIMENSION
from ruinkernels import ParameterError
from ruinkernels.asking import CAPITAL, falling_values, rough_crossing
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.crossing.interpolation import interpolate_crossing
from ruinkernels.crossing.search import Crossing, Search
from ruinkernels.crossing.solving import solve_crossing
from sweeps import InputError

LEAST_LOADING = 1e-6 - 1  # a premium of a millionth of the mean claims
FIRST_LOADINGS = 2.0  # the search for a loading looks this far above the least at first
LOADINGS_SCANNED = 20  # where psi may peak on the way, as it does near a loading of 0
SMALL_LOADING = 0.05  # the interval of a loading near 0 is judged against this


def _as_dataset(cube: xr.Dataset, name: str, along: str, found: list[Crossing]) -> xr.Dataset:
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
    found = answers(questions(cube, psi, roughly=False), available_cores())
    return _as_dataset(cube, CAPITAL, CAPITAL, [answer.capital for answer in found])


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

    def solve(line: Line) -> Crossing:
        asked, at_zero = line.asked, line.values | {loading: np.zeros(1)}
        try:
            model.check(at_zero)
        except ParameterError as error:
            return Crossing(reason=str(error))
        if asked.method.kind == "estimator":
            loadings = loadings_of(model.problem(line.values | {pricing: prices})).ravel()
            order = np.argsort(loadings)
            return interpolate_crossing(
                loadings[order], line.stored(cube).select(order), psi, search
            )
        many = loading in asked.method.inner and not asked.method.joint
        scan, scale = search, FIRST_LOADINGS
        if plain := falling_values(model.problem(at_zero), line.values):
            limit = rough_crossing(asked.along(plain, loading), psi, search, scale, many)
            scale = max(scale, limit - LEAST_LOADING)
            marks = np.append(0.0, np.linspace(LEAST_LOADING, limit, LOADINGS_SCANNED)[1:])
            scan = search._replace(marks=tuple(marks.tolist()))
        return solve_crossing(asked.along(line.values, loading), psi, scan, scale, many)

    check_target(psi)
    with threadpool_limits(1):
        found = [unless_it_fails(partial(solve, line)) for line in lines_along(cube, pricing)]
    return _as_dataset(cube, loading, pricing, found)
