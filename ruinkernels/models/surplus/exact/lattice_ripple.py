"""The ripple that claims on or near a lattice leave in psi for a finite horizon.

Elements much wider than the lattice's span converge, at every order, to psi without the ripple. No
comparison of two solves can see that error, so it is estimated from the law. The claim rate is the
unit of time.
"""

from functools import lru_cache

import numpy as np

from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.numerics.legendre import locate, piecewise_legendre

BINS, BINS_IN_MEAN = 2**18, 1024
SHORTEST = 4  # a period of fewer bins cannot be seen, so one is assumed
LEAST_COHERENCE = 0.25
PERIODS_RESOLVED = 3  # by one element
EARLIER = 0.99  # the share of a horizon at which psi is solved too, for its rate of growth
SAFETY = 2.0


@lru_cache(maxsize=16)
def _periods(law: Law) -> tuple[Array, Array]:
    """The periods p at which E[cos(2 pi X / p)] peaks, and its value there."""
    (sizes, shares), step = law.atoms, law.m1 / BINS_IN_MEAN
    masses = np.bincount((np.rint(sizes / step) % BINS).astype(int), shares, BINS)
    cosines = np.fft.rfft(masses).real[: BINS // SHORTEST]
    inner = cosines[1:-1]
    is_peak = (inner > cosines[:-2]) & (inner >= cosines[2:]) & (inner > LEAST_COHERENCE)
    peaks = 1 + np.flatnonzero(is_peak)
    return step * np.append(BINS / peaks, SHORTEST), np.append(cosines[peaks], 1.0)


def _lost_square_period(law: Law, growth: float, time: float, widths: Array) -> Array:
    """p^2 times the share of its ripple that lasts, for the worst p that each width misses."""
    periods, coherence = _periods(law)
    # Interest moves earlier claims off the lattice.
    lasting = coherence * np.minimum(periods / (growth * time * law.m1 + 1e-100), 1)
    squares = coherence * np.exp(-time * (1 - lasting)) * periods**2
    return np.array([squares[PERIODS_RESOLVED * periods < x].max(initial=0) for x in widths])


def ripple(
    law: Law,
    premium: float,
    growth: float,
    time: float,
    edges: Array,
    series: tuple[Array, Array],
    u: Array,
) -> Array:
    """Its height at each u, given psi's series at `EARLIER` times the horizon and at the horizon.

    The density f of the time of ruin is a sawtooth. A tooth lasts p / c, and its height is the rate
    of ruin with a deficit below p: at most p f (1 / m1 + r), where psi falls in u at the rate r.
    Its integral is off by an eighth of their product.
    """
    earlier, now = series
    density = np.abs(piecewise_legendre(edges, now - earlier, u)) / ((1 - EARLIER) * time)
    around = np.array([np.maximum(u - law.m1 / 2, 0), u + law.m1 / 2])
    logs = np.log(np.abs(piecewise_legendre(edges, now, around)) + SMALLEST)
    decay = np.abs(logs[1] - logs[0]) / np.maximum(around[1] - around[0], law.m1 / 2)
    widest = np.maximum.accumulate(np.diff(edges))
    squares = _lost_square_period(law, growth, time, widest)[locate(edges, u + premium * time)[0]]
    return SAFETY * squares * density * (1 / law.m1 + decay) / (8 * premium)
