"""The ultimate psi of a random walk on a lattice, by the Wiener-Hopf factorisation and the FFT.

With Z a claim less a premium, and G(z) the generating function of a ladder height,

    log(1 - G(z)) = the positive powers of log(1 - E[z^Z]),
    sum_j psi_j z^j = (G(1) - G(z)) / ((1 - z) (1 - G(z))).

The first holds on any circle between the radii 1 and exp(R). Everything is tilted by R, so that a
tiny psi keeps its digits. Two circles give the error.
"""

import math

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short
from scipy import fft, special

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.models.surplus.exact.renewal.walks import Steps, Walk, enclosed, enclosing_walks
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.ties import whole_spans
from ruinkernels.numerics.roots import increasing_root

MOST_POINTS = 2**20  # of a transform: a budget of time and memory
ALIASING = 40.0  # minus the logarithm of what wraps around a circle
GAP_AT_LARGEST = 2.0  # the circle's distance from exp(R), times the largest step
OTHER_CIRCLE, GAP_SAFETY = 0.85, 4.0
PADDING, DAMPING = 6, 32.0  # of psi's own series: its length over the last j, and its fall there
UNDERFLOW = 750.0
ROUNDING = 64 * EPSILON


def _log_mgf(steps: Steps, rate: float) -> float:
    if abs(rate) * steps.sizes[-1] < 1:
        return math.log1p(float(steps.shares @ np.expm1(rate * steps.sizes)))
    return float(special.logsumexp(rate * steps.sizes, b=steps.shares))


def _drift(walk: Walk) -> float:
    return float(walk.claims.shares @ walk.claims.sizes - walk.gains.shares @ walk.gains.sizes)


def _root(walk: Walk, start: float) -> float:
    def rise(r: float) -> float:
        return (_log_mgf(walk.claims, r) + _log_mgf(walk.gains, -r)) / r if r else _drift(walk)

    return increasing_root(rise, start, math.inf)


def _tilted_transform(steps: Steps, rate: float, points: int) -> Array:
    shares = np.exp(np.log(steps.shares) + rate * steps.sizes - _log_mgf(steps, rate))
    return np.asarray(fft.rfft(np.bincount(steps.sizes % points, shares, minlength=points)))


def _tilted_heights(walk: Walk, root: float, gap: float) -> Array:
    """Return P(height = k) exp(R k) from k = 0 on, found on the circle exp(R - gap)."""
    rate, largest = root - gap, int(walk.claims.sizes[-1] - walk.gains.sizes[0])
    points = fft.next_fast_len(math.ceil(ALIASING / gap), real=True)
    step = _tilted_transform(walk.claims, rate, points)
    step *= _tilted_transform(walk.gains, -rate, points).conj()
    step *= math.exp(_log_mgf(walk.claims, rate) + _log_mgf(walk.gains, -rate))
    series = fft.irfft(np.log(1 - step), points)
    series[0], series[points // 2 :] = 0, 0
    heights = fft.irfft(-np.expm1(fft.rfft(series)), points)[: largest + 1]
    heights *= np.exp(gap * np.arange(largest + 1))
    heights[0] = 0
    return np.asarray(heights / heights.sum())  # they add up to 1, and a miss would grow with u


def _tilted_psi(heights: Array, root: float, last: int) -> Array:
    """Return psi_j exp(R j), up to j = `last`."""
    fall = math.exp(-root)
    tails = scipy.signal.lfilter([0, fall], [1, -fall], heights[::-1])[::-1]
    points = fft.next_fast_len(PADDING * (last + 1), real=True)
    damping = np.exp(-DAMPING / points * np.arange(last + 1))
    top, bottom = (fft.rfft(x[: last + 1] * damping[: len(x)], points) for x in (tails, heights))
    return np.asarray(fft.irfft(top / (1 - bottom), points)[: last + 1] / damping)


def _solve(s: Surplus, walk: Walk) -> Solution:
    largest = walk.claims.sizes[-1] - walk.gains.sizes[0]
    if largest <= 0 or _drift(walk) >= 0:
        return Solution(np.full(s.u.shape, float(largest > 0)), np.zeros(s.u.shape))
    expected = s.coefficients.item() * float(walk.span)
    root = _root(walk, expected)
    if root < expected / 4:  # rounding has used up the loading, and the circle would be too long
        return Solution(np.ones(s.u.shape), np.ones(s.u.shape))
    places = np.minimum(whole_spans(s.u, walk.span), UNDERFLOW / root).astype(np.int64)
    gap = min(root / 2, GAP_AT_LARGEST / largest)
    one, other = (
        _tilted_psi(_tilted_heights(walk, root, share * gap), root, places.max())
        for share in (1, OTHER_CIRCLE)
    )
    # Neighbours count too, so that two errors cannot agree by chance.
    near = np.clip(places[:, None] + np.arange(-4, 1), 0, None)
    error = GAP_SAFETY * np.abs(one - other)[near].max(axis=1) + ROUNDING * math.exp(
        DAMPING / PADDING
    )
    error += ROUNDING * (1 + root * places) * (1 + 1 / s.rho) * np.abs(one[places])
    decay = np.exp(-root * places)
    return Solution(one[places] * decay, error * decay + SMALLEST)


def solve_on_lattice(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u, for the infinite horizon alone."""
    root = s.coefficients.item()
    extent = max(
        2 * ALIASING / root,
        ALIASING / GAP_AT_LARGEST * s.law.high,
        PADDING * min(s.u.max(), UNDERFLOW / root),
    )
    found = [_solve(s, walk) for walk in enclosing_walks(s, extent / MOST_POINTS)]
    return enclosed(found[0], found[-1])
