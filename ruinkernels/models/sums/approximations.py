"""Normal and large-deviation approximations. K is the logarithm of the generating function."""

import math

import numpy as np
from scipy import special

from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.sums.model import SUM, Sum
from ruinkernels.numerics.roots import increasing_root

LIGHT_TAIL = Need[Sum]("a light tail", lambda s: s.law.light_tailed)


def _threshold(s: Sum) -> tuple[Sum, Array]:
    """The problem, and the least sum that counts: on a lattice, its first point above u."""
    whole = s.in_whole_numbers
    return (whole, whole.u + 1) if whole else (s, s.u)


def _has_saddle(s: Sum) -> Array:
    s, x = _threshold(s)
    spread = math.sqrt(s.n * max(s.law.moment(2) - s.law.m1**2, 0))
    return (x > s.n * s.law.m1 + 1e-4 * spread) & (x < s.n * s.law.high)


SADDLE = Need[Sum]("u above the mean of the sum and below its largest value", _has_saddle)


def _saddle(s: Sum) -> tuple[Array, Array]:
    """I = t x - n K(t) and z = t sqrt(n K''(t)), where n K'(t) = x; NaN where there is no t."""
    lattice = s.in_whole_numbers is not None
    s, levels = _threshold(s)
    law, rates, widths = s.law, np.full(len(levels), np.nan), np.full(len(levels), np.nan)
    for i in np.flatnonzero((levels > s.n * law.m1) & (levels < s.n * law.high)):
        target = levels[i] / s.n

        def gap(t: float, target: float = target) -> float:
            return (law.tilted_moments(t)[1] if t else law.m1) - target

        t = increasing_root(gap, 1 / law.typical, law.mgf_limit)
        if t > 0:
            log_mgf, _, variance = law.tilted_moments(t)
            rates[i] = s.n * (t * target - log_mgf)
            widths[i] = (-math.expm1(-t) if lattice else t) * math.sqrt(s.n * max(variance, 0))
    return rates, widths


def _cost(s: Sum) -> float:
    return 3e-4 * len(s.u)


@SUM.method(
    "approximation",
    Need("a finite variance", lambda s: math.isfinite(s.law.moment(2))),
    Need("claims that vary", lambda s: s.law.low < s.law.high),
    inner=("u",),
)
def normal(s: Sum) -> Array:
    """1 - Phi((u - n E[X]) / sqrt(n Var X)); poor far out in the tail."""
    mean = s.law.m1
    return special.ndtr((s.n * mean - s.u) / math.sqrt(s.n * (s.law.moment(2) - mean**2)))


@SUM.method("bound", LIGHT_TAIL, inner=("u",), cost=_cost)
def chernoff(s: Sum) -> Array:
    """exp(-I) with I = t x - n K(t) and n K'(t) = x; x is u, or the next lattice point above it."""
    rates, _ = _saddle(s)
    s, x = _threshold(s)
    top = s.n * s.law.high
    _, shares = s.law.atoms
    all_largest = shares[-1] ** s.n if s.law.has_atoms else 0.0
    return np.where(x >= top, all_largest * (s.u < top), np.exp(-np.nan_to_num(rates)))


@SUM.method("approximation", LIGHT_TAIL, SADDLE, inner=("u",), cost=_cost)
def saddlepoint(s: Sum) -> Array:
    """exp(-I) / (z sqrt(2 pi)) with z = t sqrt(n K''(t)); on a lattice, 1 - exp(-t) for that t."""
    rate, z = _saddle(s)
    return np.exp(-rate) / (z * math.sqrt(2 * math.pi))


@SUM.method("approximation", LIGHT_TAIL, SADDLE, inner=("u",), cost=_cost)
def lugannani_rice(s: Sum) -> Array:
    """1 - Phi(w) + phi(w) (1 / z - 1 / w) with w = sqrt(2 I); usually within 1%."""
    rate, z = _saddle(s)
    w = np.sqrt(2 * rate)
    return np.exp(-rate) * (
        special.erfcx(w / math.sqrt(2)) / 2 + (1 / z - 1 / w) / math.sqrt(2 * math.pi)
    )
