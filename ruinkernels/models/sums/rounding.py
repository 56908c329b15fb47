"""Bounds on the tail of a sum for any claim law, from rounding every claim to a fine lattice.

With K = ceil(X / step), a claim lies between (K - 1) step and K step. So

    P(sum of K > u / step + n) <= P(sum of X > u) <= P(sum of K > u / step)

Both ends are sums of whole numbers. Bounded claims fit on a lattice whole, and take the FFT.
Unbounded ones are cut off just past u, and convolved directly.
"""

import math

import numpy as np

from ruinkernels.core.routes import Bounds
from ruinkernels.floats import Array
from ruinkernels.laws import Discrete, Law
from ruinkernels.models.sums.lattice import (
    DIRECT_POINTS,
    FFT_POINTS,
    Truncated,
    convolve_by_tilted_fft,
    convolve_directly,
    fft_length,
)
from ruinkernels.numerics.decimals import typed_decimal

# Each level has a lattice of its own, and so gets only a part of the budgets.
UNBOUNDED_POINTS = DIRECT_POINTS // 3
BOUNDED_FFT_POINTS = FFT_POINTS / 2
ROUNDING = 1e-9  # a relative allowance for floating point in the direct convolution


def _certain(psi: float) -> Bounds:
    return Bounds(np.array(psi), np.array(psi), np.array(psi))


def _rounded_up(law: Law, grid: Array) -> Truncated:
    """Return the law of K = ceil(X / step), on the lattice points in `grid`."""
    tails = law.tail(grid)
    return Truncated(np.maximum(-np.diff(tails, prepend=1.0), 0), beyond=tails[-1])


def _for_bounded_claims(law: Law, n: int, u: float) -> Bounds:
    points = int(BOUNDED_FFT_POINTS / fft_length(1, n))
    step = law.high / max(points, 1)
    # The last point may round to just below `high`, so what lies beyond it gets one more.
    masses, beyond = _rounded_up(law, step * np.arange(points + 1))
    rounded = Discrete(np.arange(points + 2), np.append(masses, beyond))
    level = u / step
    down = convolve_by_tilted_fft(rounded, n, (level + (n + 1)) // 1)  # with a step to spare
    middle = convolve_by_tilted_fft(rounded, n, (level + n / 2) // 1)
    up = convolve_by_tilted_fft(rounded, n, level // 1)
    return Bounds(middle.psi, down.psi - down.error, up.psi + up.error)


def _for_unbounded_claims(law: Law, n: int, u: float) -> Bounds:
    level = UNBOUNDED_POINTS - 1  # u, in steps
    grid = u / level * np.arange(UNBOUNDED_POINTS + 1)
    if law.has_atoms:
        grid[level] = u  # rounding must not put an atom at u on its far side
    rounded_up = _rounded_up(law, grid)
    masses, beyond = rounded_up
    rounded_down = Truncated(np.append(masses[:2].sum(), masses[2:]), beyond)  # max(K - 1, 0)
    up = convolve_directly(rounded_up, n)[level]
    down = convolve_directly(rounded_down, n)[level]
    psi = math.sqrt(up * down)
    if psi == 0:
        psi = up / 2
    return Bounds(np.array(psi), down * (1 - ROUNDING), up * (1 + ROUNDING))


def rounding_bounds(law: Law, n: int, u: float) -> Bounds:
    """Return the two bounds on P(sum > u) for one level, and an estimate between them."""
    if u >= n * law.high:
        return _certain(0.0)
    if law.has_atoms:  # the least sum itself may have a chance, so a tie matters
        always_exceeded = typed_decimal(u) < n * typed_decimal(law.low)
    else:
        always_exceeded = u <= n * law.low
    if always_exceeded:
        return _certain(1.0)
    if math.isfinite(law.high):
        return _for_bounded_claims(law, n, u)
    return _for_unbounded_claims(law, n, u)
