"""The tail of a sum of continuous claims, reached by doubling and adding one.

For sums of a and of b claims with densities f and tails T,

    f_{a+b}(x) = int_0^{x/2} f_a(x - y) f_b(y) + f_b(x - y) f_a(y) dy
    T_{a+b}(x) = T_a(x/2) T_b(x/2) + int_0^{x/2} T_a(x - y) f_b(y) + T_b(x - y) f_a(y) dy

Nothing cancels. Each sum is held as the logarithms of x f and T, piecewise polynomial in log x.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Law
from ruinkernels.numerics.legendre import gauss, legendre_transform, piecewise_legendre
from ruinkernels.numerics.quadrature import log_integrals

# Logarithms below which small sums, and large ones, no longer matter.
LEFT_CUT, RIGHT_CUT = -70.0, -780.0
MAX_PIECES = 400
_PANELS = np.array([1, 0.6, 0.3, 0.1, 0.02, 0])

Function = Callable[[Array], Array]


class Unresolved(ArithmeticError):
    """The density is too rough for this route."""


@dataclass(frozen=True)
class _Partial:
    low: float
    high: float
    log_mass: Function  # log(x f(x)) between `low` and `high`
    log_tail_inside: Function

    def log_tail(self, x: Array) -> Array:
        inside = self.log_tail_inside(np.clip(x, self.low, self.high))
        return np.where(x < self.low, 0.0, np.where(x > self.high * (1 + 1e-12), -np.inf, inside))


def _one_claim(law: Law, top: float) -> _Partial:
    def log_mass(x: Array) -> Array:
        return law.log_density(x) + np.log(x)

    x = np.geomspace(max(1e-290, law.typical * 1e-280), top, 30_000)
    matters = np.flatnonzero((log_mass(x) > LEFT_CUT) | (law.log_tail(x) < -1e-9))
    gone = np.flatnonzero(law.log_tail(x) < RIGHT_CUT)
    return _Partial(
        x[max(matters[0] - 1, 0)], x[gone[0]] if len(gone) else top, log_mass, law.log_tail
    )


def _half(
    x: Array, far: Function, near: _Partial, least: Array, most: Array, tolerance: float
) -> Array:
    """log of the integral of exp(far(x - y)) f(y) over y from `least` to `most`."""
    start, end = np.log(np.maximum(least, near.low)), np.log(np.clip(most, 1e-300, near.high))
    edges = end[:, None] - np.maximum(end - start, 0)[:, None] * _PANELS

    def log_integrand(t: Array, rows: Array) -> Array:
        y = np.exp(t)
        return np.nan_to_num(far(x[rows, None] - y) + near.log_mass(y), nan=-np.inf, neginf=-np.inf)

    rows = np.repeat(np.arange(len(x)), len(_PANELS) - 1)
    return log_integrals(
        log_integrand, edges[:, :-1].ravel(), edges[:, 1:].ravel(), rows, tolerance
    )


def _log_tail(a: _Partial, b: _Partial, x: Array, tolerance: float) -> Array:
    first = _half(x, a.log_tail, b, x - a.high, x / 2, tolerance)
    second = first if a is b else _half(x, b.log_tail, a, x - b.high, x / 2, tolerance)
    return np.logaddexp(np.logaddexp(first, second), a.log_tail(x / 2) + b.log_tail(x / 2))


def _log_mass(a: _Partial, b: _Partial, x: Array, tolerance: float) -> Array:
    def half(far: _Partial, near: _Partial) -> Array:
        most = np.minimum(x / 2, x - far.low)
        return _half(x, lambda z: far.log_mass(z) - np.log(z), near, x - far.high, most, tolerance)

    first = half(a, b)
    return np.logaddexp(first, first if a is b else half(b, a)) + np.log(x)


def _add(a: _Partial, b: _Partial, top: float, terms: int, tolerance: float) -> _Partial:
    edges = np.linspace(math.log(a.low + b.low), math.log(min(a.high + b.high, top)), 9)
    left, right = edges[:-1], edges[1:]
    kept: list[tuple[Array, Array, Array]] = []
    for _ in range(40):
        if not len(left):
            break
        if len(left) > MAX_PIECES:
            raise Unresolved
        x = np.exp(left[:, None] + (right - left)[:, None] * gauss(terms)[0])
        logs = np.array(
            [f(a, b, x.ravel(), 1e3 * tolerance).reshape(x.shape) for f in (_log_mass, _log_tail)]
        )
        logs = np.maximum(logs, 3 * RIGHT_CUT)
        series = logs @ legendre_transform(terms)
        peak, least_tail, most_tail = logs[0].max(axis=1), logs[1].min(axis=1), logs[1].max(axis=1)
        lower_side = least_tail > -1e-6
        gone = np.where(lower_side, peak < LEFT_CUT + 10, most_tail < RIGHT_CUT + 10)
        # Towards the cuts less accuracy is needed, and the cuts themselves leave less.
        slack = np.where(lower_side, -8 - peak, RIGHT_CUT + 70 - most_tail)
        allowed = tolerance * np.exp(np.clip(slack, 0, 60)) + 50 * EPSILON * np.abs(logs).max(
            axis=(0, 2)
        )
        misfit = np.abs(series[..., -2:]).sum(axis=-1).max(axis=0)
        accept = ~gone & (misfit <= np.minimum(allowed, 0.5))
        kept.append((left[accept], right[accept], series[:, accept]))
        split = ~gone & ~accept
        middle = (left + right)[split] / 2
        left, right = np.append(left[split], middle), np.append(middle, right[split])
    starts, ends = (np.concatenate([part[k] for part in kept]) for k in (0, 1))
    order = np.argsort(starts)
    if len(left) or not len(order) or np.any(starts[order][1:] != ends[order][:-1]):
        raise Unresolved
    edges = np.append(starts[order], ends.max())
    mass, tail = np.concatenate([part[2] for part in kept], axis=1)[:, order]
    return _Partial(
        math.exp(edges[0]),
        math.exp(edges[-1]),
        lambda x: piecewise_legendre(edges, mass, np.log(x)),
        lambda x: piecewise_legendre(edges, tail, np.log(x)),
    )


def _solve(law: Law, n: int, u: Array, terms: int, tolerance: float) -> Array:
    top = max(float(u.max()), 10 * n * law.typical) * 1.01
    one = total = _one_claim(law, top)
    steps = "".join("d" + "a" * (bit == "1") for bit in bin(n)[3:])
    for step in steps[:-1]:
        total = _add(total, total if step == "d" else one, top, terms, tolerance)
    return np.exp(_log_tail(total, total if steps[-1] == "d" else one, u, 1e3 * tolerance))


def solve_by_doubling(law: Law, n: int, u: Array) -> tuple[Array, Array]:
    """For n >= 2 and claims that start at 0: the tail and its error, from two resolutions."""
    coarse, fine = _solve(law, n, u, 16, 1e-10), _solve(law, n, u, 20, 1e-11)
    unseen = -math.expm1(float(law.log_tail(max(1e-290, law.typical * 1e-280))))
    relative = 2e-11 + n * (1e-13 + unseen) - 1e-13 * np.log(np.maximum(fine, 1e-300))
    return fine, 5 * np.abs(fine - coarse) + relative * fine
