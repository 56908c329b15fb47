"""`exact` for the sum model."""

import math
from contextlib import suppress

import numpy as np

from ruinkernels.core.cells import Cells, banded
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.laws import Discrete, Gamma, InverseGaussian, Law, Uniform
from ruinkernels.models.sums.doubling import Unresolved, solve_by_doubling
from ruinkernels.models.sums.lattice import enumerate_sums, rounding_bounds, solve_whole_numbers
from ruinkernels.models.sums.model import SUM, Sum
from ruinkernels.numerics.decimals import typed_decimal

MAX_UNIFORM_TERMS = 30_000


def _uniform(law: Uniform, n: int, u: float) -> float:
    """F_k(x) = (x F_{k-1}(x) + (k - x) F_{k-1}(x - 1)) / k, for the shortfall from the largest sum.

    The textbook alternating sum cancels; this is a weighted mean.
    """
    low, high = typed_decimal(law.low), typed_decimal(law.high)
    shortfall = float((n * high - typed_decimal(u)) / (high - low))
    if not 0 < shortfall < n:
        return float(shortfall > 0)
    x = shortfall - np.arange(int(shortfall) + 2)
    below = (x > 0).astype(float)
    for k in range(1, n + 1):
        share = np.clip(x[:-1] / k, 0, 1)
        below[:-1] = share * below[:-1] + (1 - share) * below[1:]
        below[below < 1e-305] = 0
    return float(below[0])


def _closed_under_sums(law: Law, n: int) -> Law | None:
    if isinstance(law, Gamma):
        return Gamma(n * law.shape, law.rate)
    if isinstance(law, InverseGaussian):
        return InverseGaussian(n * law.mean, n * n * law.shape)
    return law if n == 1 else None


def _solve(s: Sum) -> tuple[Array, Array] | None:
    law, n = s.law, s.n
    if total := _closed_under_sums(law, n):
        logs = np.maximum(total.log_tail(s.u), -800)
        # The last factor is what the rounding of the parameters does to the tail.
        steepness = np.abs(logs - np.maximum(total.log_tail(s.u * (1 - 1e-9)), -800)) / 1e-9
        return np.exp(logs), np.exp(logs) * (
            1e-13 + 64 * EPSILON * (steepness * (law.atoms is None) - logs)
        )
    if isinstance(law, Uniform) and n <= MAX_UNIFORM_TERMS:
        psi = np.array([_uniform(law, n, u) for u in s.u])
        return psi, 16 * EPSILON * (n + 4) * psi
    if law.atoms is not None:
        whole = s.in_whole_numbers
        if (
            whole
            and isinstance(whole.law, Discrete)
            and (found := solve_whole_numbers(whole.law, n, whole.u))
        ):
            return found
        return enumerate_sums(*law.atoms, n, s.u)
    if law.has_density and math.isinf(law.high):
        with suppress(Unresolved):
            return solve_by_doubling(law.excess(), n, np.maximum(s.u - n * law.low, 1e-300))
    return None


def _cost(s: Sum) -> float:
    return 1e-4 if _closed_under_sums(s.law, s.n) else 0.2 * math.log2(s.n)


@SUM.method("exact", inner=("u",), joint=("u",), cost=_cost)
def exact(s: Sum, tolerance: float) -> Cells:
    """A closed form, a lattice convolution or repeated doubling; failing those, rounding bounds."""
    impossible = s.u >= float(s.n * typed_decimal(min(s.law.high, 1e200)))
    if solved := _solve(s):
        psi, lower, upper = (
            solved[0],
            solved[0] - solved[1] - SMALLEST,
            solved[0] + solved[1] + SMALLEST,
        )
        cause = "the solver reached its limit of rounding"
    else:
        psi, lower, upper = np.array([rounding_bounds(s.law, s.n, u) for u in s.u]).T
        upper, cause = upper + SMALLEST, "only bounds from rounding the claims are within reach"
    return banded(
        psi, np.where(impossible, 0, lower), np.where(impossible, 0, upper), tolerance, cause
    )
