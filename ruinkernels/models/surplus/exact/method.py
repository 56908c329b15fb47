"""`exact` for the surplus model: picks a route for each horizon, and keeps the band honest."""

import math

import numpy as np

from ruinkernels.core.cells import Cells, banded, with_error
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Solution, first_answer
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Exponential, Hyperexponential
from ruinkernels.models.surplus.exact.routes import FINITE_HORIZON_ROUTES, INFINITE_HORIZON_ROUTES
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus

UNRESOLVED = 0.2  # an error estimate above this share of the value is itself not to be trusted


def _without_end(s: Surplus, tolerance: float) -> Solution:
    return first_answer(INFINITE_HORIZON_ROUTES, s, tolerance)


def _by_horizon(s: Surplus, tolerance: float) -> Solution:
    if s.horizons.tolist() == [math.inf]:
        psi, error = _without_end(s, tolerance)
        return Solution(psi[None], error[None])
    finite = np.isfinite(s.horizons)
    psi, error = np.empty(s.shape[2:]), np.empty(s.shape[2:])
    if not finite.all():
        psi[~finite], error[~finite] = _without_end(s, tolerance)
    if finite.any():
        part = s.at(s.horizons[finite], s.u)
        psi[finite], error[finite] = first_answer(FINITE_HORIZON_ROUTES, part, tolerance)
    return Solution(psi, error)


def _band(psi: Array, error: Array) -> tuple[Array, Array]:
    """Lower and upper limits; where the value is unresolved, 0 and 1."""
    trusted = (error <= UNRESOLVED * psi) | (np.abs(psi) + error < 1e-110)
    lower = np.where(trusted, psi - error - SMALLEST, 0.0)
    return lower, np.where(trusted, np.abs(psi) + error + SMALLEST, 1.0)


def _tighten(s: Surplus, lower: Array, upper: Array) -> tuple[Array, Array]:
    """psi falls in u and rises in the horizon, so each cell's band limits its neighbours'."""
    by_time, by_u = np.argsort(s.horizons), np.argsort(s.u)
    order = np.ix_(by_time, by_u)
    least = np.maximum.accumulate(np.maximum.accumulate(lower[order][:, ::-1], 1), 0)[:, ::-1]
    most = np.minimum.accumulate(np.minimum.accumulate(upper[order][::-1], 1), 0)[::-1]
    lower, upper = np.empty_like(lower), np.empty_like(upper)
    lower[order], upper[order] = np.minimum(least, most), np.maximum(least, most)
    return lower, upper


def _cost(s: Surplus) -> float:
    closed = s.delta == 0 and isinstance(s.law, Exponential | Hyperexponential)
    finite = 1.0 if np.isfinite(s.horizons).any() else 0.0
    return finite + (2e-4 if closed else 0.05) + 1e-7 * len(s.u) * len(s.horizons)


@SURPLUS.method(
    "exact",
    Need("no volatility: there is no solver for stochastic interest", lambda s: not s.volatility),
    supports=("volatility",),  # only so that the need above can say why not
    inner=("horizon", "u"),
    joint=("horizon", "u"),
    cost=_cost,
)
def exact(s: Surplus, tolerance: float) -> Cells:
    """A closed form or a deterministic solver, with an error band."""
    psi, error = _by_horizon(s, tolerance)
    if (error <= tolerance * psi).all():
        return with_error(psi, error, tolerance)
    lower, upper = _band(psi, error)
    if np.isfinite(s.horizons).any():
        upper = np.minimum(upper, _band(*_without_end(s, max(tolerance, 1e-6)))[1])
    lower, upper = _tighten(s, lower, upper)
    kinked = len(s.law.breaks) > 0
    cause = "atoms or kinks of the claim law limit the solver" if kinked else ""
    cause = cause or "the solver reached its limit of elements or of rounding"
    return banded(psi, lower, upper, tolerance, cause)
