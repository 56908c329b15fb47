"""The equation of psi(u, T) on a given mesh, and its solution at many horizons at once.

With the claim rate as the unit of time and p(x) = premium + growth x,

    d psi / dT = p(x) psi'(x) - int S(x - z) d psi(z),     psi = 1 below 0, psi = 0 at T = 0.

Discontinuous Galerkin elements turn this into dv/dT = A v + b. They are stable whichever way the
surplus drifts, and they integrate the tail's jumps exactly.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from ruinkernels.compiled.galerkin import Tail, convolution_blocks
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.elements import rules_for
from ruinkernels.numerics.legendre import gauss

NEGLIGIBLE = 1e-150  # products of smaller entries would be subnormal, and slow
TAYLOR_TERMS = 9


def _generator(tail: Tail, premium: float, growth: float, edges: Array, terms: int) -> Array:
    """[[A, b], [0, 0]]."""
    count, widths = len(edges) - 1, np.diff(edges)
    pairs, steps = convolution_blocks(tail, rules_for(terms, tail[1].shape[1]), edges, terms)
    slope = np.vstack([2 * legendre.legder(np.eye(terms)), np.zeros(terms)])
    at_left = (-1.0) ** np.arange(terms)
    blocks = -(pairs @ slope) / widths[None, :, None, None]
    blocks += steps[:, 1:, :, None] - steps[:, :-1, :, None] * at_left

    nodes, weights = gauss(terms)
    basis = legendre.legvander(2 * nodes - 1, terms - 1)
    level = slope / (2 * np.arange(terms) + 1)[:, None]
    ramp = (basis.T * nodes * weights) @ basis @ slope
    income = (premium + growth * edges)[:, None, None]
    own = np.arange(count)
    blocks[own, own] += income[:-1] * level + growth * widths[:, None, None] * ramp - income[1:]
    blocks[own[:-1], own[1:]] += income[1:-1] * at_left  # what flows in from the right

    size = count * terms
    matrix = np.zeros((size + 1, size + 1))
    matrix[:size, :size] = blocks.transpose(0, 2, 1, 3).reshape(size, size)
    matrix[:size, size] = steps[:, 0].ravel()
    matrix[:size] *= ((2 * np.arange(terms) + 1) / widths[:, None]).reshape(size, 1)
    return matrix


def _flush(matrix: Array) -> Array:
    matrix[np.abs(matrix) < NEGLIGIBLE] = 0
    return matrix


def _exponential_minus_one(step: Array, start: Array) -> Array:
    """(expm(step) - I) start, for a small step."""
    result = start
    for k in range(TAYLOR_TERMS, 1, -1):
        result = _flush(start + step @ result / k)
    return _flush(step @ result)


def evolve(
    tail: Tail, premium: float, growth: float, edges: Array, terms: int, times: Array
) -> Array:
    """psi's Legendre coefficients, by time, element and term.

    There are no time steps: B = expm(tau M) - I doubles by B <- 2 B + B B, and each time takes
    the doublings that its binary digits ask for.
    """
    matrix = _generator(tail, premium, growth, edges, terms)
    tau = 2.0 ** math.floor(math.log2(min(0.125 / np.abs(matrix).sum(axis=1).max(), times.max())))
    matrix = _flush(matrix * tau)
    whole, part = np.divmod(times / tau, 1.0)
    states = np.zeros((len(matrix), len(times)))
    states[-1] = 1
    term = states
    for k in range(1, TAYLOR_TERMS + 1):
        term = matrix @ term * (part / k)
        states = states + term
    change = _exponential_minus_one(matrix, np.eye(len(matrix)))
    while True:
        whole, bit = np.divmod(whole, 2.0)
        states[:, bit == 1] += change @ states[:, bit == 1]
        if not whole.any():
            return states[:-1].T.reshape(len(times), len(edges) - 1, terms)
        change = _flush(2 * change + change @ change)
