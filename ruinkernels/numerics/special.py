"""Special functions, where those of SciPy and NumPy underflow or are slow."""

import math

import numpy as np
from scipy import special

from ruinkernels.floats import EPSILON, Array

FIRST_DEPTH = 16
MAX_DEPTH = 8192  # of the continued fraction: a budget of time
NEAR_UNDERFLOW = -600  # a logarithm safely above -708, where floats begin to lose digits
# From 4.5 deviations below the mean SciPy sums a series, and stops it at 2,000 terms. Above this
# shape that is too few: at 4e8 the chance of a smaller value comes out several times too low.
LARGE_SHAPE, LOW_DEVIATIONS = 1e5, 4


def complex_expm1(z: Array) -> Array:
    """Return exp(z) - 1 from two real functions, which NumPy vectorises. Its own calls five."""
    rise, tangent = np.expm1(z.real.copy()), np.tan(z.imag / 2)  # a strided input is slower
    imaginary = (1 + rise) * 2 * tangent / (1 + tangent * tangent)
    found = np.empty_like(z)
    found.real, found.imag = rise - tangent * imaginary, imaginary
    return found


def log_scaled_gamma_tail(shape: float, x: Array) -> Array:
    """Return log(Gamma(shape, x) exp(x) / x^shape) for x well above shape.

    Its continued fraction is 1 / (x + 1 - shape - r_1), with

        r_k = k (k - shape) / (x + 2 k + 1 - shape - r_{k+1})

    It is summed from the bottom, and its depth is doubled until the value stops moving.
    """
    depth = FIRST_DEPTH
    previous = np.full(np.shape(x), np.nan)
    while True:
        rest = np.zeros(np.shape(x))
        for k in range(depth, 0, -1):
            rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
        value = -np.log(x + 1 - shape - rest)
        if depth >= MAX_DEPTH or np.allclose(value, previous, rtol=0, atol=4 * EPSILON):
            return value
        depth *= 2
        previous = value


def _lower_gamma_tail(shape: float, x: Array) -> Array:
    """Return P(shape, x) for a large shape and x well below it, by Temme's uniform expansion.

    With x = shape (1 + m) and e = -sqrt(2 (m - log(1 + m))), P is Phi(e sqrt(shape)) less
    exp(-shape e^2 / 2) (1 / m - 1 / e - 1 / (540 shape)) / sqrt(2 pi shape).
    """
    m = np.maximum(x / shape - 1, -0.5)  # P has underflowed long before that
    e = -np.sqrt(2 * (m - np.log1p(m)))
    rest = (1 / m - 1 / e - 1 / (540 * shape)) / math.sqrt(2 * math.pi * shape)
    return special.ndtr(e * math.sqrt(shape)) - np.exp(-shape * e * e / 2) * rest


def log_gamma_tail(shape: float, x: Array) -> Array:
    """Return log Q(shape, x), the regularised upper incomplete gamma function, past underflow."""
    x = np.asarray(x, dtype=float)
    with np.errstate(divide="ignore"):
        result = np.array(np.log(special.gammaincc(shape, x)))
    if shape > LARGE_SHAPE:
        low = x < shape - LOW_DEVIATIONS * math.sqrt(shape)
        result[low] = np.log1p(-_lower_gamma_tail(shape, x[low]))
    deep = (result < NEAR_UNDERFLOW) & np.isfinite(x) & (x > shape + 1)
    if deep.any():
        far = x[deep]
        prefactor = shape * np.log(far) - far - special.gammaln(shape)
        result[deep] = prefactor + log_scaled_gamma_tail(shape, far)
    return result
