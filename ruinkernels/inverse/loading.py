"""The least safety loading from which psi stays at or below a target."""

import numpy as np

from ruinkernels.core.cells import Cells
from ruinkernels.evaluation import ConfiguredMethod, Values
from ruinkernels.inverse.capital import rough_crossing, values_with_monotone_psi
from ruinkernels.inverse.interpolation import interpolate_crossing
from ruinkernels.inverse.search import Crossing, Search
from ruinkernels.inverse.solving import solve_crossing
from ruinkernels.validation import ParameterError

LEAST_LOADING = 1e-6 - 1  # a premium of a millionth of the mean claims
FIRST_LOADINGS = 2.0  # the search for a loading looks this far above the least at first
LOADINGS_SCANNED = 20  # where psi may peak on the way, as it does near a loading of 0
SMALL_LOADING = 0.05  # the interval of a loading near 0 is judged against this


def _solved_loading(
    configured: ConfiguredMethod, values: Values, psi: float, search: Search
) -> Crossing:
    """Solve psi(loading) = target with a deterministic method."""
    axis, scale = search.axis, FIRST_LOADINGS
    many = axis in configured.method.inner and not configured.method.joint
    problem = configured.model.problem({**values, axis: np.zeros(1)})
    if monotone := values_with_monotone_psi(problem, values):
        limit = rough_crossing(configured.along(monotone, axis), psi, search, scale, many)
        scale = max(scale, limit - LEAST_LOADING)
        marks = np.append(0.0, np.linspace(LEAST_LOADING, limit, LOADINGS_SCANNED)[1:])
        search = search._replace(marks=tuple(marks.tolist()))
    return solve_crossing(configured.along(values, axis), psi, search, scale, many)


def loading_of(
    configured: ConfiguredMethod, values: Values, psi: float, estimates: tuple[Values, Cells] | None
) -> Crossing:
    """Return the loading that meets the target `psi`, at `values` of all axes but the price.

    An estimator is interpolated between `estimates`: the values of a pricing axis, by that axis's
    name, and the cells at them. Any other method is solved, and takes None.
    """
    model = configured.model
    assert model.loading, "the model has no safety loading"
    search = Search(model.loading.axis, LEAST_LOADING, SMALL_LOADING)
    try:
        model.check({**values, search.axis: np.zeros(1)})
    except ParameterError as error:
        return Crossing(reason=str(error))
    if estimates is None:
        return _solved_loading(configured, values, psi, search)
    prices, cells = estimates
    loadings = model.loading.compute(model.problem({**values, **prices})).ravel()
    order = np.argsort(loadings)
    return interpolate_crossing(loadings[order], cells.select(order), psi, search)
