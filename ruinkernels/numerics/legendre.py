"""Small numerical tools shared by the laws and the solvers."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ruinkernels.checks import EPSILON, Array


@cache
def gauss(points: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1], right to the last bit or two."""
    nodes = legendre.leggauss(points)[0].astype(np.longdouble)
    # The library's weights are off by 1e-14, which a small safety loading would amplify.
    for _ in range(2):
        values = legendre.legvander(nodes, points)
        slope = points * (values[:, -2] - nodes * values[:, -1]) / (1 - nodes**2)
        nodes = nodes - values[:, -1] / slope
    return ((nodes + 1) / 2).astype(float), (1 / ((1 - nodes**2) * slope**2)).astype(float)


@cache
def legendre_transform(points: int) -> Array:
    """The matrix that turns a row of values at the Gauss nodes into Legendre coefficients."""
    nodes, weights = gauss(points)
    basis = legendre.legvander(2 * nodes.astype(np.longdouble) - 1, points - 1)
    return (basis * weights[:, None] * (2 * np.arange(points) + 1)).astype(float)


def locate(edges: Array, x: Array) -> tuple[Array, Array]:
    """The piece that holds each x, and x's place in it on [-1, 1]."""
    piece = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
    place = 2 * (x - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
    return piece, np.clip(place, -1, 1)


def piecewise_legendre(edges: Array, coefficients: Array, x: Array) -> Array:
    """Evaluate a function held as one row of Legendre coefficients for each piece."""
    piece, place = locate(edges, x)
    return legendre.legval(place, np.moveaxis(coefficients[piece], -1, 0), tensor=False)


@cache
def _integration_matrix(terms: int) -> Array:
    return -legendre.legint(np.eye(terms), lbnd=1, axis=1) / 2


def integral_to_right_end(edges: Array, coefficients: Array) -> Array:
    """On each piece, the Legendre series of the integral from x to the piece's right end."""
    return coefficients @ _integration_matrix(coefficients.shape[1]) * np.diff(edges)[:, None]


def increasing_root(function: Callable[[float], float], start: float, limit: float) -> float:
    """The zero in (0, limit] of an increasing function that is negative near 0; NaN if none."""
    from scipy.optimize import brentq

    low, high = 0.0, min(start, limit / 2)
    for _ in range(2200):
        value = function(high)
        if 0 <= value < math.inf:
            return float(brentq(function, low, high, xtol=1e-300, rtol=4 * EPSILON, maxiter=500))
        if value < 0:
            low = high
        else:
            limit = high
        if low == limit:
            break
        step = min(2 * high, (low + limit) / 2)
        if step in (low, high, limit):
            if not value < 0:
                return low  # the function leaps to infinity within rounding
            step = limit
        high = step
    return math.nan


def log_scaled_gamma_tail(shape: float, x: Array) -> Array:
    """log(Gamma(shape, x) exp(x) / x^shape) by its continued fraction, for x well above shape."""
    depth, previous = 16, np.full(np.shape(x), np.nan)
    while True:
        rest = np.zeros(np.shape(x))
        for k in range(depth, 0, -1):
            rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
        value = -np.log(x + 1 - shape - rest)
        if depth >= 8192 or np.allclose(value, previous, rtol=0, atol=4 * EPSILON):
            return value
        depth, previous = 2 * depth, value


def log_gamma_tail(shape: float, x: Array) -> Array:
    """log Q(shape, x), the regularised upper incomplete gamma function, past its underflow."""
    x = np.asarray(x, dtype=float)
    with np.errstate(divide="ignore"):
        result = np.array(np.log(special.gammaincc(shape, x)))
    deep = (result < -600) & np.isfinite(x) & (x > shape + 1)
    if deep.any():
        far = x[deep]
        prefactor = shape * np.log(far) - far - special.gammaln(shape)
        result[deep] = prefactor + log_scaled_gamma_tail(shape, far)
    return result


def typed_decimal(value: float) -> Fraction:
    """The decimal, or the simple fraction such as 1/3, that a person typed to get this float."""
    decimal = Fraction(repr(float(value)))
    simple = decimal.limit_denominator(10_000)
    return simple if float(simple) == value and abs(value) < 1e6 else decimal
