"""The ladder height's law and Cramer's constant, which renewal arrivals leave without a formula.

Both come from the chain of `operators`, without interest. The chance of a first ladder height above
y is psi(0) with S(x + y) in place of S(x), so one transposed solve gives it for every y. With
V = c W, and phi the chance of ruin just before a claim,

    C = E[int_0^V (1 - phi(x)) exp(-R (V - x)) dx] / (M'(R) / M(R) + c k'(c R) / k(c R)).
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.aggregate.tail_kernel import MAX_SEGMENTS, tail_kernel
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.laws.continuous import ContinuousLaw
from ruinkernels.laws.tail_mesh import tail_mesh
from ruinkernels.models.surplus import arrivals
from ruinkernels.models.surplus.exact.galerkin.quadrature import element_moments
from ruinkernels.models.surplus.exact.renewal.error import assessed
from ruinkernels.models.surplus.exact.renewal.infinite_horizon import InfiniteHorizon
from ruinkernels.models.surplus.exact.renewal.mesh import FINER_TERMS, resolve
from ruinkernels.models.surplus.exact.renewal.operators import claim_on, solve_by_blocks, wait_on
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import gauss_panels, piecewise_legendre

TOLERANCE = 1e-8
PLACES = 2.0 ** np.arange(
    -30, 50, 1 / 3
)  # in typical claims: where the heights' tail is first solved
HEIGHTS_MISFIT, MOST_PLACES = 2e-5, 3000
LEAST_LOG_TAIL = -550.0  # of a claim; further out the solver's products would underflow
POINTS = 20  # of a Gauss rule
DISCOUNT_FALL = 50.0  # R times the x beyond which phi is as good as 0


class Heights(ContinuousLaw):
    """The law of a ladder height: the claims' integrated tail times a slowly changing factor."""

    def __init__(self, claims: Law, places: Array, log_factors: Array) -> None:
        self.claims, self.places, self.log_factors = claims, places, log_factors
        self.tail_index, self.mgf_limit = claims.tail_index - 1, claims.mgf_limit
        self.tail_error = claims.tail_error

    @cached_property
    def key(self) -> str:
        """The key of random streams, which must not depend on the last bits of a solve."""
        return f"{self.claims.key} heights"

    __hash__, __eq__ = object.__hash__, object.__eq__

    @cached_property
    def spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(np.log(self.places), self.log_factors)

    def _log_tail(self, x: Array) -> Array:
        least, most = self.places[[0, -1]]
        factor = self.spline(np.log(np.clip(x, least, most))) * np.minimum(x / least, 1)
        return np.asarray(factor + self.claims.log_integrated_tail(x) - math.log(self.claims.m1))


class Ladder(NamedTuple):
    load: float  # the chance of one more ladder step
    error: float  # of that
    heights: Law
    misfit: float  # relative, of their interpolated tail


def _tabulated(law: Law, log_factors: Callable[[Array], Array]) -> tuple[Heights, float]:
    """Return the heights' law and its misfit, adding places wherever a spline misses the factor."""
    places, at_zero = law.typical * PLACES, log_factors(np.zeros(1))
    places = places[law.log_tail(places) > LEAST_LOG_TAIL]
    values, is_open = log_factors(places) - at_zero, np.ones(len(places) - 1, dtype=bool)
    while True:
        middles = np.sqrt(places[:-1] * places[1:])[is_open]
        solved = log_factors(middles) - at_zero
        if not np.isfinite(np.append(values, solved)).all():
            return Heights(law, places, np.zeros(len(places))), math.inf
        misfits = np.abs(Heights(law, places, values).spline(np.log(middles)) - solved)
        order = np.argsort(np.append(places, middles))
        is_off = np.append(np.zeros(len(places), dtype=bool), misfits > HEIGHTS_MISFIT)[order]
        places, values = np.append(places, middles)[order], np.append(values, solved)[order]
        is_open = is_off[:-1] | is_off[1:]
        if not is_open.any() or len(places) > MOST_PLACES:
            return Heights(law, places, values), float(misfits.max())


@lru_cache(maxsize=32)
def ladder_of(problem: Surplus) -> Ladder:
    """Return the ladder law of a problem at u = 0, for unbounded claims and heights without
    atoms."""
    law, equation, terms = problem.law, InfiniteHorizon(problem), FINER_TERMS
    edges, coarse = resolve(equation, TOLERANCE)
    found = assessed(equation, edges, coarse.psi[0], equation.solve(edges, terms).psi[0])
    wait = wait_on(problem, edges, terms, MAX_SEGMENTS)
    matrix, _ = wait.system(claim_on(problem, edges, terms, MAX_SEGMENTS))
    at_zero = np.pad((-1.0) ** np.arange(terms), (0, len(matrix) - terms))
    influence = solve_by_blocks(matrix.T, at_zero[:, None], terms)[:, 0]
    masses = np.outer(np.diff(edges), 1 / (2 * np.arange(terms) + 1)).ravel()
    of_source = (influence - influence @ wait.matrix) / masses

    def log_factors(places: Array) -> Array:
        tail = tail_kernel(law).tail
        tails = np.array(
            [of_source @ element_moments(tail, edges, terms, y).ravel() for y in places]
        )
        tails += influence @ wait.beyond * equation.psi_beyond(edges[-1] + places)
        return np.asarray(np.log(tails) - law.log_integrated_tail(places))

    heights, misfit = _tabulated(law, log_factors)
    return Ladder(found.psi.item(), found.error.item(), heights, misfit)


@lru_cache(maxsize=256)
def cramer_constant(problem: Surplus) -> float:
    """Return Cramer's constant of a problem at u = 0 and an infinite horizon. Its numerator is int
    (1 - phi(x)) g(x) dx, where g(x) = E[exp(-R (V - x)); V > x]."""
    root, interarrival_law = problem.coefficients.item(), problem.interarrival_law
    equation, rate = InfiniteHorizon(problem), problem.premium * root
    edges, _ = resolve(equation, TOLERANCE)
    phi = equation.solve(edges, FINER_TERMS).phi[0]

    end, discounted = (
        min(edges[-1], DISCOUNT_FALL / root + edges[1]),
        tail_mesh(interarrival_law, -rate),
    )
    panels = np.concatenate(
        [edges, problem.premium * discounted.edges, np.linspace(0, end, POINTS)]
    )
    x, weights = gauss_panels(np.unique(panels[panels <= end]), POINTS)
    w = x / problem.premium
    later = interarrival_law.tail(w) - rate * np.exp(root * x + discounted.log_integral_from(w))
    survival = -math.expm1(arrivals.log_laplace(interarrival_law, rate)) / root
    survival -= float(np.sum(weights * later * piecewise_legendre(edges, phi, x)))
    _, claim_mean, _ = problem.law.tilted_moments(root)
    return survival / (claim_mean - problem.premium * arrivals.tilted_mean(interarrival_law, rate))
