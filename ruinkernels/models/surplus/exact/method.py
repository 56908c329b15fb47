"""`exact` for the surplus model. It solves each horizon by its routes, and then narrows the bands.

1. Solve the infinite horizon, and all finite ones together (`routes`). If every error is within the
   tolerance, that is all.
2. Otherwise turn the errors into bands, and distrust those that are a large share of their value.
3. Narrow the bands by what is known of psi: it falls in u unless there is a deficit, rises with
   the horizon, and is greatest for an infinite one with any ruin counted, at any time.
"""

import math

import numpy as np

from ruinkernels.core.cells import Cells, banded, remark, with_error
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Solution
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.models.surplus.exact.bands import band_of, tighten
from ruinkernels.models.surplus.exact.cost import exact_cost
from ruinkernels.models.surplus.exact.renewal.routes import RENEWAL_NEEDS
from ruinkernels.models.surplus.exact.routes import (
    CHECKS_AND_RATE,
    NOISES,
    solve_finite_horizon,
    solve_infinite_horizon,
)
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import WAITS
from ruinkernels.models.surplus.problem import Surplus

CEILING_TOLERANCE = 1e-6  # for an infinite horizon that serves only as an upper limit
NARROW = 1e-4  # relative; such an error is not worth that solve
ROOT_MARGIN = 1e-4

KINKED_LAW = remark("atoms or kinks of the claim law limit the solver")
SOLVER_LIMIT = remark("the solver reached its limit of elements or of rounding")


def _has_checked_deficit_route(s: Surplus) -> bool | Array:
    if not (s.minds_deficit and s.check_interval):
        return True
    has_no_drift = np.isinf(s.horizons)[:, None] & (s.delta == 0 and s.rho == 0)
    return s.at_most_one_check | ((s.premium > 0) & ~has_no_drift)


NEEDS = (
    Need[Surplus](
        "no `check_interval` beside `volatility` or `perturbation`",
        lambda s: not (s.check_interval and s.is_noisy),
    ),
    Need[Surplus](
        "no `rate_cv` beside a deficit, unless there is just one check",
        lambda s: not (s.minds_deficit and s.rate_cv) or s.at_most_one_check,
    ),
    Need[Surplus](
        "a positive net premium, and interest, a loading or a finite horizon, for a `deficit` "
        "at several checks",
        _has_checked_deficit_route,
    ),
    *RENEWAL_NEEDS,
)


def by_horizon(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u. A horizon that does not meet `NEEDS` has an infinite error."""
    served = np.ones((len(s.horizons), 1), dtype=bool)
    for need in NEEDS:
        if (holds := need.holds(s)) is not True:
            served &= holds
    if served.all():
        return _by_kind_of_horizon(s, tolerance)
    found, rows = Solution(np.zeros(s.shape[2:]), np.full(s.shape[2:], np.inf)), served[:, 0]
    if rows.any():
        part = s.at(s.horizons[rows], s.u)
        found.psi[rows], found.error[rows] = _by_kind_of_horizon(part, tolerance)
    return found


def _by_kind_of_horizon(s: Surplus, tolerance: float) -> Solution:
    if s.horizons.tolist() == [math.inf]:
        psi, error = solve_infinite_horizon(s, tolerance)
        return Solution(psi[None], error[None])
    finite = np.isfinite(s.horizons)
    shape = len(s.horizons), len(s.u)
    psi, error = np.empty(shape), np.empty(shape)
    if not finite.all():
        psi[~finite], error[~finite] = solve_infinite_horizon(s, tolerance)
    if finite.any():
        psi[finite], error[finite] = solve_finite_horizon(s.at(s.horizons[finite], s.u), tolerance)
    return Solution(psi, error)


def _known_zeros(s: Surplus, found: Solution) -> Array:
    """Return where psi is exactly 0: before the first check, or if no path can be so ruined."""
    known = (s.last_checks == 0)[:, None] if s.check_interval else np.zeros(1, dtype=bool)
    if (s.minds_deficit and not s.check_interval) or s.waits is not None:
        return np.asarray(known | ((found.error == 0) & (found.psi == 0)))
    return np.asarray(known)


@SURPLUS.method(
    "exact",
    *NEEDS,
    supports=(*NOISES, "deficit", *CHECKS_AND_RATE, *WAITS),
    inner=("horizon", "u"),
    joint=("horizon", "u"),
    cost=exact_cost,
    version=2,
)
def exact(s: Surplus, tolerance: float) -> Cells:
    """A closed form or a deterministic solver, with an error band."""
    found = by_horizon(s, tolerance)
    known = _known_zeros(s, found)
    if not known.any() and (found.error <= tolerance * found.psi).all():
        return with_error(found.psi, found.error, tolerance)
    band = band_of(found)
    if np.isfinite(s.horizons).any() and not np.all(found.error <= NARROW * found.psi):
        ultimate = solve_infinite_horizon(
            s.always_checked().any_ruin(), max(tolerance, CEILING_TOLERANCE)
        )
        band = band._replace(upper=np.minimum(band.upper, band_of(ultimate).upper))
    if s.waits is not None:  # Lundberg's bound, with room for the error of R
        bound = np.exp(-(1 - ROOT_MARGIN) * s.coefficients.item() * s.u) + SMALLEST
        band = band._replace(upper=np.fmin(band.upper, bound))
    band = tighten(s, band)
    lower, upper = np.where(known, 0.0, (band.lower, band.upper))
    cause = KINKED_LAW if len(s.law.breaks) else SOLVER_LIMIT
    return banded(band.psi, lower, upper, tolerance, cause)
