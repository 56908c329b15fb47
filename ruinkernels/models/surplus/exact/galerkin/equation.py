"""The equation of psi(u, T) on a given mesh, and its solution at many horizons at once.

With the mean time between claims as the unit of time and p(x) = premium + growth x,

    d psi / dT = p(x) psi'(x) - int S(x - z) d psi(z),     psi = 1 below 0, psi = 0 at T = 0.

The first term is the income. The second is what a claim X changes, E[psi(x - X)] - psi(x),
integrated by parts over the z from 0 to x.

Discontinuous Galerkin elements turn this into dv/dT = A v + b. They are stable whichever way the
surplus drifts, and they integrate the tail's jumps exactly. On each element psi is a Legendre
series with coefficients v, and at each edge it may jump, by [psi] = right value - left value.
The weak form, for each polynomial P_i of an element that ends at the edge r, is

    width / (2 i + 1) dv_i / dT = int p(x) psi'(x) P_i(x) dx + p(r) [psi](r)          income
        - int int S(x - z) psi'(z) P_i(x) dz dx                                        claims
        - sum over the edges z before r of [psi](z) int S(x - z) P_i(x) dx,

where x runs over the element and psi' is the slope within elements.

p(r) [psi](r) is the upwind flux. Between claims the surplus only rises, so psi at a level depends
on the levels to its right: the income sees an element's right neighbour, and never its left one.
Past the last edge psi is taken as 0. The jump at 0 is from the constant 1, which gives b.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ruinkernels.aggregate.tail_kernel import MAX_SEGMENTS, tail_kernel
from ruinkernels.compiled.galerkin import Tail, convolution_integrals
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.exact.galerkin.quadrature import rules_for, slope_matrix
from ruinkernels.numerics.legendre import gauss

NEGLIGIBLE = 1e-150  # products of smaller entries would be subnormal, and slow
# At this norm the first term that Taylor's series of expm omits is 8^-10 / 10!, or 3e-16.
STEP_NORM, TAYLOR_TERMS = 0.125, 9  # the terms come in threes
STEPS_FOR_A_DOUBLING = 48  # so many products with a vector cost about one with a matrix
MAX_EXPONENT, MAX_REACH = 400.0, 1e250  # these keep `reach` from overflowing


@dataclass(frozen=True)
class FiniteProblem:
    """The parameters of the equation, with the mean time between claims as the unit of time."""

    law: Law
    u: Array
    premium: float
    growth: float
    times: Array
    claim_scale: float  # the length on which psi is expected to vary near 0

    @property
    def reach(self) -> float:
        """The level that the largest u attains without claims. Nothing beyond it matters."""
        time = float(self.times.max())
        exponent = min(self.growth * time, MAX_EXPONENT)
        annuity = math.expm1(exponent) / self.growth if self.growth else time
        return min(float(self.u.max()) * math.exp(exponent) + self.premium * annuity, MAX_REACH)

    def solve(self, edges: Array, terms: int, most_segments: int = MAX_SEGMENTS) -> Array:
        """Return psi's Legendre coefficients, by time, element and term."""
        tail = tail_kernel(self.law, most_segments).tail
        form = weak_form(tail, self.premium, self.growth, edges, terms)
        states = evolve(as_generator(*form, np.diff(edges)), self.times)
        return states.T.reshape(len(self.times), len(edges) - 1, terms)


def left_values(series: Array) -> Array:
    """Return each series' value at its element's left edge, where P_k = (-1)^k."""
    return series @ (-1.0) ** np.arange(series.shape[-1])


def right_values(series: Array) -> Array:
    """Return each series' value at its element's right edge, where P_k = 1."""
    return series.sum(axis=-1)


