"""Compound Poisson sums on the integers, from positive terms alone.

The aggregate A of a Poisson number of claims, `claims` on average, follows Panjer's recursion:

    P(A = 0) = exp(-claims),    P(A = k) = claims / k  sum_j weights[j] P(A = k - sizes[j]).

`sizes` are positive and ascending, and `weights` are the sizes times their probabilities.
"""

import math

import numpy as np

from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array

HUGE = 1e200  # masses are scaled down from here, well short of overflow
# The law of A is cut this many standard deviations, plus this many of the largest claim, past its
# mean at the least. By Bernstein's inequality less than exp(-90) lies beyond.
CUT_DEVIATIONS, CUT_CLAIMS = 14, 60


@kernel
def _extend(sizes: Array, weights: Array, claims: float, masses: Array, k: int) -> float:
    """Return masses[k] from the masses before it."""
    total = 0.0
    for j in range(len(sizes)):
        if sizes[j] <= k:
            total += weights[j] * masses[k - sizes[j]]
    return total * claims / k


@kernel
def _fill(sizes: Array, weights: Array, claims: float, masses: Array, last: int) -> float:
    """Fill `masses` with P(A = k) / exp(log_scale) for k up to `last`, and return `log_scale`."""
    masses[0] = 1.0
    log_scale = -claims  # kept apart, because exp(-claims) can underflow
    for k in range(1, last + 1):
        masses[k] = _extend(sizes, weights, claims, masses, k)
        if masses[k] > HUGE:
            masses[: k + 1] /= HUGE
            log_scale += math.log(HUGE)
    return log_scale


@kernel
def _scaled(value: float, log_scale: float) -> float:
    return math.exp(math.log(value) + log_scale) if value > 0 else 0.0


@kernel
def seal_sum(sizes: Array, weights: Array, u: float, income: float, claims: float) -> float:
    """Return P(A(T) > u + income) + sum over k of P(A(t_k) = k) P(no ruin from 0 in T - t_k).

    A is the aggregate claims, `income` and `claims` are the premium and the expected number of
    claims up to T, and t_k is the time at which u plus the premium equals the integer k.
    """
    top = int(u + income)
    largest = sizes[-1]
    mean = claims * weights.sum()
    centre = max(top, mean)
    deviation = math.sqrt(centre * largest)  # at least that of A(T)
    end = int(centre + CUT_DEVIATIONS * deviation + CUT_CLAIMS * largest)
    masses = np.empty(end + 1)
    log_scale = _fill(sizes, weights, claims, masses, end)
    psi = _scaled(masses[top + 1 :].sum(), log_scale)
    for k in range(int(u) + 1, top + 1):
        elapsed = min((k - u) / income, 1.0)  # t_k / T
        log_scale = _fill(sizes, weights, claims * elapsed, masses, k)
        at_zero = _scaled(masses[k], log_scale)
        rest = income * (1 - elapsed)  # the premium after t_k
        log_scale = _fill(sizes, weights, claims * (1 - elapsed), masses, int(rest))
        survives = masses[0]  # Takacs: E[(1 - A / rest)+]
        for j in range(1, int(rest) + 1):
            survives += masses[j] * (1 - j / rest)
        psi += at_zero * _scaled(survives, log_scale)
    return psi
