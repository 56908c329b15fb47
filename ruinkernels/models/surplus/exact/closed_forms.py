"""Closed forms for an infinite horizon and a positive loading, or interest.

Without interest they serve exponential, hyperexponential and phase-type claims; with it,
exponential claims. Each gives psi with a bound on its relative rounding error: a multiple of
EPSILON that grows with the size of the exponent, since exp turns an absolute error into a relative
one, and with the number of terms. The multiples are generous allowances, not sharp counts. Where
that bound is too wide the route declines, and the Volterra solver takes over.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from ruinkernels.compiled.lundberg_roots import exponential_sum, mixture_roots
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.laws import Exponential, Hyperexponential, PhaseType
from ruinkernels.laws.composite.mixed import phase_type_of
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.absorption import Chain, log_transient
from ruinkernels.numerics.special import log_gamma_tail, log_scaled_gamma_tail

SOLVER_ACCURACY = 1e-10  # about the best that the Volterra solver's band gets


class _Formula(NamedTuple):
    psi: Array
    relative_error: Array  # a bound on what rounding does


def _falls(log_psi: Array) -> Array:
    return -np.maximum(log_psi, math.log(SMALLEST))


def _exponential(law: Exponential, rho: float, u: Array) -> _Formula:
    """Return exp(-R u) / (1 + rho), with R = rate rho / (1 + rho)."""
    exponent = law.rate * rho / (1 + rho) * u
    return _Formula(np.exp(-exponent) / (1 + rho), 8 * EPSILON * (1 + exponent))


def _mixture(law: Hyperexponential, rho: float, u: Array) -> _Formula:
    """Return the sum of a positive term C exp(-r u) for each root r of Lundberg's equation."""
    roots, constants = mixture_roots(law.weights, law.rates, rho * law.m1)
    psi = exponential_sum(roots, constants, np.array(u))
    # psi falls no further than the term that lasts longest, which may start far below it.
    start = -math.log(max(constants[0] * (1 + rho), SMALLEST))
    per_fall = 16 * EPSILON * (len(roots) + 4)
    return _Formula(psi, per_fall * roots[0] * u + per_fall * (1 + start))


def _phase_type(law: PhaseType, rho: float, u: Array) -> _Formula:
    """Return b expm((T + t b) u) 1, with b = initial (-T)^-1 / ((1 + rho) m1) and exit rates t.

    T is the claims' generator, and b is the phase in which a ladder height starts. Laid end to
    end, the ladder heights are one chain of phases, and ruin is that chain's lasting beyond u.
    """
    times = law.initial @ law.sojourns
    ladder, exits = times / (times.sum() * (1 + rho)), law.chain.exits
    moves = law.chain.moves + np.outer(exits, ladder)
    np.fill_diagonal(moves, 0)
    chain = Chain(moves, exits * (rho / (1 + rho)))
    logs = log_transient(ladder, chain, np.ones(len(ladder)), u)
    # Each squaring rounds every rate a little, and psi feels that once for each factor e it falls.
    squarings = np.log2(2 + chain.leaving.max() * u)
    per_fall = 4 * EPSILON * (len(ladder) + 4) * (4 + squarings) + 2 * law.tail_error
    return _Formula(np.exp(logs), per_fall * (1 + _falls(logs)))


def _segerdahl(a: float, rho: float, x: Array) -> _Formula:
    """Return Gamma(a, z + x) / (Gamma(a, z) + z^a exp(-z) / a), with z = (1 + rho) a.

    For exponential claims: a is the claim rate over delta, and x is u over the mean claim.
    """
    z = (1 + rho) * a
    if z > a + 1 + 2 * math.sqrt(a):
        # Two deviations past the gamma law's mean its continued fraction is quick, and the large
        # factor z^a exp(-z) can be divided out beforehand.
        scaled = log_scaled_gamma_tail(a, z + np.append(0.0, x))
        at_zero, at_x = scaled[0], scaled[1:]
        logs = a * np.log1p(x / z) - x + at_x - np.logaddexp(at_zero, -math.log(a))
        return _Formula(np.exp(logs), 32 * EPSILON * (8 + x))
    # Otherwise divide through by Gamma(a).
    tails = log_gamma_tail(a, z + np.append(0.0, x))
    at_zero, at_x = tails[0], tails[1:]
    edge = a * math.log(z) - z - special.gammaln(a + 1)
    logs = at_x - np.logaddexp(at_zero, edge)
    return _Formula(np.exp(logs), 32 * EPSILON * (32 + x + a * (1 + abs(math.log(z)))))


def _if_accurate(found: _Formula, tolerance: float) -> Solution | None:
    """Return the solution, or None if rounding leaves so few digits that a solver must take
    over."""
    (psi, error), limit = found, max(tolerance, SOLVER_ACCURACY)
    if error.max(initial=0) <= limit:  # the usual case, in fewer steps
        return Solution(psi, error * psi)
    if not ((error <= limit) | (psi < SMALLEST)).all():
        return None
    return Solution(psi, np.minimum(error, 1) * psi)


def solve_exponential(s: Surplus, tolerance: float) -> Solution | None:
    return _if_accurate(_exponential(cast(Exponential, s.law), s.rho, s.u), tolerance)


def solve_segerdahl(s: Surplus, tolerance: float) -> Solution | None:
    in_mean_claims = cast(Exponential, s.law).rate * s.u
    return _if_accurate(_segerdahl(s.claim_rate / s.delta, s.rho, in_mean_claims), tolerance)


def solve_hyperexponential(s: Surplus, tolerance: float) -> Solution | None:
    return _if_accurate(_mixture(cast(Hyperexponential, s.law), s.rho, s.u), tolerance)


def solve_phase_type(s: Surplus, tolerance: float) -> Solution | None:
    law = cast(PhaseType, phase_type_of(s.law))
    return _if_accurate(_phase_type(law, s.rho, s.u), tolerance)
