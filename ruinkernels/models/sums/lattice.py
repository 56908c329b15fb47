"""Sums of whole numbers, and the bounds that rounding any law to them gives."""

import math

import numpy as np

from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Discrete, Law
from ruinkernels.numerics.decimals import typed_decimal
from ruinkernels.numerics.roots import increasing_root

DIRECT_POINTS = 30_000
FFT_POINTS = 2**22
MAX_OUTCOMES = 4_000_000


def _directly(masses: Array, beyond: float, n: int) -> Array:
    """P(sum > k) for each k of `masses`, from positive terms; `beyond` is the mass past them."""

    def tails(masses: Array, beyond: float) -> Array:
        return np.cumsum(np.append(beyond, masses[:0:-1]))[::-1]

    def trimmed(p: Array) -> Array:
        return np.trim_zeros(np.where(p > 1e-305, p, 0), "b") if p.max() > 1e-305 else np.zeros(1)

    def add(a: tuple[Array, float], b: tuple[Array, float]) -> tuple[Array, float]:
        both = np.zeros(2 * len(masses))
        product = np.convolve(trimmed(a[0]), trimmed(b[0]))
        both[: len(product)] = product
        return both[: len(masses)], a[1] + float((a[0] * tails(*b)[::-1]).sum())

    one = total = masses, beyond
    for bit in bin(n)[3:]:
        total = add(total, total)
        total = add(total, one) if bit == "1" else total
    return tails(*total)


def _fft_length(largest: float, n: int) -> float:
    """Past 10 largest sqrt(n) from the mean, Hoeffding leaves under exp(-200) to wrap around."""
    return largest * min(n, 20 * math.sqrt(n)) + 2


def _by_tilted_fft(law: Discrete, n: int, level: float) -> tuple[float, float]:
    """P(sum > level) and its error. The tilt moves the bulk, where an FFT is accurate, to there."""
    from scipy import fft

    if level >= n * law.high or level < n * law.low:
        return float(level < n * law.high), 0.0
    target, tilt, log_mgf, mean = (level + 0.5) / n, 0.0, 0.0, law.m1
    if target > law.m1:
        tilt = increasing_root(lambda t: law.tilted_moments(t)[1] - target, 1 / law.high, math.inf)
        log_mgf, mean, _ = law.tilted_moments(tilt)
    length = fft.next_fast_len(int(_fft_length(law.high, n)), real=True)
    masses = np.bincount(law.sizes.astype(int), law.shares * np.exp(tilt * law.sizes - log_mgf))
    transform = fft.rfft(masses, length)
    tilted = fft.irfft(transform**n, length)
    first = int(np.clip(n * mean - length // 2, 0, max(n * law.high - length + 1, 0)))
    sums = np.arange(max(first, int(level) + 1), first + length)
    weights = np.exp(-tilt * (sums - level))
    scale = math.exp(n * log_mgf - tilt * level)
    psi = scale * float((tilted[sums % length] * weights).sum())
    noise = (
        40 * EPSILON * n * math.sqrt((np.abs(transform) ** (2 * n - 2)).mean() * (weights**2).sum())
    )
    return psi, scale * noise + 8 * EPSILON * (n + tilt * level) * abs(psi)


def solve_whole_numbers(law: Discrete, n: int, levels: Array) -> tuple[Array, Array] | None:
    """The tail and its error; None where the lattice is too long."""
    psi, error = (levels < 0).astype(float), np.zeros(len(levels))
    open_levels = (levels >= 0) & (levels < n * law.high)
    near = open_levels & (levels < DIRECT_POINTS)
    if near.any():
        top = int(levels[near].max())
        inside = law.sizes <= top
        masses = np.bincount(law.sizes[inside].astype(int), law.shares[inside], top + 1).astype(
            float
        )
        psi[near] = _directly(masses, float(law.tail(top)), n)[levels[near].astype(int)]
        error[near] = 4 * EPSILON * (n + 8) * (4 + math.sqrt(top)) * psi[near] + 1e-300 * n * top
    for i in np.flatnonzero(open_levels & ~near):
        if _fft_length(law.high, n) > FFT_POINTS:
            return None
        psi[i], error[i] = _by_tilted_fft(law, n, levels[i])
    return psi, error


def enumerate_sums(sizes: Array, shares: Array, n: int, u: Array) -> tuple[Array, Array] | None:
    """For few atoms on no short lattice: every distinct sum, in exact decimals."""
    if (
        len(sizes) ** 2 > MAX_OUTCOMES
        or math.comb(n + len(sizes) - 1, n) * len(sizes) * n > 5 * MAX_OUTCOMES
    ):
        return None
    decimals = [typed_decimal(size) for size in sizes]
    unit = math.lcm(*(size.denominator for size in decimals))
    steps = np.array([int(size * unit) for size in decimals], dtype=object)
    steps = steps.astype(np.int64) if steps[-1] * n < 2**62 else steps
    sums, masses = steps, shares
    for _ in range(n - 1):
        sums, which = np.unique(np.add.outer(sums, steps), return_inverse=True)
        masses = np.bincount(which.ravel(), np.outer(masses, shares).ravel())
    limits = (min(math.floor(typed_decimal(level) * unit), int(sums[-1])) for level in u)
    psi = np.array([masses[sums > limit].sum() for limit in limits])
    return psi, 4 * EPSILON * (n * len(sizes) + 20) * psi


def rounding_bounds(law: Law, n: int, u: float) -> tuple[float, float, float]:
    """An estimate, and bounds from rounding every claim down and up to a fine grid."""
    if u >= n * law.high:
        return 0.0, 0.0, 0.0
    # With an atom at the least claim, the least sum itself has a chance.
    if typed_decimal(u) < n * typed_decimal(law.low) if law.has_atoms else u <= n * law.low:
        return 1.0, 1.0, 1.0
    if math.isfinite(law.high):
        points = int(FFT_POINTS / 2 / _fft_length(1, n))
        step = law.high / max(points, 1)
    else:
        points = DIRECT_POINTS // 3
        step = u / (points - 1)
    grid = step * np.arange(points + 1)
    if law.has_atoms and math.isinf(law.high):
        grid[points - 1] = u  # rounding must not put an atom at u on its far side
    tails = law.tail(grid)
    masses = np.maximum(-np.diff(tails, prepend=1.0), 0)  # of the claim rounded up
    # Rounded down it is one step less, so the sum is n steps less.
    levels = u / step + np.array([n + 1, n / 2, 0])
    if math.isfinite(law.high):
        rounded = Discrete(np.arange(points + 2), np.append(masses, tails[-1]))
        (lower, below), (middle, _), (upper, above) = (
            _by_tilted_fft(rounded, n, x // 1) for x in levels
        )
        return middle, lower - below, upper + above
    up = _directly(masses, tails[-1], n)[points - 1]
    down = _directly(np.append(masses[:2].sum(), masses[2:]), tails[-1], n)[points - 1]
    return math.sqrt(up * down) or up / 2, down * (1 - 1e-9), up * (1 + 1e-9)
