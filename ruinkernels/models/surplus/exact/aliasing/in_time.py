"""The aliasing error in time: the oscillation that claims on or near a lattice leave in psi(u, T).

Elements much wider than the lattice's span converge, at every order, to psi's smooth part. No
comparison of two solves can see that error, so it is estimated from the law. Time is counted in
mean times between claims, c is the premium, and f = d psi / dT is the density of the time of ruin.

On a lattice of period p:

1. The surplus is u + c t less a multiple of p. Each time that u + c t passes a multiple of p, the
   claims that would have left a deficit below p stop being ruinous. So f drops at once, and then
   recovers: it is a sawtooth about its smooth part, with teeth of duration d = p / c.
2. A tooth's height h is the rate of ruin with a deficit below p. Let w(x) be the density of the
   surviving surplus, and F the claims' law. Then f = int w S dx, and h is about

       p int w dF = p (w(0) + int w' S dx).

   Suppose that w rises, at a relative rate of at most r. Then w(0) <= f / m1 and w' <= r w, so
   h <= p f (1 / m1 + r). For r we take the rate at which psi falls in u, since more capital moves
   w to the right. That supposition makes the result an estimate and not a proof.
3. psi is the integral of f. Over one tooth, h (t / d - 1/2) integrates to the parabola
   -h t (d - t) / (2 d), which is deepest at t = d / 2, by h d / 8. That is the eighth in

       error = h d / 8 <= p^2 f (1 / m1 + r) / (8 c).

Near a lattice, a claim keeps the share q = E[cos(2 pi X / p)] of a wave of period p: its
*coherence*. The Poisson number of claims up to T keeps exp(-T (1 - q)), and the ruinous one q
again. So p^2 is weighted by both, and the worst of the periods that the mesh misses is taken.
"""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.numerics.legendre import locate, piecewise_legendre

# One FFT of the binned atoms finds the periods. Its length is a budget of time, and covers periods
# from 1/256 of the mean claim to over a hundred means.
BINS, BINS_IN_MEAN = 2**18, 1024
SHORTEST = 4  # a period of fewer bins cannot be seen, so one is assumed
LEAST_COHERENCE = 0.25  # lower peaks are many, and their oscillation dies in a few claims
PERIODS_RESOLVED = 3  # by one element, whose dozen terms give each period four
EARLIER = 0.99  # the share of a horizon at which psi is solved too, for its rate of growth
SAFETY = 2.0  # a margin for the supposition in step 2


class Dynamics(Protocol):
    """The parts of a solver's equation that the estimate needs."""

    @property
    def law(self) -> Law: ...
    @property
    def u(self) -> Array: ...
    @property
    def premium(self) -> float: ...
    @property
    def growth(self) -> float: ...


class _Peaks(NamedTuple):
    """The periods at which the claims' coherence peaks, and its height there."""

    periods: Array
    coherence: Array


@lru_cache(maxsize=16)
def _peaks(law: Law) -> _Peaks:
    sizes, shares = law.atoms
    step = law.m1 / BINS_IN_MEAN
    # Large claims wrap around, which changes no cosine at the FFT's own frequencies.
    masses = np.bincount((np.rint(sizes / step) % BINS).astype(int), shares, BINS)
    cosines = np.fft.rfft(masses).real[: BINS // SHORTEST]
    inner = cosines[1:-1]
    is_peak = (inner > cosines[:-2]) & (inner >= cosines[2:]) & (inner > LEAST_COHERENCE)
    peaks = 1 + np.flatnonzero(is_peak)
    return _Peaks(step * np.append(BINS / peaks, SHORTEST), np.append(cosines[peaks], 1.0))


def _aliased_square_period(
    law: Law, growth: float, time: float, widths: Array, noise: float
) -> Array:
    """Return p^2 times the share of its oscillation that lasts, for the worst p that each width
    misses."""
    periods, coherence = _peaks(law)
    # Interest moves earlier claims off the lattice. Only those moved by less than a period count.
    shift = growth * time * law.m1 + 1e-100  # kept above 0, to divide by
    lasting = coherence * np.minimum(periods / shift, 1)
    squares = coherence * np.exp(-time * (1 - lasting)) * periods**2
    squares *= np.exp(-2 * np.pi**2 * noise / periods**2)
    return np.array([squares[PERIODS_RESOLVED * periods < x].max(initial=0) for x in widths])


def aliasing_in_time(
    problem: Dynamics,
    time: float,
    edges: Array,
    *,
    earlier: Array,
    now: Array,
    noise: float = 0,
) -> Array:
    """Return the aliasing error at each u, given psi's series at `EARLIER` * `time` and at `time`.

    `noise` is the variance of any Brownian motion by then, which damps the oscillation.
    """
    law, u, premium = problem.law, problem.u, abs(problem.premium)
    density = np.abs(piecewise_legendre(edges, now - earlier, u)) / ((1 - EARLIER) * time)  # f

    below, above = np.maximum(u - law.m1 / 2, 0), u + law.m1 / 2
    values = np.abs(piecewise_legendre(edges, now, np.array([below, above])))
    log_below, log_above = np.log(values + SMALLEST)
    decay = np.abs(log_above - log_below) / np.maximum(above - below, law.m1 / 2)  # r

    # Any element up to the level u + c T can have smoothed away the oscillation at u.
    widest = np.maximum.accumulate(np.diff(edges))
    highest, _ = locate(edges, u + premium * time)
    squares = _aliased_square_period(law, problem.growth, time, widest, noise)[highest]
    return SAFETY * squares * density * (1 / law.m1 + decay) / (8 * premium)
