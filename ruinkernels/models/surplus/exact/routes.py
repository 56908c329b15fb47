"""The surplus model's routes to an exact value.

An infinite horizon takes the first route of its table that applies and answers. The other tables
are taken in turn until every band is narrow enough (`narrowest`).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ruinkernels.core.method import Need
from ruinkernels.core.routes import Route, Solution, first_answer
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Exponential, Hyperexponential, Law, Mixture, PhaseType
from ruinkernels.laws.composite.mixed import phase_type_of
from ruinkernels.models.surplus.exact import closed_forms
from ruinkernels.models.surplus.exact.checks.chain import solve_by_chain
from ruinkernels.models.surplus.exact.checks.lattice_walk import solve_by_walk
from ruinkernels.models.surplus.exact.checks.lindley import solve_by_lindley
from ruinkernels.models.surplus.exact.checks.periods import solve_by_bracket
from ruinkernels.models.surplus.exact.double_laplace import FEWEST_CLAIMS, solve_by_transform
from ruinkernels.models.surplus.exact.finite_horizon import solve_finite
from ruinkernels.models.surplus.exact.general.solver import solve_general
from ruinkernels.models.surplus.exact.infinite_horizon import solve_infinite
from ruinkernels.models.surplus.exact.last_moment import solve_last_moment, solve_perpetuity
from ruinkernels.models.surplus.exact.narrowest import narrowest
from ruinkernels.models.surplus.exact.renewal.routes import solve_renewal
from ruinkernels.models.surplus.exact.seal import solve_lattice
from ruinkernels.models.surplus.exact.uncertain_rate import mean_over_rate
from ruinkernels.models.surplus.exact.upcrossing import (
    MOST_CLAIMS,
    MOST_GROWTH,
    solve_by_upcrossing,
)
from ruinkernels.models.surplus.needs import (
    CHECKS,
    INFINITE_HORIZON,
    NO_INTEREST,
    POSITIVE_PREMIUM,
    RENEWAL,
    UNCERTAIN_RATE,
    WAITS,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.totals.resonance import rounding_span

MOST_CLAIMS_PER_INTEREST = 2e4  # `claim_rate` / `delta`; beyond it Segerdahl's logarithms cancel
FADED_CLAIMS = 20  # by when the kinks that one atom sends along the horizon have faded
# About the relative error that elements reach on a law with atoms.
ELEMENTS_EARLY, ELEMENTS_LATE, CHAIN_ON_ATOMS = 3e-5, 1e-6, 1e-6
# Budgets of time. Where kinks move with the horizon, more elements buy little.
ELEMENTS_WITH_ATOMS, ELEMENTS_FOR_FAR_TAIL = 80, 44
CHECKS_AND_RATE = ("check_interval", "rate_cv")
NOISES = ("volatility", "perturbation")
CHECKED_DEFICIT = ("check_interval", "deficit")


def _family(kind: type[Law]) -> Need[Surplus]:
    return Need(f"`{kind.family}` claims", lambda s: isinstance(s.law, kind))


def _certain_ruin(s: Surplus, tolerance: float) -> Solution:
    return Solution(np.ones(s.u.shape), np.zeros(s.u.shape))


def _one_moment_decides(s: Surplus) -> Array:
    only_falls = s.premium <= 0 and not (s.is_noisy or s.minds_deficit)
    return s.at_most_one_check | only_falls


def _suits_elements(s: Surplus) -> bool | Array:
    if not np.any(s.law.atoms.sizes > 0):
        return True
    return (s.scaled.times >= FADED_CLAIMS)[:, None] & (s.delta > 0 and not s.law.is_discrete)


def _is_early(s: Surplus) -> Array:
    faded = (s.scaled.times >= FADED_CLAIMS)[:, None] & (s.delta > 0)
    return np.asarray(SHORT_HORIZON.holds(s) & ~faded)


def _without_end(
    by_horizon: Callable[[Surplus, float], Solution],
) -> Callable[[Surplus, float], Solution]:
    """A solver that gives psi by horizon and u, as one that gives it by u for no horizon."""

    def solve(s: Surplus, tolerance: float) -> Solution:
        psi, error = by_horizon(s.at(np.inf, s.u), tolerance)
        return Solution(psi[0], error[0])

    return solve


def _over_checks(s: Surplus, tolerance: float) -> Solution:
    return narrowest(CHECK_ROUTES, s, tolerance)


def solve_without_end(s: Surplus, tolerance: float) -> Solution:
    """psi by u."""
    found = first_answer(INFINITE_HORIZON_ROUTES, s, tolerance)
    if s.delta > 0 or s.rho <= 0 or s.volatility or s.rate_cv or s.loading_error == 0:
        return found
    # log psi is at most proportional to rho, with -log(1 + rho) as its start.
    falls = -np.log(np.clip(found.psi, SMALLEST, 1))
    change = np.minimum(s.loading_error / s.rho * (falls + min(s.rho, 1)), 1)
    return Solution(found.psi, found.error + 2 * change * found.psi)


def solve_with_end(s: Surplus, tolerance: float) -> Solution:
    """psi by horizon and u."""
    return narrowest(FINITE_HORIZON_ROUTES, s, tolerance)


NO_PROFIT = Need[Surplus](
    "no interest, and a loading of 0 or less (with `rate_cv`, no net premium)",
    lambda s: s.ruin_is_certain,
)
NO_INCOME = Need[Surplus]("a net premium of 0 or less", lambda s: s.premium <= 0)
REAL_INTEREST = Need[Surplus](
    f"`delta` of at least `claim_rate` / {MOST_CLAIMS_PER_INTEREST:,.0f}",
    lambda s: s.delta > 0 and s.claim_rate / s.delta <= MOST_CLAIMS_PER_INTEREST,
)
PHASES = Need[Surplus](
    "`phase_type` claims, or a `mixture` of such laws",
    lambda s: isinstance(s.law, PhaseType | Mixture) and phase_type_of(s.law) is not None,
)
GENERAL = Need[Surplus](
    "`volatility`, `perturbation` or `deficit`", lambda s: s.is_noisy or s.minds_deficit
)
LATTICE = Need[Surplus]("claims on a lattice", lambda s: s.law.lattice is not None)
ROUNDED = Need[Surplus]("rounded claims", lambda s: rounding_span(s.law) > 0)
ONE_MOMENT = Need[Surplus]("at most one check, or a net premium of 0 or less", _one_moment_decides)
MORE_MOMENTS = Need[Surplus]("income and more than one check", lambda s: ~_one_moment_decides(s))
BREAKS = Need[Surplus]("atoms or kinks", lambda s: len(s.law.breaks) > 0)
SUITS_ELEMENTS = Need[Surplus](
    f"no atoms, or interest, a density and {FADED_CLAIMS} claims or more", _suits_elements
)
STRAINS_ELEMENTS = Need[Surplus]("any other law", lambda s: np.logical_not(_suits_elements(s)))
MANY_CLAIMS = Need[Surplus](
    f"{FEWEST_CLAIMS} claims or more", lambda s: (s.scaled.times >= FEWEST_CLAIMS)[:, None]
)
SHORT_HORIZON = Need[Surplus](
    f"up to {MOST_CLAIMS} claims, and `delta` times `horizon` up to {MOST_GROWTH:g}",
    lambda s: ((s.scaled.times <= MOST_CLAIMS) & (s.delta * s.horizons <= MOST_GROWTH))[:, None],
)
EARLY = Need[Surplus](f"the horizons above; with interest, below {FADED_CLAIMS} claims", _is_early)
LATE = Need[Surplus]("any other horizon", lambda s: ~_is_early(s))

# Each gives psi by u.
INFINITE_HORIZON_ROUTES: list[Route[Surplus, Solution]] = [
    Route("certain ruin", _certain_ruin, (NO_PROFIT,), CHECKS_AND_RATE + NOISES + WAITS),
    Route("the routes for renewal arrivals", _without_end(solve_renewal), (RENEWAL,), WAITS),
    Route("the tail of all future claims", solve_perpetuity, (NO_INCOME,), CHECKS_AND_RATE),
    Route("one exponential", closed_forms.solve_exponential, (NO_INTEREST, _family(Exponential))),
    Route(
        "Segerdahl's formula", closed_forms.solve_segerdahl, (REAL_INTEREST, _family(Exponential))
    ),
    Route(
        "the roots of Lundberg's equation",
        closed_forms.solve_hyperexponential,
        (NO_INTEREST, _family(Hyperexponential)),
    ),
    Route("a matrix exponential", closed_forms.solve_phase_type, (NO_INTEREST, PHASES)),
    Route("the Volterra equation", solve_infinite),
    Route("the general equation", _without_end(solve_general), (GENERAL,), (*NOISES, "deficit")),
    Route("the routes for checks", _without_end(_over_checks), (CHECKS,), CHECKED_DEFICIT),
    Route(
        "the mean over the rate",
        _without_end(partial(mean_over_rate, solve=solve_without_end)),
        (UNCERTAIN_RATE,),
        CHECKS_AND_RATE + NOISES,
    ),
]
# Each gives psi by horizon and u, here and in the next table.
CHECK_ROUTES: list[Route[Surplus, Solution]] = [
    Route("a walk on the lattice", solve_by_walk, (NO_INTEREST, ROUNDED), ("check_interval",)),
    Route("Lindley's recursion", solve_by_lindley, (BREAKS,), ("check_interval",)),
    Route("the chain of checks on elements", solve_by_chain, (), CHECKED_DEFICIT, CHAIN_ON_ATOMS),
    Route("a bracket", solve_by_bracket, (INFINITE_HORIZON,), ("check_interval",)),
]
FINITE_HORIZON_ROUTES: list[Route[Surplus, Solution]] = [
    Route("the routes for renewal arrivals", solve_renewal, (RENEWAL,), WAITS),
    Route(
        "the tail of one period's claims",
        solve_last_moment,
        (ONE_MOMENT,),
        (*CHECKS_AND_RATE, "deficit"),
    ),
    Route("the general equation", solve_general, (GENERAL,), (*NOISES, "deficit")),
    Route(
        "the mean over the rate",
        partial(mean_over_rate, solve=solve_with_end),
        (UNCERTAIN_RATE, MORE_MOMENTS),
        CHECKS_AND_RATE + NOISES,
    ),
    Route(
        "the routes for checks",
        _over_checks,
        (CHECKS, MORE_MOMENTS),
        CHECKED_DEFICIT,
    ),
    Route("Seal's sum", solve_lattice, (POSITIVE_PREMIUM, NO_INTEREST, LATTICE)),
    Route(
        "double Laplace inversion",
        solve_by_transform,
        (POSITIVE_PREMIUM, NO_INTEREST, BREAKS, MANY_CLAIMS),
    ),
    Route("Galerkin elements", solve_finite, (POSITIVE_PREMIUM, SUITS_ELEMENTS)),
    Route("the last upcrossing", solve_by_upcrossing, (POSITIVE_PREMIUM, BREAKS, SHORT_HORIZON)),
    Route(
        "a few Galerkin elements, for a far tail",
        partial(solve_finite, most_elements=ELEMENTS_FOR_FAR_TAIL),
        (POSITIVE_PREMIUM, STRAINS_ELEMENTS, EARLY),
        worth_beyond=ELEMENTS_EARLY,
    ),
    Route(
        "Galerkin elements",
        partial(solve_finite, most_elements=ELEMENTS_WITH_ATOMS),
        (POSITIVE_PREMIUM, STRAINS_ELEMENTS, LATE),
        worth_beyond=ELEMENTS_LATE,
    ),
]
