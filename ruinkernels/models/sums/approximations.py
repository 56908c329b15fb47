"""Normal and large-deviation approximations. K is the logarithm of the generating function."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.sums.model import SUM, Sum
from ruinkernels.numerics.roots import increasing_root

LIGHT_TAIL = Need[Sum]("a light tail", lambda s: s.law.light_tailed)
# Above the mean, in standard deviations of the sum. At the mean z and w vanish, and near it
# 1 / z - 1 / w is lost to rounding.
LEAST_DISTANCE = 1e-4


class _Threshold(NamedTuple):
    problem: Sum  # in whole numbers, if the claims are on a lattice
    x: Array  # the least sum that counts: u, or on a lattice its first point above u


class _Saddle(NamedTuple):
    """The terms at the saddlepoint t, which solves n K'(t) = x; NaN where there is none."""

    rate: Array  # I = t x - n K(t)
    z: Array  # t sqrt(n K''(t)); on a lattice the first factor is 1 - exp(-t)


def _threshold(s: Sum) -> _Threshold:
    whole = s.in_whole_numbers
    if whole is None:
        return _Threshold(s, s.u)
    return _Threshold(whole, whole.u + 1)


def _has_saddle(s: Sum) -> Array:
    s, x = _threshold(s)
    spread = math.sqrt(s.n * max(s.law.moment(2) - s.law.m1**2, 0))
    return (x > s.n * s.law.m1 + LEAST_DISTANCE * spread) & (x < s.n * s.law.high)


SADDLE = Need[Sum]("u above the mean of the sum and below its largest value", _has_saddle)


def _tilt_for_mean(law: Law, target: float) -> float:
    """Return the t with K'(t) = `target`, or NaN if there is none."""

    def gap(t: float) -> float:
        if t == 0:
            return law.m1 - target
        _, mean, _ = law.tilted_moments(t)
        return mean - target

    return increasing_root(gap, start=1 / law.typical, limit=law.mgf_limit)


def _saddle(s: Sum) -> _Saddle:
    lattice = s.in_whole_numbers is not None
    s, levels = _threshold(s)
    law = s.law
    saddle = _Saddle(rate=np.full(len(levels), np.nan), z=np.full(len(levels), np.nan))
    for i in np.flatnonzero((levels > s.n * law.m1) & (levels < s.n * law.high)):
        target = levels[i] / s.n
        t = _tilt_for_mean(law, target)
        if t > 0:
            log_mgf, _, variance = law.tilted_moments(t)
            saddle.rate[i] = s.n * (t * target - log_mgf)
            factor = -math.expm1(-t) if lattice else t
            saddle.z[i] = factor * math.sqrt(s.n * max(variance, 0))
    return saddle


def _cost(s: Sum) -> float:
    """Estimate the seconds, which go to one root search for each level."""
    return 3e-4 * len(s.u)


@SUM.method(
    "approximation",
    Need("a finite variance", lambda s: math.isfinite(s.law.moment(2))),
    Need("claims of more than one size", lambda s: s.law.low < s.law.high),
    inner=("u",),
)
def normal(s: Sum) -> Array:
    """1 - Phi((u - n E[X]) / sqrt(n Var X)); poor far out in the tail."""
    mean = s.law.m1
    return special.ndtr((s.n * mean - s.u) / math.sqrt(s.n * (s.law.moment(2) - mean**2)))


@SUM.method("bound", LIGHT_TAIL, inner=("u",), cost=_cost)
def chernoff(s: Sum) -> Array:
    """exp(-I) with I = t x - n K(t) and n K'(t) = x; x is u, or the next lattice point above it."""
    rate = _saddle(s).rate
    s, x = _threshold(s)
    top = s.n * s.law.high
    _, shares = s.law.atoms
    all_largest = shares[-1] ** s.n if s.law.has_atoms else 0.0
    at_top = np.where(s.u < top, all_largest, 0.0)  # exact: every claim must be the largest
    return np.where(x >= top, at_top, np.exp(-np.nan_to_num(rate)))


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
    # exp(-I) is taken out of both terms, so that neither underflows before their sum does.
    return np.exp(-rate) * (
        special.erfcx(w / math.sqrt(2)) / 2 + (1 / z - 1 / w) / math.sqrt(2 * math.pi)
    )
