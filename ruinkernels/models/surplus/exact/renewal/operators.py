"""A claim and an inter-arrival time, as matrices on Legendre coefficients.

Let psi be the chance of ruin just after a claim, and phi just before one. In the clock
t(x) = log1p(delta x / c) / delta a wait is a plain shift. With S and K the tails of a claim and of
an inter-arrival time (a *wait*), integration by parts gives

    phi = S + psi - A psi,    (A f)(x) = int_[0, x] S(x - z) df(z)
    psi = phi - B phi,        (B f)(t) = -int_(t, inf) K(z - t) df(z)

so (B + (I - B) A) psi = (I - B) S. On a wide element A and B are small, and this form keeps their
digits, where I less a product of two transition matrices would be all rounding.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinkernels.aggregate.tail_kernel import tail_at, tail_kernel
from ruinkernels.compiled.galerkin import Tail, convolution_integrals
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.galerkin.quadrature import rules_for, slope_matrix
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import gauss, gauss_panels, legendre_transform

LEAST_WAIT_TAIL = 1e-30  # longer waits are left out: they only lower psi, and by no more than this
# A discounted tail ends after this fall of its logarithm, and turns by these radians on a segment.
DISCOUNT_DEPTH, TURN, DISCOUNTED_TERMS = 42.0, 3.0, 20
FLUSHED = 1e-200  # smaller entries become 0, since subnormal products are slow


def clock(s: Surplus, x: Array) -> Array:
    """Return the time in which a surplus without claims grows from 0 to x."""
    return np.log1p(s.delta * x / s.premium) / s.delta if s.delta else x / s.premium


def level(s: Surplus, time: Array) -> Array:
    """Return the inverse of `clock`."""
    return s.premium * np.expm1(s.delta * time) / s.delta if s.delta else s.premium * time


def claim_scale(s: Surplus) -> float:
    return min(s.law.m1, 4 * s.law.typical)


def is_stepped(s: Surplus) -> bool:
    """Return whether psi has jumps."""
    return s.law.has_atoms and s.interarrival_law.has_atoms


class _Integrals(NamedTuple):
    """Convolutions with a tail, by element and term of the result, and then of the function f."""

    of_change: Array  # int tail(x - z) df(z)
    of_values: Array  # int tail(x - z) f(z) dz
    tail: Array  # itself


def _integrals(tail: Tail, edges: Array, terms: int, jumps: Array | bool = True) -> _Integrals:
    """Return the convolutions with this tail. `jumps` says at which edges a jump of f counts."""
    pairs, steps = convolution_integrals(tail, rules_for(terms, tail), edges, terms)
    widths, degrees = np.diff(edges), np.arange(terms)
    counted = steps * np.reshape(jumps, (-1, 1))
    change = pairs @ slope_matrix(terms) / widths[:, None, None]
    change += counted[:, :-1, :, None] * (-1.0) ** degrees - counted[:, 1:, :, None]
    weights = np.outer(1 / widths, 2 * degrees + 1)
    of_change, of_values = (
        part.transpose(0, 2, 1, 3) * weights[:, :, None, None] for part in (change, pairs)
    )
    return _Integrals(of_change, of_values, steps[:, 0] * weights)


def _flat(blocks: Array) -> Array:
    matrix = blocks.reshape(blocks.shape[0] * blocks.shape[1], -1)
    return np.where(np.abs(matrix) < FLUSHED, 0, matrix)


class Claim(NamedTuple):
    matrix: Array  # A
    source: Array  # S

    def before(self, psi: Array) -> Array:
        """Return phi, the chance of ruin just before a claim."""
        return np.asarray(self.source + psi - self.matrix @ psi)


def claim_on(s: Surplus, edges: Array, terms: int, segments: int, damped: bool = True) -> Claim:
    """Return a claim's operator. `damped` leaves out the jumps between wide elements, where psi has
    none, which keeps an error from spreading to the right, where psi is far smaller."""
    jumps = np.ones(len(edges), dtype=bool)
    if damped and not is_stepped(s):
        is_wide = np.diff(edges) > claim_scale(s) / 2
        jumps[1:-1] = ~(is_wide[:-1] & is_wide[1:])
    found = _integrals(tail_kernel(s.law, segments).tail, edges, terms, jumps)
    return Claim(_flat(found.of_change), found.tail.ravel())


class Wait(NamedTuple):
    matrix: Array  # B
    beyond: Array  # what a phi of 1 beyond the mesh adds to psi

    def system(self, claim: Claim) -> tuple[Array, Array]:
        """Return the matrix and the right side of the equation for psi."""
        passing = np.eye(len(self.matrix)) - self.matrix
        matrix = self.matrix + np.ascontiguousarray(passing.real) @ claim.matrix
        if np.iscomplexobj(passing):  # two real products take half the time of a complex one
            matrix = matrix + 1j * (np.ascontiguousarray(passing.imag) @ claim.matrix)
        return matrix, passing @ claim.source


def _wait_tail(s: Surplus, segments: int) -> Tail:
    edges, series = tail_kernel(s.interarrival_law, segments).tail
    count = np.count_nonzero(series[:, 0] > LEAST_WAIT_TAIL)
    return Tail(edges[: count + 1], series[:count])


def _discounted(tail: Tail, rate: complex) -> list[Tail]:
    """Return exp(-rate w) times the tail: its real part, and any imaginary one."""
    end = min(tail.edges[-1], DISCOUNT_DEPTH / rate.real)
    even = np.linspace(0, end, math.ceil(end * abs(rate) / TURN) + 1)
    edges = np.union1d(tail.edges[tail.edges < end], even)
    w = gauss_panels(edges, DISCOUNTED_TERMS).nodes
    series = (np.exp(-rate * w) * tail_at(tail, w)) @ legendre_transform(DISCOUNTED_TERMS)
    parts = (series.real, series.imag) if rate.imag else (series.real,)
    return [Tail(edges, np.ascontiguousarray(part)) for part in parts]


def _in_the_clock(s: Surplus, edges: Array, terms: int) -> Array:
    """Return each element's matrix from a series in x to one in t, by its Gauss points."""
    growths = np.log1p(s.delta * np.diff(edges) / (s.premium + s.delta * edges[:-1]))[:, None]
    places = np.expm1(growths * gauss(terms).nodes) / np.expm1(growths)
    return np.asarray(legendre_transform(terms).T @ legendre.legvander(2 * places - 1, terms - 1))


