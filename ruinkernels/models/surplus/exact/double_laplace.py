"""psi by inverting its Laplace transform in u and T: no interest, and thirty claims or more.

Count time in mean times between claims. With G(b) = int exp(-b y) S(y) dy, k(b) = b (c - G(b)), and
Phi(s) the root of k = s that has a positive real part, psi has the transform

    (G(Phi(s)) - G(b)) / (s (k(b) - s)),    b for u and s for T,

for any sign of the loading. Its cost does not depend on the horizon, nor on the law's atoms.

1. Invert in T by a damped and tapered Fourier series.
2. Take u in bands. For each, spread S(y) dy on a lattice, which gives G at every b by one FFT.
3. Subtract a function with the same jump at 0 and the same kinks at the atoms, invert in u by FFT,
   and add that function back.
4. The error is the larger gap to two solves with fewer terms, fewer points and less damping, plus
   rounding and the aliasing error in T, which none can see (`aggregate.aliasing`). One gap would
   not do: near an atom it passes through 0 as u moves.
5. Far in the tail of bounded claims, rounding hides psi. Solve those u again with s moved to the
   saddle point of Chernoff's bound, exp(-r u + k(-r) T), which is then the scale of every term.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ruinkernels.aggregate.aliasing import unresolved_oscillations
from ruinkernels.aggregate.claims import CELL_RULE
from ruinkernels.aggregate.tail_kernel import EVERY_SEGMENT, tail_at, tail_kernel
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.compiled.spreading import cell_moments, follow_roots, interpolate
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.bands import bands
from ruinkernels.numerics.lagrange import NODE_WEIGHTS, from_cells, on_ring
from ruinkernels.numerics.legendre import gauss_panels, locate

FEWEST_CLAIMS = 30  # with fewer, the kinks that move with the horizon have not faded


class _Effort(NamedTuple):
    terms: int  # in time
    points: int  # in u
    damping: float  # over a period, in either variable


# Each round has two solves to compare with, and then the one that counts.
QUICK_ROUND = _Effort(80, 2**13, 22.0), _Effort(100, 5 * 2**11, 24.0), _Effort(128, 2**14, 25.0)
FULL_ROUND = _Effort(160, 2**16, 27.0), _Effort(200, 5 * 2**13, 28.0), _Effort(320, 2**17, 30.0)
QUICK_FROM = 1e-6  # a smaller tolerance is beyond the quick round
FAR_TAIL = 1e-3  # a larger psi gains nothing from its saddle point
LEAST_GAIN = 3  # a saddle point must promise an error so many times smaller
MOST_SADDLES = 6  # in a round: a budget of time
NEAR_SADDLE = 0.5  # a saddle point serves the u down to this share of its own
LARGEST_EXPONENT = 600  # exp overflows a little past it
SADDLE_PLACES = np.geomspace(1e-6, 1, 400)  # the r that are tried, as shares of the largest
PERIOD = 6  # in horizons, or in a band's largest u
BAND_RATIO = 4
TAPER = 11.5  # erfc of half this is rounding
ROOT_STEP, ROOT_REACH = 0.05, 38.0  # the span and the length of Phi's lattice, times |Phi|
SERIES_FROM, SERIES_TERMS = 5, 24  # where |k| is this many times every |s|, expand in 1 / k
POINTS_AT_ONCE = 512  # values of b: keeps their table by s in the cache
PANEL_POINTS = 10
BISECTIONS, SEARCHED_OCTAVES = 30, 120
GAP_SAFETY, ALIASING_SAFETY = 5.0, 8.0
ROUNDING, MEAN_ROUNDING, FFT_ROUNDING = 1e-11, 40 * EPSILON, 4 * EPSILON


def _taper(places: Array) -> Array:
    """Return a smooth step that is 1 up to the place 0, and 0 from the place 1."""
    return np.asarray(special.erfc(TAPER * (places - 0.5)) / 2)


def _areas(tail: Tail, span: float, cells: int) -> Array:
    """Return the measure S(y) dy, spread on a lattice."""
    cells = math.ceil(min(cells, tail.edges[-1] / span))
    return span * from_cells(cell_moments(tail, span, cells, False, *CELL_RULE), NODE_WEIGHTS)


class _Series(NamedTuple):
    """The Fourier series in time, from term 0 on. The other terms are the conjugates."""

    s: Array
    weights: Array  # by term: for psi, and for its rate of growth in T
    at_roots: Array  # G(Phi(s))


@dataclass(frozen=True)
class _Transform:
    tail: Tail
    premium: float

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        y, weights = gauss_panels(self.tail.edges, PANEL_POINTS)
        return y.ravel(), (weights * tail_at(self.tail, y)).ravel()

    def rough_root(self, s: float, sign: int) -> float:
        """Return a close lower bound on |b|, for the real root of k(b) = s that has this sign."""
        y, areas = self._quadrature
        high = 2 * (s + 1) / self.premium if sign > 0 else LARGEST_EXPONENT / self.tail.edges[-1]
        low = high * 2.0**-SEARCHED_OCTAVES
        for _ in range(BISECTIONS):
            middle = math.sqrt(low) * math.sqrt(high)
            b = sign * middle
            if b * (self.premium - areas @ np.exp(-b * y)) < s:
                low = middle
            else:
                high = middle
        return low

    @cached_property
    def _cumulants(self) -> tuple[Array, Array]:
        """Some r, and k(-r) for each, or 0 where that is negative."""
        y, areas = self._quadrature
        r = LARGEST_EXPONENT / self.tail.edges[-1] * SADDLE_PLACES
        return r, np.maximum([one * (areas @ np.exp(one * y) - self.premium) for one in r], 0)

    def saddles(self, horizon: float, u: Array) -> Array:
        """Return the s at which Chernoff's bound is least for each u, or 0 if that is no help."""
        is_bounded = self.tail.edges[-1] < PERIOD * u
        if not is_bounded.any():
            return np.zeros(len(u))
        r, k = self._cumulants
        best = np.argmin(k * horizon - np.outer(u, r), axis=1)
        return np.where(is_bounded & (r[best] * u < LARGEST_EXPONENT), k[best], 0.0)

    def series(self, horizon: float, effort: _Effort, saddle: float) -> _Series:
        j, period = np.arange(effort.terms), PERIOD * horizon
        s = saddle + (effort.damping + 2j * math.pi * j) / period
        first, largest = self.rough_root(s[0].real, 1), self.rough_root(abs(s[-1]), 1)
        span = ROOT_STEP / largest
        areas = _areas(self.tail, span, math.ceil(ROOT_REACH / first / span))
        roots = follow_roots(areas, span, self.premium, first, s)
        roots[roots.real < first / 2] = np.nan  # Newton's method strayed to another root
        weights = np.exp(s * horizon) / period * _taper(j / effort.terms)
        weights[0] /= 2
        return _Series(s, np.column_stack([weights / s, weights]), self.premium - s / roots)

    def at_zero(self, series: _Series) -> Array:
        """Return psi(0, T) and its rate of growth."""
        return np.asarray(2 * (series.at_roots @ series.weights).real / self.premium)

    def _in_u(self, series: _Series, b: Array, g: Array) -> Array:
        """Return the transforms in u of psi and of its rate of growth, by b."""
        s, weights, at_roots = (np.concatenate([each, each.conj()]) for each in series)
        k, scale = b * (self.premium - g), abs(s[-1])
        weights = np.hstack([weights * at_roots[:, None], weights])
        sums = np.zeros((len(b), 4), dtype=complex)
        far = np.abs(k) > SERIES_FROM * scale
        moments = np.vander(s / scale, SERIES_TERMS, increasing=True).T @ weights
        powers = np.vander(scale / k[far], SERIES_TERMS, increasing=True)
        sums[far] = powers @ moments / k[far, None]
        near = np.flatnonzero(~far)
        for start in range(0, len(near), POINTS_AT_ONCE):
            some = near[start : start + POINTS_AT_ONCE]
            sums[some] = 1 / (k[some, None] - s) @ weights
        return sums[:, :2] - g[:, None] * sums[:, 2:]

    def _smoothed_tail(self, rate: float, u: Array) -> Array:
        """Return the integral of exp(-rate (u - y)) S(y) from 0 to each u.

        Observed claims make thousands of segments, so only those that are cut are read anew.
        """
        edges = self.tail.edges
        ends, place = np.unique(np.minimum(u, edges[-1]), return_inverse=True)
        steps = np.unique(np.floor(ends * rate))[:, None] - np.arange(ROOT_REACH)
        cuts = np.union1d(ends, np.maximum(steps / rate, 0))
        is_cut = np.full(len(edges) - 1, False)
        is_cut[locate(edges, cuts).piece] = True
        is_whole = ~is_cut & (edges[1:] <= ends[-1])
        whole_y, whole = (x.reshape(-1, PANEL_POINTS)[is_whole] for x in self._quadrature)
        panels = np.union1d(cuts, edges[edges < ends[-1]])
        in_cut = is_cut[locate(edges, panels[:-1]).piece]
        cut_y, weights = (x[in_cut] for x in gauss_panels(panels, PANEL_POINTS))
        y, areas = np.append(whole_y, cut_y), np.append(whole, weights * tail_at(self.tail, cut_y))
        # Gather each stretch at the end that follows it, and carry the sum from end to end.
        following = np.searchsorted(ends, y).clip(max=len(ends) - 1)
        sums = np.bincount(following, areas * np.exp(rate * (y - ends[following])), len(ends))
        for k, decay in enumerate(np.exp(-rate * np.diff(ends))):
            sums[k + 1] += decay * sums[k]
        return np.asarray(sums[place] * np.exp(rate * (ends[place] - u)))

    def invert(self, series: _Series, u: Array, effort: _Effort) -> tuple[Array, Array, Array]:
        """Return psi, its rate of growth in T and its rounding, for values of u of a like size."""
        period, points, c = PERIOD * u.max(), effort.points, self.premium
        span = period / points
        # Bounded claims let the line move left by psi's rate of decay, which keeps a small psi.
        decay = self.rough_root(series.s[0].real, -1) if self.tail.edges[-1] < period else 0.0
        shift = effort.damping / period - decay
        # Spreading follows the lowest quarter of the frequencies, whose upper half is tapered.
        count = points // 4
        b = shift + 2j * math.pi * np.arange(count) / period
        g = fft.rfft(on_ring(_areas(self.tail, span, points), -shift * span, points))[:count]
        transforms = self._in_u(series, b, g)
        size = np.abs(transforms[:, 0]).sum() / period * math.exp(effort.damping / PERIOD)

        (start, rise), rate = self.at_zero(series), decay + 1 / c
        slope, kinks = rate * start + rise / c, (1 - start) / c
        transforms[:, 0] -= (start + slope / (b + rate) - kinks * g) / (b + rate)
        transforms *= _taper(2 * np.arange(count) / count - 1)[:, None]
        values = fft.irfft(transforms.T, points) / span
        psi, growth = (interpolate(row, u / span) * np.exp(shift * u) for row in values)
        psi += np.exp(-rate * u) * (start + slope * u)
        psi -= kinks * self._smoothed_tail(rate, u)
        return psi, growth, FFT_ROUNDING * size * np.exp(shift * u)

    def solve(self, horizon: float, u: Array, effort: _Effort, saddle: float) -> Array:
        """Return the same three as `invert`, for any values of u."""
        series = self.series(horizon, effort, saddle)
        found = np.zeros((3, len(u)))
        found[:2, u == 0] = self.at_zero(series)[:, None]
        for band in bands(u, BAND_RATIO):
            found[:, band] = self.invert(series, u[band], effort)
        return found


