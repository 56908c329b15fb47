"""The Python functions that return the required capital or loading as a dataset."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from pipeline.answers.capital.questions import (
    Question,
    capital_questions,
    check_target,
    loading_questions,
)
from pipeline.answers.capital.solver import Solver
from pipeline.cube.reading import Location, as_cube, capital_axis, dimensions_in_order, model_of
from pipeline.execute.threaded import ThreadExecutor, available_cores
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.slips import doubtful_targets, warn
from sweeps import InputError


def _answered(cube: xr.Dataset, name: str, along: str, questions: Iterable[Question]) -> xr.Dataset:
    """Return the answers as the variable `name`, over the cube's dimensions other than `along`."""
    solver = Solver(ThreadExecutor(available_cores()))
    found = [answer.crossing for answer in solver.stream(questions)]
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
    return cube.transpose(*dimensions_in_order(cube))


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
    check_target(psi)
    warn(doubtful_targets("psi", [psi]))
    axis = capital_axis(model_of(cube))
    return _answered(cube, axis, axis, capital_questions(cube, psi, roughly=False))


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
    pricing, *others = (name for name in model.one_of if name in cube.coords)
    if others:
        cause = f"the scenarios set the premium by both `{pricing}` and `{others[0]}`"
        raise InputError(cause, "run them with one of the two")
    check_target(psi)
    warn(doubtful_targets("psi", [psi]))
    return _answered(cube, model.loading.axis, pricing, loading_questions(cube, psi, pricing))