def wait_on(s: Surplus, edges: Array, terms: int, segments: int, rate: complex = 0.0) -> Wait:
    """Return an inter-arrival time's operator. At a `rate` q, B f = int exp(-q w) K(w) (q f dw -
    df).

    B is A's integral on the mirrored mesh. A transpose would be equal, but for cancellation.
    """
    times, tail = clock(s, edges), _wait_tail(s, segments)
    tails = _discounted(tail, rate) if rate else [tail]
    found, *imaginary = (_integrals(part, -times[::-1], terms) for part in tails)
    for part in imaginary:
        found = _Integrals(*(a + 1j * b for a, b in zip(found, part, strict=True)))
    signs = (-1.0) ** np.arange(terms)
    mirrored = found.of_change + rate * found.of_values if rate else found.of_change
    blocks = mirrored[::-1, :, ::-1] * signs[:, None, None] * signs
    beyond = found.tail[::-1] * signs
    if s.delta:
        forth = _in_the_clock(s, edges, terms)
        back = np.linalg.inv(forth)
        blocks = (back[:, None] @ blocks.transpose(0, 2, 1, 3) @ forth).transpose(0, 2, 1, 3)
        beyond = (back @ beyond[:, :, None])[:, :, 0]
    # No wait ends in these elements. Rounding there would bring in a phi that is far above psi.
    target, source = np.nonzero(times[1:] <= times[:-1, None] + s.interarrival_law.low)
    blocks[target, :, source] = (target == source)[:, None, None] * np.eye(terms)
    return Wait(_flat(blocks), beyond.ravel())


def solve_by_blocks(matrix: Array, sides: Array, terms: int) -> Array:
    """Solve for each column of `sides`. Pivoting only within an element is blind to the scale of
    psi, so its tail keeps its digits."""
    half = len(matrix) // terms // 2 * terms
    if not half:
        return np.asarray(np.linalg.solve(matrix, sides))
    top = solve_by_blocks(
        matrix[:half, :half], np.hstack([matrix[:half, half:], sides[:half]]), terms
    )
    rest = np.hstack([matrix[half:, half:], sides[half:]]) - matrix[half:, :half] @ top
    size = len(rest)
    later = solve_by_blocks(rest[:, :size], rest[:, size:], terms)
    return np.vstack([top[:, size:] - top[:, :size] @ later, later])
