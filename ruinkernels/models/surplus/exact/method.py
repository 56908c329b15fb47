"""`exact` for the surplus model: solves each horizon by its routes, and keeps the band honest.

1. Solve the infinite horizon, and all finite ones together (`routes`). If every error is within the
   tolerance, that is all.
2. Otherwise turn the errors into bands, and distrust those that are a large share of their value.
3. Narrow the bands by what is known of psi: it falls in u, rises with the horizon, and is greatest
   for an infinite one with checks at all times.
"""

import math

import numpy as np

from ruinkernels.core.cells import Cells, banded, remark, with_error
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Solution
from ruinkernels.laws import Exponential, Hyperexponential
from ruinkernels.models.surplus.exact.limits import band_of, tighten
from ruinkernels.models.surplus.exact.routes import (
    CHECKS_AND_RATE,
    solve_with_end,
    solve_without_end,
)
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus

CEILING_TOLERANCE = 1e-6  # for an infinite horizon that serves only as an upper limit
NARROW = 1e-4  # relative; such an error is not worth that solve
SOLVES_OVER_RATE = 50  # about how many the mean over an uncertain rate takes

ROUGH_LAW = remark("atoms or kinks of the claim law limit the solver")
SOLVER_LIMIT = remark("the solver reached its limit of elements or of rounding")


def _by_horizon(s: Surplus, tolerance: float) -> Solution:
    if s.horizons.tolist() == [math.inf]:
        psi, error = solve_without_end(s, tolerance)
        return Solution(psi[None], error[None])
    finite = np.isfinite(s.horizons)
    shape = len(s.horizons), len(s.u)
    psi, error = np.empty(shape), np.empty(shape)
    if not finite.all():
        psi[~finite], error[~finite] = solve_without_end(s, tolerance)
    if finite.any():
        psi[finite], error[finite] = solve_with_end(s.at(s.horizons[finite], s.u), tolerance)
    return Solution(psi, error)


def _cost(s: Surplus) -> float:
    """Rough seconds: the finite horizons together, the infinite one, and each cell."""
    closed = s.delta == 0 and isinstance(s.law, Exponential | Hyperexponential)
    finite = 1.0 if np.isfinite(s.horizons).any() else 0.0
    infinite = 2e-4 if closed else 0.05
    if s.check_interval and np.isinf(s.horizons).any():
        infinite = 1.0
    solves = 1
    if s.rate_cv and s.premium > 0 and s.last_checks.max() > s.check_interval:
        solves = SOLVES_OVER_RATE
    return solves * (finite + infinite + 1e-7 * len(s.u) * len(s.horizons))


@SURPLUS.method(
    "exact",
    Need("no volatility: there is no solver for stochastic interest", lambda s: not s.volatility),
    supports=("volatility", *CHECKS_AND_RATE),  # the first only so that the need can say why not
    inner=("horizon", "u"),
    joint=("horizon", "u"),
    cost=_cost,
)
def exact(s: Surplus, tolerance: float) -> Cells:
    """A closed form or a deterministic solver, with an error band."""
    found = _by_horizon(s, tolerance)
    # Before the first check, and only there, psi is known to be 0.
    unchecked = (s.last_checks == 0)[:, None] if s.check_interval else False
    if not np.any(unchecked) and (found.error <= tolerance * found.psi).all():
        return with_error(found.psi, found.error, tolerance)
    band = band_of(found)
    if np.isfinite(s.horizons).any() and not np.all(found.error <= NARROW * found.psi):
        endless = solve_without_end(s.always_checked(), max(tolerance, CEILING_TOLERANCE))
        band = band._replace(upper=np.minimum(band.upper, band_of(endless).upper))
    band = tighten(s, band)
    lower, upper = np.where(unchecked, 0.0, (band.lower, band.upper))
    cause = ROUGH_LAW if len(s.law.breaks) else SOLVER_LIMIT
    return banded(band.psi, lower, upper, tolerance, cause)
