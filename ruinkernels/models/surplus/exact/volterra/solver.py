"""psi for an infinite horizon: any claim law, any force of interest.

psi is the stationary tail of a storage process that the claims fill and the income drains. With
the mean time between claims as the unit of time, p(x) = premium + growth x, and a mass of 1 at 0,
the density g of that process solves a Volterra equation:

    p(x) g(x) = S(x) + int_0^x S(x - z) g(z) dz,    psi(u) = int_u^inf g / (1 + int_0^inf g).

Every term is positive, so psi keeps its relative accuracy however small it is.

1. Where the premium is below the mean claim, move the origin up past the levels of all but
   certain ruin.
2. March g to the right on elements of adaptive width (`marching`).
3. Add up its mass from the right. Without interest the mass past the last edge has a formula.
4. Solve again on the same mesh with more terms. That is the answer, and its gap to the first
   solution gives the error.

A loose tolerance is first tried with less effort: fewer terms, kinks and steps of the tail, and an
earlier end. If that misses the tolerance, the full effort follows.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.aggregate.tail_kernel import MAX_SEGMENTS, smooth_widths, tail_kernel
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.exact.galerkin.quadrature import MEAN_CAP, is_rough, kink_sums
from ruinkernels.models.surplus.exact.volterra import marching
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import gauss, integral_to_right_end, locate, piecewise_legendre

LUMP_SHARE = 0.55  # of a segment: over so much of it, 12 terms follow the tail to rounding
UNDERFLOW = 1e-290  # an error this small comes of the range of floats, and no effort mends it
LAST_STOP = 1e300  # past every edge, so that the march always has a next stop

LOOSE = 1e-5  # from this tolerance on, the light effort mostly meets it
TIGHTEST = 1e-12  # of the march's tolerances, as rounding allows no less
USELESS_TOLERANCE = 0.02  # a march that fails even above this is not tried again

# The error. These margins and an effort's `safety` trade the width of the band against the chance
# that it misses.
CUT_OFF_SAFETY = 100  # on the order of magnitude of the mass past the last edge
ROUNDING, ROUNDING_PER_STEP = 1e-13, 40 * EPSILON  # relative; the second for each ladder step

# The search for the origin.
CERTAIN_RUIN_EXPONENT = 70  # 60, with room for a sum that overstates its integral by a tenth
FIRST_RATE = 1e-3  # times growth / premium; small enough to add nothing to the exponent
FIRST_RATE_WITHOUT_MEAN = 1e-40  # a further factor, since the level then has no bound as r falls
COARSE_RISE, FINE_RISE = 1.5, 1.1  # of r, before and after the exponent passes 1
TRANSFORM_POINTS = 8  # to each segment; the level needs only a few digits


class _Budget(NamedTuple):
    """Limits on the time of a march, which grows as the square of its elements."""

    elements: int
    kinks: int
    loosening: int  # of the tolerance, when the elements run out


class _Effort(NamedTuple):
    """How finely a solve works."""

    terms: int  # even, as the quadrature needs; more terms mean fewer, costlier elements
    finer_terms: int
    slack: float  # the march's tolerance, which is for g, over the one that is asked of psi
    loosest: float  # the march's tolerance, up to which the gap between the orders can be trusted
    rough_tolerance: float  # no mesh follows all the jumps of a rough law's g, but they average out
    kink_depth: int  # each further claim in a sum of kinks leaves g smoother there
    segments: int  # of a tail with many steps; the finer solve takes twice as many
    negligible_mass: float  # beside the mass past the largest u
    safety: float  # on the gap between the two orders
    smooth: _Budget
    rough: _Budget


FULL = _Effort(
    terms=12,
    finer_terms=16,
    slack=1 / 4,
    loosest=1e-6,
    rough_tolerance=3e-4,
    kink_depth=9,
    segments=MAX_SEGMENTS,
    negligible_mass=1e-15,
    safety=4.0,
    smooth=_Budget(elements=1200, kinks=400, loosening=100),
    rough=_Budget(elements=500, kinks=100, loosening=8),
)
# Not derived. In 1,000 random problems its true error was at most 0.55 of its band.
LIGHT = _Effort(
    terms=8,
    finer_terms=12,
    slack=10,
    loosest=1e-2,
    rough_tolerance=3e-3,
    kink_depth=3,
    segments=250,
    negligible_mass=1e-8,
    safety=8.0,
    smooth=FULL.smooth._replace(kinks=100),
    rough=FULL.rough._replace(kinks=20),
)


class _Density(NamedTuple):
    """The storage process's density g on a mesh."""

    edges: Array
    series: Array  # Legendre coefficients by element


