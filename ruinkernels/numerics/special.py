"""The incomplete gamma function, past the point where SciPy's underflows."""

import numpy as np
from scipy import special

from ruinkernels.floats import EPSILON, Array

FIRST_DEPTH = 16
MAX_DEPTH = 8192  # of the continued fraction: a budget of time
NEAR_UNDERFLOW = -600  # a logarithm safely above -708, where floats begin to lose digits


def log_scaled_gamma_tail(shape: float, x: Array) -> Array:
    """log(Gamma(shape, x) exp(x) / x^shape) by its continued fraction, for x well above shape.

    The fraction is 1 / (x + 1 - shape - r_1), with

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


def log_gamma_tail(shape: float, x: Array) -> Array:
    """log Q(shape, x), the regularised upper incomplete gamma function, past its underflow."""
    x = np.asarray(x, dtype=float)
    with np.errstate(divide="ignore"):
        result = np.array(np.log(special.gammaincc(shape, x)))
    deep = (result < NEAR_UNDERFLOW) & np.isfinite(x) & (x > shape + 1)
    if deep.any():
        far = x[deep]
        prefactor = shape * np.log(far) - far - special.gammaln(shape)
        result[deep] = prefactor + log_scaled_gamma_tail(shape, far)
    return result
