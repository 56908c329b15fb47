"""The law with which the claims' present value Z(t) meets the line x(t) = u + c a(t).

Time is counted in mean times between claims, a(t) = (1 - exp(-growth t)) / growth, and claims of
size 0 are left out, so that the others come at the rate r = S(0). The law of Z(t) has three parts.

- No claim: Z is 0, and meets no line.
- One claim: exp(-r t) times the jump measure, which is t dF without interest and has the density
  (S(x) - S(x exp(growth t))) / (growth x) with it. It is as rough as the law, so `one_claim`
  integrates it on Gauss panels that end wherever the tail's segments do.
- More claims: `more_claims` spreads them on a lattice (`aggregate.claims`), at Chebyshev's times.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, special

from ruinkernels.aggregate.claims import later_masses
from ruinkernels.aggregate.tail_kernel import tail_at
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.compiled.spreading import chebyshev_along
from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.lagrange import BEHIND, on_ring
from ruinkernels.numerics.legendre import gauss_panels
from ruinkernels.numerics.special import complex_expm1

PANEL_POINTS = 3
RING = 3  # in lengths of the lattice
TILTS = np.append(-np.arange(10.0, 0, -0.5), np.geomspace(0.25, 500, 40))  # times that length
WRAPPED = math.log(1e-13)  # the most that may wrap around the ring, of the tilted law
MOST_TILTED_MASS = 6.0  # its logarithm; rounding at small levels grows with that mass
FFT_ROUNDING = 20 * EPSILON
TIMES_AT_ONCE = 4  # SciPy transforms several rows in one pass of vector instructions


@dataclass(frozen=True)
class Line:
    premium: float
    growth: float

    def income(self, t: Array | float) -> Array:
        """Return c a(t), the present value of the premium up to t."""
        return np.asarray(self.premium * t * special.exprel(-self.growth * t))

    def time_of(self, income: Array) -> Array:
        """Return the inverse of `income`, which is not finite for more than there will ever be."""
        if self.growth == 0:
            return income / self.premium
        return -np.log1p(-self.growth * income / self.premium) / self.growth

    def time_to_reach(self, u: float, level: Array) -> Array:
        """Return the time at which a surplus that starts at u and meets no claim reaches
        `level`."""
        time = (level - u) / (self.premium + self.growth * u)
        return np.log1p(self.growth * time) / self.growth if self.growth else time


class OneClaim(NamedTuple):
    """A quadrature along the line. Both weights lack the factor exp(-r t)."""

    times: Array
    crossing: Array  # the jump measure
    exceeding: Array  # its tail at x(t) is the sum of these less the sum of `crossing`, up to t


def one_claim(tail: Tail, line: Line, u: float, cuts: Array) -> OneClaim:
    """Return the quadrature from 0 to the last of the ascending `cuts`, which end its panels."""
    edges, series = tail
    meetings = line.time_of(edges - u)
    places = np.append(meetings, line.time_to_reach(u, edges))
    places = np.union1d(cuts, places[(places > 0) & (places < cuts[-1])])
    times, weights = (each.ravel() for each in gauss_panels(places, PANEL_POINTS))
    x = u + line.income(times)
    accrual = np.exp(line.growth * times)
    exceeding = tail_at(tail, x * accrual) * weights
    if line.growth:
        slope = line.premium / accrual
        crossing = (tail_at(tail, x) * weights - exceeding) * slope / (line.growth * x)
        return OneClaim(times, crossing, exceeding)
    slopes = legendre.legder(series, axis=1) * (2 / np.diff(edges))[:, None]
    crossing = -times * tail_at(Tail(edges, slopes), x) * line.premium * weights
    starts = series @ (-1.0) ** np.arange(series.shape[1])
    jumps = series.sum(axis=1) - np.append(starts[1:], 0.0)
    met = (meetings[1:] > 0) & (meetings[1:] <= cuts[-1])
    return OneClaim(
        np.append(times, meetings[1:][met]),
        np.append(crossing, (meetings[1:] * jumps)[met]),
        np.append(exceeding, np.zeros(met.sum())),
    )


@dataclass(frozen=True)
class MoreClaims:
    """Z(t) with two claims or more, as Chebyshev series in t by term and node."""

    span: float
    end: float  # of the times
    masses: Array
    tails: Array  # the mass after each node
    rounding: Array  # by node, of the tails and of sums of masses

    def along(self, series: Array, first: int, times: Array) -> Array:
        """Return the series' value at node `first` + i and the time i, for each i."""
        return chebyshev_along(series, first, np.clip(2 * times / self.end - 1, -1, 1))


