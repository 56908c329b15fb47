"""A gamma variable with mean 1, as a function of the normal score of its rank."""

import math

import numpy as np
from scipy import special

from ruinkernels.floats import Array

# SciPy's quantiles lose digits in the tails from about this shape on. The series that takes over
# has an error near (cv score)^7 / 1e4.
LEAST_CV = 3e-3


def _by_series(cv: float, z: Array) -> Array:
    """Return the gamma quantile at the normal score z, by the Cornish-Fisher expansion."""
    terms = (
        z,
        (z**2 - 1) / 3,
        (z**3 - 7 * z) / 36,
        -(3 * z**4 + 7 * z**2 - 16) / 810,
        (9 * z**5 + 256 * z**3 - 433 * z) / 38880,
        (12 * z**6 - 243 * z**4 - 923 * z**2 + 1472) / 204120,
    )
    return np.asarray(1 + sum(term * cv ** (k + 1) for k, term in enumerate(terms)))


def gamma_at_score(cv: float, scores: Array) -> Array:
    """Return the quantile at each normal score, for the coefficient of variation `cv`."""
    if cv < LEAST_CV:
        return _by_series(cv, scores)
    shape, smaller_tail = cv**-2, special.ndtr(-np.abs(scores))
    quantiles = np.empty(scores.shape)
    for side, invert in ((scores < 0, special.gammaincinv), (scores >= 0, special.gammainccinv)):
        quantiles[side] = invert(shape, smaller_tail[side])
    return quantiles / shape


def score_of_gamma(cv: float, value: float) -> float:
    """Return the normal score of `value`, inverting `gamma_at_score`; infinite on underflow."""
    if cv < LEAST_CV:
        z = np.array((value - 1) / cv)
        if abs(z) > 50:
            return math.copysign(math.inf, z)
        for _ in range(20):  # each step gains a digit or more
            z = z - (_by_series(cv, z) - value) / cv
        return float(z)
    shape = cv**-2
    if value < 1:
        return float(special.ndtri(special.gammainc(shape, shape * value)))
    return -float(special.ndtri(special.gammaincc(shape, shape * value)))
