"""The forms that three of `approximations` take with a Brownian term or a deficit y.

The mean time between claims is the unit of time, beta = rho m1, and a = perturbation^2 / 2.
"""

import math

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.laws.net import without_layer
from ruinkernels.models.surplus.problem import Surplus

TINY_CURVATURE = 1e-5  # R m3 / m2, below which two terms of a series keep more digits


def _rise(law: Law, r: float) -> float:
    """Return int expm1(r z) S(z) dz, which is (M(r) - 1) / r - m1."""
    if r * law.moment(3) < TINY_CURVATURE * law.moment(2):
        return r * law.moment(2) / 2 + r**2 * law.moment(3) / 6
    return law.mgf_excess(r) - law.m1


def _slope(law: Law, r: float) -> float:
    """Return M'(r) - (M(r) - 1) / r."""
    if r * law.moment(3) < TINY_CURVATURE * law.moment(2):
        return r * law.moment(2) / 2 + r**2 * law.moment(3) / 3
    log_mgf, mean, _ = law.tilted_moments(r)
    return math.exp(log_mgf) * mean - law.mgf_excess(r)


def cramer_constant(s: Surplus) -> Array:
    """Return beta / (M'(R) - c + 2 a R). For y > 0, int expm1(R z) S(z + y) dz replaces beta."""
    constants = np.full(s.coefficients.shape, np.nan)
    for index, r in np.ndenumerate(s.coefficients):
        if not r > 0:
            continue
        counted = float(s.loadings[index]) * s.law.m1
        if s.deficit:
            is_possible = s.law.tail(s.deficit) > 0
            counted = _rise(without_layer(s.law, 0.0, s.deficit), float(r)) if is_possible else 0.0
        constants[index] = counted / (_slope(s.law, float(r)) + s.half_variance * r)
    return constants


def de_vylder(s: Surplus) -> Array:
    """Return Dufresne and Gerber's formula for exponential claims of the mean m = m3 / (3 m2).

    They come at the rate that keeps m2. The exponents solve a m R^2 - (a + c m) R + beta = 0.
    """
    a, beta, m = s.half_variance, s.loadings * s.law.m1, s.law.moment(3) / (3 * s.law.moment(2))
    middle = a + beta * m + s.law.moment(2) / 2
    far = middle + np.sqrt(middle**2 - 4 * a * m * beta)
    slow, fast = 2 * beta / far, far / (2 * a * m)
    share = (1 - m * slow) / (1 - slow / fast)
    return share * np.exp(-slow * s.u) + (1 - share) * np.exp(-fast * s.u)


def beekman_bowers(s: Surplus) -> Array:
    """Return the gamma tail of mean t = (m2 + 2 a) / (2 beta) and variance t^2 + m3 / (3 beta)."""
    beta = s.loadings * s.law.m1
    mean = (s.law.moment(2) + 2 * s.half_variance) / (2 * beta)
    variance = mean**2 + s.law.moment(3) / (3 * beta)
    return special.gammaincc(mean**2 / variance, s.u * mean / variance)