def weak_form(
    tail: Tail, premium: float, growth: float, edges: Array, terms: int
) -> tuple[Array, Array]:
    """Return the weak form's right side: what each term adds to each equation, and the constant."""
    count, widths = len(edges) - 1, np.diff(edges)
    slope = slope_matrix(terms)
    at_left = (-1.0) ** np.arange(terms)

    # submatrices[e, f, i, j] is what term j of element f adds to equation i of element e.
    # Claims: the slope within f, and then its part in the jumps at its right and left edges.
    pairs, steps = convolution_integrals(tail, rules_for(terms, tail), edges, terms)
    submatrices = -(pairs @ slope) / widths[None, :, None, None]
    submatrices += steps[:, 1:, :, None] - steps[:, :-1, :, None] * at_left

    # Income: at the place t of an element, p is its value at the left edge plus growth width t.
    nodes, weights = gauss(terms)
    basis = legendre.legvander(2 * nodes - 1, terms - 1)
    level = slope / (2 * np.arange(terms) + 1)[:, None]  # int P_i P_j' dt
    ramp = (basis.T * nodes * weights) @ basis @ slope  # int t P_i P_j' dt
    income = (premium + growth * edges)[:, None, None]
    within = income[:-1] * level + growth * widths[:, None, None] * ramp
    # The flux: the element's own value at its right edge goes out, and its neighbour's comes in.
    own = np.arange(count)
    submatrices[own, own] += within - income[1:]
    submatrices[own[:-1], own[1:]] += income[1:-1] * at_left
    return submatrices, steps[:, 0]


def as_generator(submatrices: Array, source: Array, widths: Array) -> Array:
    """Return the weak form as one matrix M = [[A, b], [0, 0]], so that d(v, 1) / dT = M (v, 1)."""
    size, terms = source.size, source.shape[1]
    matrix = np.zeros((size + 1, size + 1))
    matrix[:size, :size] = submatrices.transpose(0, 2, 1, 3).reshape(size, size)
    matrix[:size, size] = source.ravel()
    matrix[:size] *= ((2 * np.arange(terms) + 1) / widths[:, None]).reshape(size, 1)
    return matrix


def _flush(matrix: Array) -> Array:
    matrix[np.abs(matrix) < NEGLIGIBLE] = 0
    return matrix


def _exponential_minus_one(step: Array) -> Array:
    """Return expm(step) - I for a small step, by Horner's rule in its cube, which saves
    products."""
    square = _flush(step @ step)
    cube = _flush(square @ step)

    def three_terms(k: int) -> Array:
        return (step + (square + cube / (k + 2)) / (k + 1)) / math.factorial(k)

    result = three_terms(TAYLOR_TERMS - 2)
    for k in range(TAYLOR_TERMS - 5, 0, -3):
        result = _flush(three_terms(k) + cube @ result)
    return result


def evolve(generator: Array, times: Array) -> Array:
    """Return v at each time, as columns, from (v, 1) = expm(T M) (0, 1), without time steps.

    1. Take a power of two tau at which Taylor's series gives expm(tau M).
    2. Cover the fraction of each T / tau by that series.
    3. B = expm(tau M) - I doubles its time by B <- 2 B + B B. Each T takes the doublings that the
       binary digits of T / tau ask for. Leaving out I keeps the digits of small entries.
    4. The last few doublings would cost more than the steps that they save, so take those steps.
    """
    norm = np.abs(generator).sum(axis=1).max()
    tau = 2.0 ** math.floor(math.log2(min(STEP_NORM / norm, times.max())))
    step = _flush(generator * tau)
    del generator  # at the largest mesh each matrix takes 20 MB
    whole, fraction = np.divmod(times / tau, 1.0)

    states = np.zeros((len(step), len(times)))
    states[-1] = 1
    term = states
    for k in range(1, TAYLOR_TERMS + 1):
        term = step @ term * (fraction / k)
        states = states + term

    change = _exponential_minus_one(step)
    while whole.max() > STEPS_FOR_A_DOUBLING:
        whole, bit = np.divmod(whole, 2.0)
        states[:, bit == 1] += change @ states[:, bit == 1]
        change = _flush(2 * change + change @ change)
    for taken in range(int(whole.max())):
        states[:, whole > taken] += change @ states[:, whole > taken]
    return states[:-1]