class _Psi(NamedTuple):
    """The ruin probability on the mesh of g."""

    series: Array
    at_edges: Array
    cut_off: float  # a bound on the error that comes of ending at the last edge


def _level_of_certain_ruin(law: Law, premium: float, growth: float) -> float:
    """Return a level below which survival is less likely than exp(-60), where the march can start.

    Where income p(x) is below the mean claim, survival grows with x at the rate r that solves
    int exp(-r y) S(y) dy = p(x). That gives x for each r with no root to find. So raise r, which
    lowers x, and add up int r dx until it is large enough.
    """
    if growth == 0 or premium >= law.m1:
        return 0.0
    edges = tail_kernel(law).tail.edges
    nodes, weights = gauss(TRANSFORM_POINTS)
    y = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    mass = (law.tail(y) * np.diff(edges)[:, None] * weights).ravel()

    def level_at(rate: float) -> float:
        return (float((mass * np.exp(-rate * y.ravel())).sum()) - premium) / growth

    rate = FIRST_RATE * growth / premium
    if math.isinf(law.m1):
        rate *= FIRST_RATE_WITHOUT_MEAN
    level = level_at(rate)
    exponent = 0.0
    while not (level <= 0 or exponent > CERTAIN_RUIN_EXPONENT):
        rate *= FINE_RISE if exponent > 1 else COARSE_RISE
        above, level = level, level_at(rate)
        if not math.isnan(above):
            exponent += rate * (above - level)
    return max(level, 0.0)


def _storage(law: Law, most_segments: int, premium: float, growth: float) -> marching.Storage:
    tail, widths = tail_kernel(law, most_segments).tail, smooth_widths(law, most_segments)
    return marching.Storage(tail, LUMP_SHARE * widths, float(premium), float(growth))


def _march(
    law: Law, premium: float, growth: float, u: Array, tolerance: float, effort: _Effort
) -> tuple[_Density, bool]:
    """Return g at the finest tolerance that fits in the budget of elements, and whether any did."""
    storage = _storage(law, effort.segments, premium, growth)
    claim_scale = min(law.m1, premium, MEAN_CAP * law.typical)
    end = max(float(u.max()), marching.FIRST_WIDTH * claim_scale)
    u_at_edges = np.empty(0)
    if is_rough(law):
        budget = effort.rough
        tolerance = effort.rough_tolerance
        # At an edge the error is of twice the order, which matters only where g has many jumps.
        if len(u) <= budget.elements:
            u_at_edges = u
    else:
        budget = effort.smooth
        tolerance = min(max(effort.slack * tolerance, TIGHTEST), effort.loosest)
    kinks = kink_sums(law, depth=effort.kink_depth, most=budget.kinks)
    stops = np.unique(np.concatenate([kinks, u_at_edges, [end, LAST_STOP]]))
    series = np.zeros((budget.elements + len(u_at_edges), effort.terms))
    while True:
        edges, finished = marching.march(
            storage, stops, end, claim_scale, tolerance, effort.negligible_mass, series
        )
        if finished or tolerance > USELESS_TOLERANCE:
            return _Density(edges, series[: len(edges) - 1]), finished
        tolerance *= budget.loosening


def _mass_beyond(s: Surplus, tail: Tail, g: _Density) -> float:
    """Return the mass of g past the last edge E, without interest.

    With G(z) = int_z^E g, the equation integrated from E on gives it in positive terms:

        rho m1 mass = (1 + G(0)) int_E^inf S + int_0^E S(E - z) G(z) dz.
    """
    edges, series = g
    masses = series[:, 0] * np.diff(edges)
    primitive = integral_to_right_end(edges, series)
    primitive[:-1, 0] += np.cumsum(masses[:0:-1])[::-1]  # the masses of all later elements
    inflow = marching.tail_convolution(tail, edges, primitive)
    outer = float(s.law.integrated_tail(edges[-1])) * (1 + masses.sum())
    return (outer + inflow) / (s.rho * s.law.m1)


