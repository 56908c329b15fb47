"""Closed forms for an infinite horizon. Each gives psi and a bound on its relative error."""

import math

import numpy as np
from scipy import special

from ruinkernels.compiled.lundberg_roots import exponential_sum, mixture_roots
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Exponential, Hyperexponential, PhaseType
from ruinkernels.laws.families.phase_type import log_transient
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.special import log_gamma_tail, log_scaled_gamma_tail


def _exponential(law: Exponential, rho: float, u: Array) -> tuple[Array, Array]:
    """exp(-R u) / (1 + rho)."""
    exponent = law.rate * rho / (1 + rho) * u
    return np.exp(-exponent) / (1 + rho), 8 * EPSILON * (1 + exponent)


def _mixture(law: Hyperexponential, rho: float, u: Array) -> tuple[Array, Array]:
    """A positive term C exp(-r u) for each root r of Lundberg's equation."""
    roots, constants = mixture_roots(law.weights, law.rates, rho * law.m1)
    psi = exponential_sum(roots, constants, np.array(u))
    return psi, 16 * EPSILON * (len(roots) + 4) * (1 + roots[0] * u)


def _phase_type(law: PhaseType, rho: float, u: Array) -> tuple[Array, Array]:
    """b expm((T + t b) u) 1, with b = initial (-T)^-1 / ((1 + rho) m1) and exit rates t."""
    ladder = np.maximum(np.linalg.solve(-law.generator.T, law.initial), 0)
    ladder /= ladder.sum() * (1 + rho)
    generator = law.generator + np.outer(law.exits, ladder)
    logs = log_transient(ladder, generator, np.ones(len(ladder)), u)
    speed = -law.generator.diagonal().min()
    return np.exp(logs), 8 * EPSILON * (len(ladder) + 4) * (4 + speed * u)


def _segerdahl(a: float, rho: float, x: Array) -> tuple[Array, Array]:
    """Gamma(a, z + x) / (Gamma(a, z) + z^a exp(-z) / a) in logs, with z = (1 + rho) a.

    For exponential claims: a is the claim rate over delta, and x is u over the mean claim.
    """
    z = (1 + rho) * a
    if z > a + 1 + 2 * math.sqrt(a):
        scaled = log_scaled_gamma_tail(a, z + np.append(0.0, x))
        logs = a * np.log1p(x / z) - x + scaled[1:] - np.logaddexp(scaled[0], -math.log(a))
        return np.exp(logs), 32 * EPSILON * (8 + x)
    tails = log_gamma_tail(a, z + np.append(0.0, x))
    edge = a * math.log(z) - z - special.gammaln(a + 1)
    logs = tails[1:] - np.logaddexp(tails[0], edge)
    return np.exp(logs), 32 * EPSILON * (32 + x + a * (1 + abs(math.log(z))))


def closed_form(s: Surplus) -> tuple[Array, Array] | None:
    law = s.law
    if isinstance(law, Exponential):
        if s.delta == 0:
            return _exponential(law, s.rho, s.u)
        if s.claim_rate / s.delta <= 2e4:  # beyond, the logarithms cancel
            return _segerdahl(s.claim_rate / s.delta, s.rho, law.rate * s.u)
    if s.delta == 0 and isinstance(law, Hyperexponential):
        return _mixture(law, s.rho, s.u)
    if s.delta == 0 and isinstance(law, PhaseType):
        return _phase_type(law, s.rho, s.u)
    return None
