"""The incomplete gamma function, past the point where SciPy's underflows."""

import numpy as np
from scipy import special

from ruinkernels.floats import EPSILON, Array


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
