"""`exact` for the surplus model: picks a route for each horizon, and keeps the band honest.

1. Solve the infinite horizon, and all finite ones together, by the first route of each table that
   answers (`routes`). If every error is within the tolerance, that is all.
2. Otherwise turn the errors into bands, and distrust those that are a large share of their value.
3. Narrow the bands by what is known of psi: it falls in u, and rises with the horizon up to its
   value for an infinite one.
"""

import math

import numpy as np

from ruinkernels.core.cells import Cells, banded, remark, with_error
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Bounds, Solution, first_answer
from ruinkernels.floats import SMALLEST
from ruinkernels.laws import Exponential, Hyperexponential
from ruinkernels.models.surplus.exact.routes import FINITE_HORIZON_ROUTES, INFINITE_HORIZON_ROUTES
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus

UNRESOLVED = 0.2  # an error estimate above this share of the value is itself not to be trusted
# A band below this is kept whatever its share. It lies just above `finite_error.FLUSHED`, which is
# all the error there is where psi comes out as 0.
VANISHING = 1e-110
CEILING_TOLERANCE = 1e-6  # for an infinite horizon that serves only as an upper limit

ROUGH_LAW = remark("atoms or kinks of the claim law limit the solver")
SOLVER_LIMIT = remark("the solver reached its limit of elements or of rounding")


def _without_end(s: Surplus, tolerance: float) -> Solution:
    found = first_answer(INFINITE_HORIZON_ROUTES, s, tolerance)
    if s.delta > 0 or s.rho <= 0 or s.loading_error == 0:
        return found
    # log psi is at most proportional to rho, with -log(1 + rho) as its start.
    falls = -np.log(np.clip(found.psi, SMALLEST, 1))
    change = np.minimum(s.loading_error / s.rho * (falls + min(s.rho, 1)), 1)
    return Solution(found.psi, found.error + 2 * change * found.psi)


def _by_horizon(s: Surplus, tolerance: float) -> Solution:
    if s.horizons.tolist() == [math.inf]:
        psi, error = _without_end(s, tolerance)
        return Solution(psi[None], error[None])
    finite = np.isfinite(s.horizons)
    shape = len(s.horizons), len(s.u)
    psi, error = np.empty(shape), np.empty(shape)
    if not finite.all():
        psi[~finite], error[~finite] = _without_end(s, tolerance)
    if finite.any():
        part = s.at(s.horizons[finite], s.u)
        psi[finite], error[finite] = first_answer(FINITE_HORIZON_ROUTES, part, tolerance)
    return Solution(psi, error)


def _band(found: Solution) -> Bounds:
    """Lower and upper limits; where the value is unresolved, 0 and 1."""
    psi, error = found
    trusted = (error <= UNRESOLVED * psi) | (np.abs(psi) + error < VANISHING)
    lower = np.where(trusted, psi - error - SMALLEST, 0.0)
    upper = np.where(trusted, np.abs(psi) + error + SMALLEST, 1.0)
    return Bounds(psi, lower, upper)


def _tighten(s: Surplus, band: Bounds) -> Bounds:
    """psi falls in u and rises in the horizon, so each cell's band limits its neighbours'."""
    order = np.ix_(np.argsort(s.horizons), np.argsort(s.u))
    # A lower limit holds for less capital, and then for more time.
    least = np.maximum.accumulate(band.lower[order][:, ::-1], axis=1)[:, ::-1]
    least = np.maximum.accumulate(least, axis=0)
    # An upper limit holds for more capital, and then for less time.
    most = np.minimum.accumulate(band.upper[order], axis=1)
    most = np.minimum.accumulate(most[::-1], axis=0)[::-1]
    lower, upper = np.empty_like(band.lower), np.empty_like(band.upper)
    # Limits that cross are swapped, so that the band spans their disagreement.
    lower[order], upper[order] = np.minimum(least, most), np.maximum(least, most)
    return Bounds(band.psi, lower, upper)


def _cost(s: Surplus) -> float:
    """Rough seconds: the finite horizons together, the infinite one, and each cell."""
    closed = s.delta == 0 and isinstance(s.law, Exponential | Hyperexponential)
    finite = 1.0 if np.isfinite(s.horizons).any() else 0.0
    infinite = 2e-4 if closed else 0.05
    return finite + infinite + 1e-7 * len(s.u) * len(s.horizons)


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
    found = _by_horizon(s, tolerance)
    if (found.error <= tolerance * found.psi).all():
        return with_error(found.psi, found.error, tolerance)
    band = _band(found)
    if np.isfinite(s.horizons).any():
        ceiling = _band(_without_end(s, max(tolerance, CEILING_TOLERANCE))).upper
        band = band._replace(upper=np.minimum(band.upper, ceiling))
    band = _tighten(s, band)
    cause = ROUGH_LAW if len(s.law.breaks) else SOLVER_LIMIT
    return banded(band.psi, band.lower, band.upper, tolerance, cause)
