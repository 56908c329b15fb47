"""`exact` for the sum model: P(X_1 + ... + X_n > u) by the first of `ROUTES` that answers."""

import math

import numpy as np

from ruinkernels.core.cells import Cells, banded, remark
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Bounds, Route, Solution, first_answer
from ruinkernels.floats import EPSILON, SMALLEST
from ruinkernels.laws import Discrete, Gamma, InverseGaussian, Law, Uniform
from ruinkernels.laws.continuous import excess_over_low
from ruinkernels.models.sums.doubling import Unresolved, solve_by_doubling
from ruinkernels.models.sums.enumeration import enumerate_sums
from ruinkernels.models.sums.lattice import LEAST_MASS, solve_whole_numbers
from ruinkernels.models.sums.model import SUM, Sum
from ruinkernels.models.sums.rounding import rounding_bounds
from ruinkernels.numerics.decimals import typed_decimal

MAX_UNIFORM_TERMS = 30_000  # a budget of time: the recursion costs up to the square of this
LEAST_LOG = -800  # stands in for -inf; its exponential is 0 too
SLOPE_STEP = 1e-9  # relative, for a difference quotient: far above rounding, and still local
NO_LARGEST_CLAIM = 1e200  # stands in for an infinite `high`, which has no decimal

ROUNDING_LIMIT = remark("rounding error limits the solver's accuracy")
ONLY_BOUNDS = remark("only bounds are available, from rounding the claims down and up")


def _uniform(law: Law, n: int, u: float) -> float:
    """Return P(sum > u) for n uniform claims, by the Irwin-Hall recursion.

    With F_k the distribution function of a sum of k uniforms on [0, 1],

        F_k(x) = (x F_{k-1}(x) + (k - x) F_{k-1}(x - 1)) / k

    It is taken at the shortfall of u from the largest sum. The textbook alternating sum cancels;
    this is a weighted mean.
    """
    low, high = typed_decimal(law.low), typed_decimal(law.high)
    shortfall = float((n * high - typed_decimal(u)) / (high - low))
    if not 0 < shortfall < n:
        return float(shortfall > 0)
    x = shortfall - np.arange(int(shortfall) + 2)
    below = (x > 0).astype(float)
    for k in range(1, n + 1):
        share = np.clip(x[:-1] / k, 0, 1)
        below[:-1] = share * below[:-1] + (1 - share) * below[1:]
        below[below < LEAST_MASS] = 0
    return float(below[0])


def _closed_under_sums(law: Law, n: int) -> Law | None:
    """Return the law of the sum if it is in the claims' own family, and else None."""
    if isinstance(law, Gamma):
        return Gamma(n * law.shape, law.rate)
    if isinstance(law, InverseGaussian):
        return InverseGaussian(n * law.mean, n * n * law.shape)
    return law if n == 1 else None


def _bounds(found: Solution | None) -> Bounds | None:
    if found is None:
        return None
    psi, error = found
    limit = ROUNDING_LIMIT
    return Bounds(psi, psi - error - SMALLEST, psi + error + SMALLEST, limit)


def _solve_closed(s: Sum, tolerance: float) -> Bounds | None:
    total = _closed_under_sums(s.law, s.n)
    assert total is not None  # the route's need
    logs = np.maximum(total.log_tail(s.u), LEAST_LOG)
    # Rounding the parameters acts like rounding u, so it counts by the slope of log psi in log u.
    nearby = np.maximum(total.log_tail(s.u * (1 - SLOPE_STEP)), LEAST_LOG)
    steepness = np.abs(logs - nearby) / SLOPE_STEP
    if total.has_atoms:
        steepness[:] = 0
    psi = np.exp(logs)
    # Margins for the special function itself, and for the roundings of u and of the logarithm.
    relative = 1e-13 + 64 * EPSILON * (steepness - logs) + total.tail_error * (1 - logs)
    return _bounds(Solution(psi, psi * relative))


def _solve_uniform(s: Sum, tolerance: float) -> Bounds | None:
    psi = np.array([_uniform(s.law, s.n, u) for u in s.u])
    # Each of the n weighted means adds a few roundings.
    return _bounds(Solution(psi, 16 * EPSILON * (s.n + 4) * psi))


def _solve_lattice(s: Sum, tolerance: float) -> Bounds | None:
    whole = s.in_whole_numbers
    assert whole is not None and isinstance(whole.law, Discrete)  # the route's need
    return _bounds(solve_whole_numbers(whole.law, s.n, whole.u))


def _solve_few_atoms(s: Sum, tolerance: float) -> Bounds | None:
    return _bounds(enumerate_sums(*s.law.atoms, s.n, s.u))


def _solve_density(s: Sum, tolerance: float) -> Bounds | None:
    above_least = np.maximum(s.u - s.n * s.law.low, SMALLEST)
    try:
        return _bounds(solve_by_doubling(excess_over_low(s.law), s.n, above_least))
    except Unresolved:
        return None


def _solve_rounded(s: Sum, tolerance: float) -> Bounds:
    by_level = [rounding_bounds(s.law, s.n, u) for u in s.u]
    return Bounds(
        psi=np.array([found.psi for found in by_level]),
        lower=np.array([found.lower for found in by_level]),
        upper=np.array([found.upper for found in by_level]) + SMALLEST,
        limit=ONLY_BOUNDS,
    )


CLOSED = Need[Sum](
    "one claim, or `gamma` or `inverse_gaussian` claims",
    lambda s: _closed_under_sums(s.law, s.n) is not None,
)
UNIFORM = Need[Sum](
    f"up to {MAX_UNIFORM_TERMS:,} `uniform` claims",
    lambda s: isinstance(s.law, Uniform) and s.n <= MAX_UNIFORM_TERMS,
)
LATTICE = Need[Sum]("claims on a lattice", lambda s: s.law.lattice is not None)
DISCRETE = Need[Sum]("discrete claims", lambda s: s.law.is_discrete)
DENSITY = Need[Sum](
    "unbounded claims with a density and no atom",
    lambda s: math.isinf(s.law.high) and not s.law.has_atoms and s.law.has_density,
)
ROUTES: list[Route[Sum, Bounds]] = [
    Route("the closed form of the sum's law", _solve_closed, (CLOSED,)),
    Route("the Irwin-Hall recursion", _solve_uniform, (UNIFORM,)),
    Route("lattice convolution", _solve_lattice, (LATTICE,)),
    Route("enumeration of the distinct sums", _solve_few_atoms, (DISCRETE,)),
    Route("convolution of densities by repeated doubling", _solve_density, (DENSITY,)),
    Route("bounds from rounding the claims down and up", _solve_rounded),
]


def _cost(s: Sum) -> float:
    """Estimate the seconds: one tail in closed form, or a convolution for each doubling."""
    return 1e-4 if _closed_under_sums(s.law, s.n) else 0.2 * math.log2(s.n)


@SUM.method("exact", inner=("u",), joint=("u",), cost=_cost)
def exact(s: Sum, tolerance: float) -> Cells:
    """A closed form, a lattice convolution or repeated doubling; failing those, rounding bounds."""
    impossible = s.u >= float(s.n * typed_decimal(min(s.law.high, NO_LARGEST_CLAIM)))
    found = first_answer(ROUTES, s, tolerance)
    lower, upper = np.where(impossible, 0, found.lower), np.where(impossible, 0, found.upper)
    return banded(found.psi, lower, upper, tolerance, found.limit)
