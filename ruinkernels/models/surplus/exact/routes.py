"""The surplus model's routes to an exact value.

An infinite horizon takes the first route of its table that applies and answers. The other tables
are taken in turn until every band is narrow enough (`narrowest`).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ruinkernels.aggregate.aliasing import rounding_span
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Route, Solution, first_answer
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Exponential, Hyperexponential, Law, Mixture, PhaseType
from ruinkernels.laws.composite.mixed import phase_type_of
from ruinkernels.models.surplus.exact import closed_forms
from ruinkernels.models.surplus.exact.bands import narrowest
from ruinkernels.models.surplus.exact.discrete_monitoring.chain import solve_by_chain
from ruinkernels.models.surplus.exact.discrete_monitoring.lattice_walk import solve_by_walk
from ruinkernels.models.surplus.exact.discrete_monitoring.lindley import solve_by_lindley
from ruinkernels.models.surplus.exact.discrete_monitoring.periods import solve_by_bracket
from ruinkernels.models.surplus.exact.double_laplace import FEWEST_CLAIMS, solve_by_transform
from ruinkernels.models.surplus.exact.galerkin.noise_solver import solve_with_noise
from ruinkernels.models.surplus.exact.galerkin.solver import solve_by_elements
from ruinkernels.models.surplus.exact.renewal.routes import solve_renewal
from ruinkernels.models.surplus.exact.seal.general import (
    MOST_CLAIMS,
    MOST_GROWTH,
    solve_by_upcrossing,
)
from ruinkernels.models.surplus.exact.seal.lattice import solve_lattice
from ruinkernels.models.surplus.exact.terminal import solve_perpetuity, solve_terminal_ruin
from ruinkernels.models.surplus.exact.uncertain_rate import mean_over_rate
from ruinkernels.models.surplus.exact.volterra.solver import solve_volterra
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


def _is_terminal_ruin(s: Surplus) -> Array:
    only_falls = s.premium <= 0 and not (s.is_noisy or s.minds_deficit)
    return s.at_most_one_check | only_falls


def _suits_elements(s: Surplus) -> bool | Array:
    if not np.any(s.law.atoms.sizes > 0):
        return True
    return (s.scaled.times >= FADED_CLAIMS)[:, None] & (s.delta > 0 and not s.law.is_discrete)


def _is_early(s: Surplus) -> Array:
    faded = (s.scaled.times >= FADED_CLAIMS)[:, None] & (s.delta > 0)
    return np.asarray(SHORT_HORIZON.holds(s) & ~faded)


def _for_infinite_horizon(
    by_horizon: Callable[[Surplus, float], Solution],
) -> Callable[[Surplus, float], Solution]:
    """Return the solver as one that gives psi by u for the infinite horizon."""

    def solve(s: Surplus, tolerance: float) -> Solution:
        psi, error = by_horizon(s.at(np.inf, s.u), tolerance)
        return Solution(psi[0], error[0])

    return solve


def _with_discrete_monitoring(s: Surplus, tolerance: float) -> Solution:
    return narrowest(DISCRETE_MONITORING_ROUTES, s, tolerance)


def solve_infinite_horizon(s: Surplus, tolerance: float) -> Solution:
    """Return the ultimate psi by u, from the first route that answers."""
    found = first_answer(INFINITE_HORIZON_ROUTES, s, tolerance)
    if s.delta > 0 or s.rho <= 0 or s.volatility or s.rate_cv or s.loading_error == 0:
        return found
    # log psi is at most proportional to rho, with -log(1 + rho) as its start.
    falls = -np.log(np.clip(found.psi, SMALLEST, 1))
    change = np.minimum(s.loading_error / s.rho * (falls + min(s.rho, 1)), 1)
    return Solution(found.psi, found.error + 2 * change * found.psi)


def solve_finite_horizon(s: Surplus, tolerance: float) -> Solution:
    """Return psi by finite horizon and u, with the narrowest band that the routes give."""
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
NOISE_OR_DEFICIT = Need[Surplus](
    "`volatility`, `perturbation` or `deficit`", lambda s: s.is_noisy or s.minds_deficit
)
LATTICE = Need[Surplus]("claims on a lattice", lambda s: s.law.lattice is not None)
ROUNDED = Need[Surplus]("rounded claims", lambda s: rounding_span(s.law) > 0)
TERMINAL_RUIN = Need[Surplus]("at most one check, or a net premium of 0 or less", _is_terminal_ruin)
RUIN_ON_THE_WAY = Need[Surplus](
    "a positive net premium and more than one check", lambda s: ~_is_terminal_ruin(s)
)
BREAKS = Need[Surplus]("atoms or kinks", lambda s: len(s.law.breaks) > 0)
SUITS_ELEMENTS = Need[Surplus](
    f"no atoms, or interest, a density and {FADED_CLAIMS} claims or more", _suits_elements
)
HAS_MOVING_KINKS = Need[Surplus](
    f"atoms, and no interest, no density or fewer than {FADED_CLAIMS} claims",
    lambda s: np.logical_not(_suits_elements(s)),
)
MANY_CLAIMS = Need[Surplus](
    f"{FEWEST_CLAIMS} claims or more", lambda s: (s.scaled.times >= FEWEST_CLAIMS)[:, None]
)
SHORT_HORIZON = Need[Surplus](
    f"up to {MOST_CLAIMS} claims, and `delta` times `horizon` up to {MOST_GROWTH:g}",
    lambda s: ((s.scaled.times <= MOST_CLAIMS) & (s.delta * s.horizons <= MOST_GROWTH))[:, None],
)
EARLY = Need[Surplus](
    f"{SHORT_HORIZON.what}; with interest, fewer than {FADED_CLAIMS} claims", _is_early
)
LATE = Need[Surplus](
    "a horizon that is too long for the last upcrossing or a few elements", lambda s: ~_is_early(s)
)

# Each gives psi by u.
INFINITE_HORIZON_ROUTES: list[Route[Surplus, Solution]] = [
    Route("certain ruin", _certain_ruin, (NO_PROFIT,), CHECKS_AND_RATE + NOISES + WAITS),
    Route(
        "the routes for renewal arrivals", _for_infinite_horizon(solve_renewal), (RENEWAL,), WAITS
    ),
    Route("the tail of a perpetuity", solve_perpetuity, (NO_INCOME,), CHECKS_AND_RATE),
    Route(
        "the formula for exponential claims",
        closed_forms.solve_exponential,
        (NO_INTEREST, _family(Exponential)),
    ),
    Route(
        "Segerdahl's formula", closed_forms.solve_segerdahl, (REAL_INTEREST, _family(Exponential))
    ),
    Route(
        "the roots of Lundberg's equation",
        closed_forms.solve_hyperexponential,
        (NO_INTEREST, _family(Hyperexponential)),
    ),
    Route("a matrix exponential", closed_forms.solve_phase_type, (NO_INTEREST, PHASES)),
    Route("the Volterra equation", solve_volterra),
    Route(
        "Galerkin elements with noise or a deficit",
        _for_infinite_horizon(solve_with_noise),
        (NOISE_OR_DEFICIT,),
        (*NOISES, "deficit"),
    ),
    Route(
        "the routes for discrete monitoring",
        _for_infinite_horizon(_with_discrete_monitoring),
        (CHECKS,),
        CHECKED_DEFICIT,
    ),
    Route(
        "the mean over the claim rate",
        _for_infinite_horizon(partial(mean_over_rate, solve=solve_infinite_horizon)),
        (UNCERTAIN_RATE,),
        CHECKS_AND_RATE + NOISES,
    ),
]
# Each gives psi by horizon and u, here and in the next table.
DISCRETE_MONITORING_ROUTES: list[Route[Surplus, Solution]] = [
    Route(
        "a random walk on the lattice", solve_by_walk, (NO_INTEREST, ROUNDED), ("check_interval",)
    ),
    Route("Lindley's recursion", solve_by_lindley, (BREAKS,), ("check_interval",)),
    Route(
        "the Markov chain of the checks, on elements",
        solve_by_chain,
        (),
        CHECKED_DEFICIT,
        CHAIN_ON_ATOMS,
    ),
    Route(
        "bounds from continuous monitoring",
        solve_by_bracket,
        (INFINITE_HORIZON,),
        ("check_interval",),
    ),
]
FINITE_HORIZON_ROUTES: list[Route[Surplus, Solution]] = [
    Route("the routes for renewal arrivals", solve_renewal, (RENEWAL,), WAITS),
    Route(
        "terminal ruin: the tail of the aggregate claims",
        solve_terminal_ruin,
        (TERMINAL_RUIN,),
        (*CHECKS_AND_RATE, "deficit"),
    ),
    Route(
        "Galerkin elements with noise or a deficit",
        solve_with_noise,
        (NOISE_OR_DEFICIT,),
        (*NOISES, "deficit"),
    ),
    Route(
        "the mean over the claim rate",
        partial(mean_over_rate, solve=solve_finite_horizon),
        (UNCERTAIN_RATE, RUIN_ON_THE_WAY),
        CHECKS_AND_RATE + NOISES,
    ),
    Route(
        "the routes for discrete monitoring",
        _with_discrete_monitoring,
        (CHECKS, RUIN_ON_THE_WAY),
        CHECKED_DEFICIT,
    ),
    Route("Seal's formula on a lattice", solve_lattice, (POSITIVE_PREMIUM, NO_INTEREST, LATTICE)),
    Route(
        "double Laplace inversion",
        solve_by_transform,
        (POSITIVE_PREMIUM, NO_INTEREST, BREAKS, MANY_CLAIMS),
    ),
    Route("Galerkin elements", solve_by_elements, (POSITIVE_PREMIUM, SUITS_ELEMENTS)),
    Route(
        "Seal's formula by the last upcrossing",
        solve_by_upcrossing,
        (POSITIVE_PREMIUM, BREAKS, SHORT_HORIZON),
    ),
    Route(
        "a few Galerkin elements, for a far tail",
        partial(solve_by_elements, most_elements=ELEMENTS_FOR_FAR_TAIL),
        (POSITIVE_PREMIUM, HAS_MOVING_KINKS, EARLY),
        worth_beyond=ELEMENTS_EARLY,
    ),
    Route(
        "Galerkin elements on a budget for atoms",
        partial(solve_by_elements, most_elements=ELEMENTS_WITH_ATOMS),
        (POSITIVE_PREMIUM, HAS_MOVING_KINKS, LATE),
        worth_beyond=ELEMENTS_LATE,
    ),
]
