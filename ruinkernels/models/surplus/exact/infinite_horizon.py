"""psi for an infinite horizon: any claim law, any force of interest.

psi is the stationary tail of a storage process whose density g solves a Volterra equation of
positive terms (`compiled.volterra`), so it keeps its relative accuracy however small it is.
"""

import math

import numpy as np

from ruinkernels.compiled import volterra
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.exact.elements import (
    MAX_STEPS,
    is_rough,
    kink_sums,
    rules_for,
    tail_kernel,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import gauss, integral_to_right_end, locate, piecewise_legendre

TERMS, FINER_TERMS = 12, 16
MAX_ELEMENTS, MAX_ROUGH_ELEMENTS = 1200, 500
SAFETY = 4.0


def _hopeless_level(law: Law, premium: float, growth: float) -> float:
    """A level below which survival is less likely than exp(-60), so the march can start there.

    Where income p(x) is below the mean claim, survival grows with x at the rate r that solves
    int exp(-r y) S(y) dy = p(x).
    """
    if growth == 0 or premium >= law.m1:
        return 0.0
    edges = tail_kernel(law)[0][0]
    nodes, weights = gauss(8)
    y = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    mass = (law.tail(y) * np.diff(edges)[:, None] * weights).ravel()
    rate, level, exponent = 1e-3 * growth / premium, math.nan, 0.0
    if math.isinf(law.m1):
        rate *= 1e-40
    while True:
        lower = (float((mass * np.exp(-rate * y.ravel())).sum()) - premium) / growth
        exponent += 0.0 if math.isnan(level) else rate * (level - lower)
        if lower <= 0 or exponent > 70:
            return max(lower, 0.0)
        rate, level = rate * (1.1 if exponent > 1 else 1.5), lower


def _mass_beyond(s: Surplus, tail: Tail, edges: Array, series: Array) -> tuple[float, float]:
    """The mass of g past the last edge, and a bound on the error of that figure."""
    if s.delta > 0:
        # The march ended where this is negligible, unless the tail is nearly flat.
        ends = np.abs(series[-1].sum()) * max(edges[-1], s.law.typical)
        return 0.0, 100 * float(ends) / min(s.law.tail_index, 1)
    # Without interest the equation, integrated from the last edge on, gives it in positive terms.
    masses = series[:, 0] * np.diff(edges)
    primitive = integral_to_right_end(edges, series)
    primitive[:-1, 0] += np.cumsum(masses[:0:-1])[::-1]
    rules = rules_for(series.shape[1], tail[1].shape[1])
    inflow = volterra.tail_convolution(tail, rules, edges, primitive)
    outer = float(s.law.integrated_tail(edges[-1])) * (1 + masses.sum())
    return (outer + inflow) / (s.rho * s.law.m1), 0.0


def _psi_series(s: Surplus, tail: Tail, edges: Array, series: Array) -> tuple[Array, Array, float]:
    """psi as a series on each element, psi at the edges, and the error from ending there."""
    beyond, doubt = _mass_beyond(s, tail, edges, series)
    at_edges = np.cumsum(np.append(series[:, 0] * np.diff(edges), beyond)[::-1])[::-1]
    psi = integral_to_right_end(edges, series)
    psi[:, 0] += at_edges[1:]
    total = (1 + s.rho) / s.rho if s.delta == 0 else 1 + at_edges[0]
    return psi / total, at_edges / total, doubt / total


def _march(s: Surplus, premium: float, u: Array, tolerance: float) -> tuple[Array, Array, bool]:
    """Edges and g, at the finest tolerance that fits in the budget of elements."""
    law, growth = s.law, s.delta / s.claim_rate
    tail, _ = tail_kernel(law)
    unit = min(law.m1, premium, 1e3 * law.typical)
    end = max(float(u.max()), unit / 8)
    rough = is_rough(law)
    # At an edge the error is of twice the order, which matters only where g has many jumps.
    wanted = u if rough and len(u) <= MAX_ROUGH_ELEMENTS else u[:0]
    stops = np.unique(
        np.concatenate([kink_sums(law, 9, 100 if rough else 400), wanted, [end, 1e300]])
    )
    series = np.zeros((MAX_ROUGH_ELEMENTS + len(wanted) if rough else MAX_ELEMENTS, TERMS))
    tolerance = 3e-4 if rough else min(max(tolerance / 4, 1e-12), 1e-6)
    rules = rules_for(TERMS, tail[1].shape[1])
    while True:
        edges, finished = volterra.march(
            tail, rules, premium, growth, stops, end, unit, tolerance, series
        )
        if finished or tolerance > 0.02:
            return edges, series[: len(edges) - 1], finished
        tolerance *= 8 if rough else 100


def solve_infinite(s: Surplus, tolerance: float) -> Solution:
    """psi at each u and a bound on its error, from solving at two orders on one mesh."""
    law, growth = s.law, s.delta / s.claim_rate
    origin = _hopeless_level(law, s.premium / s.claim_rate, growth)
    premium = s.premium / s.claim_rate + growth * origin
    u = np.maximum(s.u - origin, 0)
    edges, series, finished = _march(s, premium, u, tolerance)
    if not finished and s.delta > 0:
        return Solution(np.full(u.shape, 0.5), np.ones(u.shape))
    coarse, coarse_edges, _ = _psi_series(s, tail_kernel(law)[0], edges, series)
    tail, noise = tail_kernel(law, 2 * MAX_STEPS)
    rules = rules_for(FINER_TERMS, tail[1].shape[1])
    series = volterra.solve_on(tail, rules, premium, growth, edges, FINER_TERMS)
    fine, fine_edges, doubt = _psi_series(s, tail, edges, series)

    psi = piecewise_legendre(edges, fine, u)
    element, place = locate(edges, u)
    # Two solutions can cross at any one place, so take the worst of a neighbourhood.
    drift = np.abs(fine_edges - coarse_edges) / np.maximum(fine_edges, SMALLEST)
    drift = np.maximum.accumulate(np.append(drift, drift[-1]))[element + 2]
    fine[:, : TERMS + 1] -= coarse
    ripple = np.where(np.abs(place) < 1, np.abs(fine).sum(axis=1)[element], 0)
    # An error in the kernel's mass compounds over the ladder steps to ruin.
    steps = (1 + 1 / max(s.rho, math.sqrt(growth))) * (1 - np.log(np.maximum(psi, SMALLEST)))
    rounding = (40 * EPSILON + noise) * steps + 1e-13
    error = SAFETY * (drift * np.abs(psi) + ripple) + rounding * np.abs(psi) + doubt
    past = u > edges[-1]
    return Solution(np.where(past, 0.0, psi), np.where(past, np.abs(psi) + error, error))