@dataclass(frozen=True)
class _Horizon:
    s: Surplus
    transform: _Transform
    noise: float  # relative, of the tail
    time: float

    def _aliasing_by_growth(self, effort: _Effort) -> float:
        """Return the aliasing error over psi's rate of growth in T."""
        law, premium = self.s.law, self.transform.premium
        seen = math.pi * effort.terms / (2 * PERIOD * premium * self.time)
        frequencies, heights = unresolved_oscillations(law, self.time, 0.0, above=seen)
        # As in `aliasing.in_time`; the teeth are relatively higher where the claims are small.
        teeth = 1 / (premium * min(law.m1, law.typical))
        return float(ALIASING_SAFETY * teeth * (heights / frequencies**2).sum())

    def _round(self, u: Array, efforts: Sequence[_Effort], saddle: float) -> Solution:
        """Return psi by u. The error is infinite where a root was not found."""
        *coarser, (psi, growth, rounding) = (
            self.transform.solve(self.time, u, effort, saddle) for effort in efforts
        )
        aliasing = np.abs(growth) * self._aliasing_by_growth(efforts[-1])
        # An error in the kernel's mass compounds over the ladder steps to ruin.
        steps = (1 + 1 / max(self.s.rho, self.time**-0.5)) * (1 - np.log(np.clip(psi, SMALLEST, 1)))
        relative = ROUNDING + (MEAN_ROUNDING + self.noise) * steps
        gap = np.abs(psi - [each[0] for each in coarser]).max(axis=0)
        error = GAP_SAFETY * gap + aliasing + rounding + relative * abs(psi)
        return Solution(np.nan_to_num(psi), np.where(np.isnan(error), np.inf, error))

    def solve(self, tolerance: float) -> Solution:
        u = self.s.u
        found = Solution(np.zeros(len(u)), np.full(len(u), np.inf))

        def misses() -> Array:
            return np.asarray(~(found.error <= tolerance * found.psi))

        def improve(these: Array, efforts: Sequence[_Effort], saddle: float) -> None:
            psi, error = self._round(u[these], efforts, saddle)
            is_better = error < found.error[these]
            places = np.flatnonzero(these)[is_better]
            found.psi[places], found.error[places] = psi[is_better], error[is_better]

        for efforts in [QUICK_ROUND, FULL_ROUND] if tolerance >= QUICK_FROM else [FULL_ROUND]:
            if misses().any():
                improve(misses(), efforts, 0.0)
            left = misses() & (found.psi + found.error < FAR_TAIL)
            saddles = self.transform.saddles(self.time, np.where(left, u, 0))
            # There psi grows at about the rate s, and that aliasing error would remain.
            remaining = saddles * self._aliasing_by_growth(efforts[-1])
            for _ in range(MOST_SADDLES):
                left &= (
                    misses() & (saddles > 0) & (found.error > LEAST_GAIN * remaining * found.psi)
                )
                if not left.any():
                    break
                top = np.argmax(u * left)
                improve(left & (u >= NEAR_SADDLE * u[top]), efforts, saddles[top])
                left &= saddles < saddles[top]
        return found


def solve_by_transform(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u."""
    tail, noise = tail_kernel(s.law, EVERY_SEGMENT)
    transform = _Transform(tail, s.scaled.premium)
    rows = [_Horizon(s, transform, noise, time).solve(tolerance) for time in s.scaled.times]
    return Solution(*map(np.array, zip(*rows, strict=True)))
