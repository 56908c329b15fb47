"""The routes for renewal arrivals, and what `exact` needs of a cell that has them."""

import numpy as np

from ruinkernels.core.method import Need
from ruinkernels.core.routes import Route, Solution
from ruinkernels.floats import Array
from ruinkernels.laws import Exponential
from ruinkernels.models.surplus.exact.bands import narrowest
from ruinkernels.models.surplus.exact.renewal.constant_waits import solve_constant_waits
from ruinkernels.models.surplus.exact.renewal.grid import solve_on_grid
from ruinkernels.models.surplus.exact.renewal.infinite_horizon import (
    solve_exponential,
    solve_ultimate,
)
from ruinkernels.models.surplus.exact.renewal.laplace import solve_by_inversion
from ruinkernels.models.surplus.exact.renewal.lattice import solve_on_lattice
from ruinkernels.models.surplus.needs import (
    COEFFICIENT,
    FINITE_HORIZON,
    INFINITE_HORIZON,
    INTEREST_OR_HORIZON,
    NO_INTEREST,
    WAITS,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.ties import least_safe_capital

ELEMENTS_ON_STAIRS = 5e-3  # about the best that elements reach where both laws are discrete


def _is_constant(s: Surplus) -> bool:
    return s.interarrival_law.low == s.interarrival_law.high


def _is_discrete(s: Surplus) -> bool:
    return s.law.is_discrete and s.interarrival_law.is_discrete


def _has_route_in_time(s: Surplus) -> bool | Array:
    """Return which horizons have a route. Atoms make psi jump in time, which an inversion hides."""
    if s.waits is None or _is_constant(s) or not s.waits.atoms.sizes.any():
        return True
    return np.isinf(s.horizons)[:, None]


def _has_income(s: Surplus) -> bool | Array:
    if s.waits is None or s.premium > 0:
        return True
    return np.isinf(s.horizons)[:, None] & s.ruin_is_certain


def _is_plain(s: Surplus) -> bool:
    return s.waits is None or not (s.is_noisy or s.minds_deficit or s.check_interval)


_INSTEAD = " (otherwise use `simulation`)"
RENEWAL_NEEDS = (
    Need(
        "no `volatility`, `perturbation`, `deficit` or "
        f"`check_interval` beside `waiting_time`{_INSTEAD}",
        _is_plain,
    ),
    Need(f"a positive net premium beside `waiting_time`{_INSTEAD}", _has_income),
    Need(
        f"an infinite horizon, or a `waiting_time` that is constant or has no atoms{_INSTEAD}",
        _has_route_in_time,
    ),
)

EXPONENTIAL = Need[Surplus]("`exponential` claims", lambda s: isinstance(s.law, Exponential))
DISCRETE = Need[Surplus]("discrete claims and inter-arrival times", _is_discrete)
NOT_DISCRETE = Need[Surplus](
    "claims or inter-arrival times with a density", lambda s: not _is_discrete(s)
)
CONSTANT = Need[Surplus]("a constant inter-arrival time", _is_constant)
VARYING = Need[Surplus]("inter-arrival times without atoms", lambda s: not _is_constant(s))
_CLASSICAL = (NO_INTEREST, INFINITE_HORIZON, COEFFICIENT)

# Each gives psi by horizon and u, for one horizon.
RENEWAL_ROUTES: list[Route[Surplus, Solution]] = [
    Route(
        "the formula for exponential claims", solve_exponential, (*_CLASSICAL, EXPONENTIAL), WAITS
    ),
    Route("the Wiener-Hopf factorisation", solve_on_lattice, (*_CLASSICAL, DISCRETE), WAITS),
    Route("the recursion on a grid", solve_on_grid, (INTEREST_OR_HORIZON, DISCRETE), WAITS),
    Route("the embedded Markov chain", solve_ultimate, (INFINITE_HORIZON, NOT_DISCRETE), WAITS),
    Route(
        "the embedded chain, for discrete laws",
        solve_ultimate,
        (INFINITE_HORIZON, DISCRETE),
        WAITS,
        ELEMENTS_ON_STAIRS,
    ),
    Route(
        "the embedded chain, claim by claim",
        solve_constant_waits,
        (FINITE_HORIZON, CONSTANT, NOT_DISCRETE),
        WAITS,
    ),
    Route(
        "claim by claim, for discrete laws",
        solve_constant_waits,
        (FINITE_HORIZON, DISCRETE),
        WAITS,
        ELEMENTS_ON_STAIRS,
    ),
    Route(
        "Laplace inversion of the embedded chain",
        solve_by_inversion,
        (FINITE_HORIZON, VARYING),
        WAITS,
    ),
]


def solve_renewal(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u. Where no path can be ruined it is 0, with no error."""
    found = Solution(np.zeros(s.shape[2:]), np.zeros(s.shape[2:]))
    for row, horizon in enumerate(s.horizons):
        at_risk = s.u < least_safe_capital(s.at(horizon, s.u))
        if at_risk.any():
            psi, error = narrowest(RENEWAL_ROUTES, s.at(horizon, s.u[at_risk]), tolerance)
            found.psi[row, at_risk], found.error[row, at_risk] = psi[0], error[0]
    return found