def _tilt(later: Array, cells: int, ring: int) -> tuple[float, float]:
    """Return the largest tilt that wraps nothing and keeps the mass modest, and that mass's log."""
    tilts = TILTS / cells
    nodes = np.arange(len(later)) - BEHIND
    log_g = np.expm1(tilts) * [later @ np.exp(tilt * nodes) for tilt in tilts]
    log_g = np.where(log_g * tilts > 0, log_g, np.inf)
    # Chernoff's bound on the mass past the ring; under damping, 1 is a bound too.
    beyond = np.min((log_g - tilts * ring)[tilts > 0], initial=0.0)
    fits = (beyond + tilts * ring <= WRAPPED) & (log_g <= MOST_TILTED_MASS)
    best = np.flatnonzero(fits)[-1]
    return tilts[best], max(log_g[best], 0.0)


def more_claims(
    tail: Tail, growth: float, *, span: float, cells: int, end: float, degree: int
) -> MoreClaims:
    """Return the law of two claims or more on the nodes 0 to `cells`, for the times 0 to `end`."""
    rate = float(tail_at(tail, np.zeros(1))[0])
    ring, cap = int(fft.next_fast_len(RING * cells, real=True)), cells + 2 * BEHIND + 2
    later = later_masses(tail, growth * end, span, cap)
    tilt, log_mass = _tilt(end * later, cells, ring)
    step = complex_expm1(tilt - 2j * math.pi * np.arange(ring // 2 + 1) / ring)
    w_by_time = step * fft.rfft(on_ring(later, tilt, ring))
    tails = np.zeros((degree + 1, cells + 2))  # from node -1
    times = end * (1 + np.cos(math.pi * np.arange(degree) / degree)) / 2  # the last would be 0
    over_step = 1 / step
    spectra = np.empty((TIMES_AT_ONCE, len(step)), dtype=complex)
    for first in range(0, degree, TIMES_AT_ONCE):
        rows = slice(first, min(first + TIMES_AT_ONCE, degree))
        for spectrum, time in zip(spectra, times[rows], strict=False):
            if growth and time < end:
                later = later_masses(tail, growth * time, span, cap)
                w_by_time = step * fft.rfft(on_ring(later, tilt, ring))
            w, none = time * w_by_time, math.exp(-rate * time)
            # The generating function of two claims or more, less its value at 1.
            np.multiply(complex_expm1(w) - none * w, over_step, out=spectrum)
        tilted = fft.irfft(spectra[: rows.stop - first], ring)
        tails[rows, 0] = tilted[:, -1] * math.exp(tilt) + special.gammainc(2, rate * times[rows])
        tails[rows, 1:] = tilted[:, : cells + 1]
    untilt = np.exp(-tilt * np.arange(cells + 1))
    series = fft.dct(tails, type=1, axis=0, overwrite_x=True)
    series *= np.append(1.0, untilt) / degree
    series[[0, -1]] /= 2
    rounding = FFT_ROUNDING * math.exp(log_mass) * min(rate * end, 1) * untilt
    wrapped = np.exp(WRAPPED - max(tilt, 0) * np.arange(cells + 1)) * min(rate * end, 1)
    after = np.ascontiguousarray(series[:, 1:])
    return MoreClaims(span, end, series[:, :-1] - after, after, rounding + wrapped)
