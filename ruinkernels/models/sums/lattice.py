"""The tail of a sum of n whole numbers, from the n-fold convolution of their masses p.

Low levels are convolved directly. Only the masses up to the level are needed, and every term is
positive, so the error is relative. The n claims are reached by doubling and adding one.

A high level x takes an FFT, whose error is absolute and would swamp a small tail. So the masses
are first tilted to p_k exp(t k) / M(t), with the t that puts the mean of the sum at the level. If
P_t is the law of the tilted sum,

    P(sum > x) = M(t)^n exp(-t x) sum over s > x of exp(-t (s - x)) P_t(s)
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Discrete
from ruinkernels.numerics.roots import increasing_root

DIRECT_POINTS = 30_000  # a budget of time: a direct convolution costs the square of this
FFT_POINTS = 2**22  # a budget of memory: 32 MB for each array
LEAST_MASS = 1e-305  # less is dropped, because arithmetic near underflow is slow


class Truncated(NamedTuple):
    """A law on the whole numbers, known in detail up to some top level."""

    masses: Array  # of 0, 1, ..., top
    beyond: float  # the mass past the top

    def tails(self) -> Array:
        """Return P(X > k) for k = 0, 1, ..., top."""
        return np.cumsum(np.append(self.beyond, self.masses[:0:-1]))[::-1]


def _trimmed(masses: Array) -> Array:
    if masses.max() > LEAST_MASS:
        return np.trim_zeros(np.where(masses > LEAST_MASS, masses, 0), "b")
    return np.zeros(1)


def _add(a: Truncated, b: Truncated) -> Truncated:
    """Return the law of A + B, which passes the top if A does, or if A = k and B > top - k."""
    length = len(a.masses)
    product = np.convolve(_trimmed(a.masses), _trimmed(b.masses))
    masses = np.zeros(2 * length)
    masses[: len(product)] = product
    return Truncated(masses[:length], a.beyond + float((a.masses * b.tails()[::-1]).sum()))


def convolve_directly(one: Truncated, n: int) -> Array:
    """Return P(sum > k) for k = 0, 1, ..., top, for a sum of n claims of the law `one`."""
    total = one
    for bit in f"{n:b}"[1:]:
        total = _add(total, total)
        if bit == "1":
            total = _add(total, one)
    return total.tails()


def fft_length(largest: float, n: int) -> float:
    """Return the length of an FFT that holds a sum of n claims of at most `largest`.

    Past 10 largest sqrt(n) from the mean, Hoeffding's bound leaves under exp(-200) to wrap around.
    """
    return largest * min(n, 20 * math.sqrt(n)) + 2


def _tilt_for_mean(law: Discrete, target: float) -> float:
    def gap(tilt: float) -> float:
        _, mean, _ = law.tilted_moments(tilt)
        return mean - target

    return increasing_root(gap, start=1 / law.high, limit=math.inf)


def convolve_by_tilted_fft(law: Discrete, n: int, level: float) -> Solution:
    """Return P(sum > level) and its rounding error, for one whole level."""
    from scipy import fft

    if level >= n * law.high or level < n * law.low:
        return Solution(np.array(float(level < n * law.high)), np.array(0.0))
    target = (level + 0.5) / n
    if target > law.m1:
        tilt = _tilt_for_mean(law, target)
        log_mgf, mean, _ = law.tilted_moments(tilt)
    else:  # the tail is not small
        tilt = log_mgf = 0.0
        mean = law.m1
    length = fft.next_fast_len(int(fft_length(law.high, n)), real=True)
    masses = np.bincount(law.sizes.astype(int), law.shares * np.exp(tilt * law.sizes - log_mgf))
    transform = fft.rfft(masses, length)
    tilted = fft.irfft(transform**n, length)

    # The FFT knows a sum only modulo `length`, so it is read as one in a window around the mean.
    first = int(np.clip(n * mean - length // 2, 0, max(n * law.high - length + 1, 0)))
    sums = np.arange(max(first, int(level) + 1), first + length)
    weights = np.exp(-tilt * (sums - level))
    scale = math.exp(n * log_mgf - tilt * level)
    psi = scale * float((tilted[sums % length] * weights).sum())

    # The power multiplies a rounding of the transform by n |transform|^(n - 1), and Parseval's
    # identity carries that to the weighted sum. The factors 40 and 8 are margins, not derived.
    mean_square_gain = (np.abs(transform) ** (2 * n - 2)).mean()
    noise = 40 * EPSILON * n * math.sqrt(mean_square_gain * (weights**2).sum())
    rounding_of_scale = 8 * EPSILON * (n + tilt * level) * abs(psi)
    return Solution(np.array(psi), np.array(scale * noise + rounding_of_scale))


def _solve_low_levels(law: Discrete, n: int, levels: Array) -> Solution:
    top = int(levels.max())
    inside = law.sizes <= top
    masses = np.bincount(law.sizes[inside].astype(int), law.shares[inside], minlength=top + 1)
    one = Truncated(masses.astype(float), beyond=float(law.tail(top)))
    psi = convolve_directly(one, n)[levels.astype(int)]
    # Roundings add up over the n claims, and like a random walk over the terms of a convolution.
    relative = 4 * EPSILON * (n + 8) * (4 + math.sqrt(top))
    dropped = 1e-300 * n * top  # covers the masses below `LEAST_MASS`
    return Solution(psi, relative * psi + dropped)


def solve_whole_numbers(law: Discrete, n: int, levels: Array) -> Solution | None:
    """Return P(sum > level) for each whole level, or None if the lattice is too long."""
    psi = (levels < 0).astype(float)
    error = np.zeros(len(levels))
    uncertain = (levels >= 0) & (levels < n * law.high)
    low = uncertain & (levels < DIRECT_POINTS)
    if low.any():
        psi[low], error[low] = _solve_low_levels(law, n, levels[low])
    for i in np.flatnonzero(uncertain & ~low):
        if fft_length(law.high, n) > FFT_POINTS:
            return None
        psi[i], error[i] = convolve_by_tilted_fft(law, n, levels[i])
    return Solution(psi, error)