def _integrate(s: Surplus, tail: Tail, g: _Density) -> _Psi:
    """Return psi from g. The masses are added from the right, so that small ones keep their
    digits."""
    edges, series = g
    if s.delta > 0:
        # The march ended where the mass beyond is negligible, unless the tail is nearly flat.
        beyond = 0.0
        magnitude = np.abs(series[-1].sum()) * max(edges[-1], s.law.typical)
        cut_off = CUT_OFF_SAFETY * float(magnitude) / min(s.law.tail_index, 1)
    else:
        beyond = _mass_beyond(s, tail, g)
        cut_off = 0.0
    at_edges = np.cumsum(np.append(series[:, 0] * np.diff(edges), beyond)[::-1])[::-1]
    psi = integral_to_right_end(edges, series)
    psi[:, 0] += at_edges[1:]
    # Without interest psi(0) = 1 / (1 + rho), which fixes the whole mass.
    total = (1 + s.rho) / s.rho if s.delta == 0 else 1 + at_edges[0]
    return _Psi(psi / total, at_edges / total, cut_off / total)


def _gap(edges: Array, coarse: _Psi, fine: _Psi, u: Array, psi: Array) -> Array:
    """Return how far the two orders disagree at each u."""
    element, place = locate(edges, u)
    # Two solutions can cross at any one place, so take the worst edge up to the next element's end.
    relative = np.abs(fine.at_edges - coarse.at_edges) / np.maximum(fine.at_edges, SMALLEST)
    relative = np.maximum.accumulate(np.append(relative, relative[-1]))[element + 2]
    difference = fine.series.copy()
    difference[:, : coarse.series.shape[1]] -= coarse.series
    inside = np.abs(difference).sum(axis=1)[element]  # a bound, since no |P_k| exceeds 1
    return relative * np.abs(psi) + np.where(np.abs(place) < 1, inside, 0)


def _solve(s: Surplus, tolerance: float, effort: _Effort) -> Solution:
    """Return psi at each u with an estimate of its error, from two orders on one mesh."""
    law, scaled = s.law, s.scaled
    growth = scaled.growth
    origin = _level_of_certain_ruin(law, scaled.premium, growth)
    premium = scaled.premium + growth * origin
    u = np.maximum(s.u - origin, 0)

    g, finished = _march(law, premium, growth, u, tolerance, effort)
    if not finished and s.delta > 0:
        # The whole mass is unknown, and so is psi.
        return Solution(np.full(u.shape, 0.5), np.ones(u.shape))
    edges = g.edges
    coarse = _integrate(s, tail_kernel(law, effort.segments).tail, g)

    tail, noise = tail_kernel(law, 2 * effort.segments)
    storage = _storage(law, 2 * effort.segments, premium, growth)
    series = marching.solve_on(storage, edges, effort.finer_terms)
    fine = _integrate(s, tail, _Density(edges, series))
    psi = piecewise_legendre(edges, fine.series, u)

    # An error in the kernel's mass compounds over the ladder steps to ruin.
    steps = (1 + 1 / max(s.rho, math.sqrt(growth))) * (1 - np.log(np.maximum(psi, SMALLEST)))
    rounding = (ROUNDING_PER_STEP + noise) * steps + ROUNDING
    gap = _gap(edges, coarse, fine, u, psi)
    error = effort.safety * gap + rounding * np.abs(psi) + fine.cut_off
    # Past the last edge, all that is known is that psi is below its value there.
    past = u > edges[-1]
    return Solution(np.where(past, 0.0, psi), np.where(past, np.abs(psi) + error, error))


def solve_volterra(s: Surplus, tolerance: float) -> Solution:
    """Return psi at each u with an estimate of its error, by the least effort that will do."""
    if tolerance >= LOOSE:
        found = _solve(s, tolerance, LIGHT)
        if np.all(found.error <= tolerance * found.psi + UNDERFLOW):
            return found
    return _solve(s, tolerance, FULL)
