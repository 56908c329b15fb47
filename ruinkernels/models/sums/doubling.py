"""The tail of a sum of continuous claims, reached by doubling and adding one.

For sums of a and of b claims with densities f and tails T,

    f_{a+b}(x) = int_0^{x/2} f_a(x - y) f_b(y) + f_b(x - y) f_a(y) dy
    T_{a+b}(x) = T_a(x/2) T_b(x/2) + int_0^{x/2} T_a(x - y) f_b(y) + T_b(x - y) f_a(y) dy

Nothing cancels. Each sum is held as the logarithms of x f and T, piecewise polynomial in log x.

It applies to unbounded claims with a density.

1. Read n in binary: each digit after the first doubles the sum, and a 1 then adds one claim.
2. Fit each new sum on pieces of log x, and halve those on which the series has not converged.
3. Take the last addition at u alone.
4. Do it all at two resolutions, whose difference gives the error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Law
from ruinkernels.numerics.legendre import gauss, legendre_transform, piecewise_legendre
from ruinkernels.numerics.quadrature import log_integrals

# Logarithms below which small sums, and large ones, no longer matter. exp(-70) is far below the
# rounding of a probability near 1, and exp(-780) is below the least float.
LEFT_CUT, RIGHT_CUT = -70.0, -780.0
LOG_FLOOR = 3 * RIGHT_CUT  # stands in for -inf, which no series can fit
# Towards the cuts less accuracy is needed, and the cuts themselves leave less. These are chosen,
# not derived: looser would show in the error, and tighter would halve pieces in vain.
CUT_MARGIN = 10  # a piece whose logarithms stay this near a cut is dropped
LOOSEN_LEFT = -8  # the tolerance grows as x f falls below exp of this,
LOOSEN_RIGHT = RIGHT_CUT + 70  # or the tail below exp of this, which is where it underflows
MAX_LOOSENING = 60  # as a logarithm
MAX_MISFIT = 0.5  # of a logarithm, however loose the tolerance
ROUNDING_MARGIN = 50  # the misfit that is always allowed, in roundings of the logarithms
# The quadrature's error is about the square of its tolerance, which can thus be this much looser.
QUADRATURE_SLACK = 1e3

# Budgets of time. A density that needs more is left to the next route.
FIRST_PIECES = 8
MAX_PIECES = 400  # in one round
MAX_ROUNDS = 40
SCAN_POINTS = 30_000  # in the search for the range of one claim that matters
# An integral's first panels, as shares of its range in log y back from the upper end. They narrow
# towards that end, where the integrand changes fastest.
_PANELS = np.array([1, 0.6, 0.3, 0.1, 0.02, 0])

Function = Callable[[Array], Array]


class Unresolved(ArithmeticError):
    """The density is too rough for this route."""


class _Resolution(NamedTuple):
    terms: int  # of the Legendre series on a piece
    tolerance: float  # for its last two


COARSE = _Resolution(terms=16, tolerance=1e-10)
FINE = _Resolution(terms=20, tolerance=1e-11)


class _Pieces(NamedTuple):
    """Ranges of log x, each with a row of Legendre coefficients for either function."""

    left: Array
    right: Array
    log_mass: Array
    log_tail: Array

    def take(self, which: Array) -> "_Pieces":
        return _Pieces(*(field[which] for field in self))


class _Fit(NamedTuple):
    pieces: _Pieces
    negligible: Array
    converged: Array


@dataclass(frozen=True)
class _PartialSum:
    """A sum of some of the claims. Outside `low` to `high` it has no mass that matters."""

    low: float
    high: float
    log_mass: Function  # log(x f(x)) between `low` and `high`
    log_tail_inside: Function

    def log_tail(self, x: Array) -> Array:
        inside = self.log_tail_inside(np.clip(x, self.low, self.high))
        past = x > self.high * (1 + 1e-12)  # `high` has been through log and exp
        return np.select([x < self.low, past], [0.0, -np.inf], inside)


def _least_claim(law: Law) -> float:
    """Return the smallest claim size that is looked at, a little above underflow."""
    return max(1e-290, law.typical * 1e-280)


def _one_claim(law: Law, top: float) -> _PartialSum:
    def log_mass(x: Array) -> Array:
        return law.log_density(x) + np.log(x)

    x = np.geomspace(_least_claim(law), top, SCAN_POINTS)
    # The second test catches a peak so narrow that the scan steps over it.
    matters = np.flatnonzero((log_mass(x) > LEFT_CUT) | (law.log_tail(x) < -1e-9))
    gone = np.flatnonzero(law.log_tail(x) < RIGHT_CUT)
    low = x[max(matters[0] - 1, 0)]
    high = x[gone[0]] if len(gone) else top
    return _PartialSum(low, high, log_mass, law.log_tail)


def _half(
    x: Array, far: Function, near: _PartialSum, least: Array, most: Array, tolerance: float
) -> Array:
    """Return the log of the integral of exp(far(x - y)) f(y) over y from `least` to `most`.

    Here f is the density of `near`.
    """
    start, end = np.log(np.maximum(least, near.low)), np.log(np.clip(most, 1e-300, near.high))
    edges = end[:, None] - np.maximum(end - start, 0)[:, None] * _PANELS

    def log_integrand(t: Array, rows: Array) -> Array:
        y = np.exp(t)
        return np.nan_to_num(far(x[rows, None] - y) + near.log_mass(y), nan=-np.inf, neginf=-np.inf)

    rows = np.repeat(np.arange(len(x)), len(_PANELS) - 1)
    return log_integrals(
        log_integrand, edges[:, :-1].ravel(), edges[:, 1:].ravel(), rows, tolerance
    )


def _log_tail(a: _PartialSum, b: _PartialSum, x: Array, tolerance: float) -> Array:
    """Return log T_{a+b}(x)."""

    def half(far: _PartialSum, near: _PartialSum) -> Array:
        return _half(x, far.log_tail, near, least=x - far.high, most=x / 2, tolerance=tolerance)

    first = half(a, b)
    second = first if a is b else half(b, a)
    return np.logaddexp(np.logaddexp(first, second), a.log_tail(x / 2) + b.log_tail(x / 2))


def _log_mass(a: _PartialSum, b: _PartialSum, x: Array, tolerance: float) -> Array:
    """Return log(x f_{a+b}(x))."""

    def half(far: _PartialSum, near: _PartialSum) -> Array:
        def log_density(z: Array) -> Array:
            return far.log_mass(z) - np.log(z)

        most = np.minimum(x / 2, x - far.low)
        return _half(x, log_density, near, least=x - far.high, most=most, tolerance=tolerance)

    first = half(a, b)
    second = first if a is b else half(b, a)
    return np.logaddexp(first, second) + np.log(x)


def _fit(
    a: _PartialSum, b: _PartialSum, left: Array, right: Array, resolution: _Resolution
) -> _Fit:
    """Fit the series of the sum a + b on each of these pieces of log x."""
    terms, tolerance = resolution
    x = np.exp(left[:, None] + (right - left)[:, None] * gauss(terms).nodes)
    both = [f(a, b, x.ravel(), QUADRATURE_SLACK * tolerance) for f in (_log_mass, _log_tail)]
    logs = np.maximum(np.reshape(both, (2, *x.shape)), LOG_FLOOR)  # by function, piece and node
    series = logs @ legendre_transform(terms)
    misfit = np.abs(series[..., -2:]).sum(axis=-1).max(axis=0)

    log_mass, log_tail = logs
    most_mass, most_tail = log_mass.max(axis=1), log_tail.max(axis=1)
    on_left = log_tail.min(axis=1) > -1e-6  # left of the bulk, where the tail is still about 1
    negligible = np.where(
        on_left, most_mass < LEFT_CUT + CUT_MARGIN, most_tail < RIGHT_CUT + CUT_MARGIN
    )
    loosening = np.where(on_left, LOOSEN_LEFT - most_mass, LOOSEN_RIGHT - most_tail)
    allowed = tolerance * np.exp(np.clip(loosening, 0, MAX_LOOSENING))
    allowed += ROUNDING_MARGIN * EPSILON * np.abs(logs).max(axis=(0, 2))
    converged = misfit <= np.minimum(allowed, MAX_MISFIT)
    return _Fit(_Pieces(left, right, *series), negligible, converged)


def _join(rounds: list[_Pieces]) -> _PartialSum:
    """Join the accepted pieces into one partial sum, or raise `Unresolved` if they leave a gap."""
    pieces = _Pieces(*(np.concatenate(field) for field in zip(*rounds, strict=True)))
    pieces = pieces.take(np.argsort(pieces.left))
    if not len(pieces.left) or np.any(pieces.left[1:] != pieces.right[:-1]):
        raise Unresolved
    edges = np.append(pieces.left, pieces.right.max())
    return _PartialSum(
        low=math.exp(edges[0]),
        high=math.exp(edges[-1]),
        log_mass=lambda x: piecewise_legendre(edges, pieces.log_mass, np.log(x)),
        log_tail_inside=lambda x: piecewise_legendre(edges, pieces.log_tail, np.log(x)),
    )


def _add(a: _PartialSum, b: _PartialSum, top: float, resolution: _Resolution) -> _PartialSum:
    """Return the law of the sum of a and b, for x up to `top`."""
    low, high = a.low + b.low, min(a.high + b.high, top)
    edges = np.linspace(math.log(low), math.log(high), FIRST_PIECES + 1)
    left, right = edges[:-1], edges[1:]
    rounds = []
    for _ in range(MAX_ROUNDS):
        pieces, negligible, converged = _fit(a, b, left, right, resolution)
        rounds.append(pieces.take(~negligible & converged))
        split = ~negligible & ~converged
        if not split.any():
            return _join(rounds)
        middle = (left + right)[split] / 2
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        if len(left) > MAX_PIECES:
            break
    raise Unresolved


def _additions(n: int) -> list[str]:
    """List what to add to one claim, in turn, to reach n: the sum "itself", or "one" claim."""
    additions = []
    for bit in f"{n:b}"[1:]:
        additions.append("itself")
        if bit == "1":
            additions.append("one")
    return additions


def _solve(law: Law, n: int, u: Array, resolution: _Resolution) -> Array:
    # A little past every level, and past the bulk of the sum however low the levels are.
    top = max(float(u.max()), 10 * n * law.typical) * 1.01
    one = total = _one_claim(law, top)
    *earlier, last = _additions(n)
    for addition in earlier:
        total = _add(total, one if addition == "one" else total, top, resolution)
    other = one if last == "one" else total
    return np.exp(_log_tail(total, other, u, QUADRATURE_SLACK * resolution.tolerance))


def solve_by_doubling(law: Law, n: int, u: Array) -> Solution:
    """Return P(sum > u) and its error, for n >= 2 and claims that start at 0.

    The error is an estimate, not a proven bound. It is a multiple of the gap between the
    resolutions, plus what they may share: twice the fine tolerance, rounding that grows with n and
    with -log psi, and the chance of a claim too small to be seen. The factors are margins, not
    derived.
    """
    coarse, fine = _solve(law, n, u, COARSE), _solve(law, n, u, FINE)
    unseen = -math.expm1(float(law.log_tail(_least_claim(law))))
    log_psi = np.log(np.maximum(fine, 1e-300))
    relative = 2 * FINE.tolerance + n * (1e-13 + unseen) - 1e-13 * log_psi
    return Solution(fine, 5 * np.abs(fine - coarse) + relative * fine)
