"""The tail P(Z > x) of the aggregate claims, to a relative accuracy, for three claims or millions.

With G the generating function of Z on a lattice (see `claims`) that starts at its node `low`,

    sum_j P(Z > low + j) z^j = (G(z) z^-low - 1) / (z - 1).

1. Take the levels x in bands, by their distance from `low`. Each band has its own lattice, and
   caps the claims at its width, which changes no tail within it.
2. Evaluate the formula on circles |z| = exp(tilt), and invert it by FFT. A tilt lifts a small tail
   clear of rounding, and too much of it wraps the far tail around the FFT's period; each level
   takes one that keeps the sum of the two small.
3. Read the tail between the nodes, and add the outcomes that `few_claims` took out.
4. Repeat on finer lattices. The error is the gap to the two before, plus rounding, the roughness
   near x and the aliasing error (see `aliasing`).

Claims that lie on a lattice of their own are summed on that, where it is short enough.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short
from scipy import fft

from ruinkernels.aggregate.aliasing import SEEN, rounding_span, unseen_width
from ruinkernels.aggregate.claims import NEGLECTED, AggregateClaims, later_masses
from ruinkernels.aggregate.few_claims import DROPPED, FewClaims, few_claims
from ruinkernels.compiled.spreading import interpolate
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.numerics.lagrange import (
    BEHIND,
    MIDPOINT_FILTER,
    POINTS,
    later_of_points,
    on_ring,
)
from ruinkernels.numerics.special import complex_expm1

# Cells across a band. No size divides the next, so that two lattices do not err alike.
SIZES = (594, 880, 2048, 3522, 8192, 14090, 32768, 56360, 131072)
MOST_OWN_CELLS = 2**18  # of the claims' own lattice: a budget of time
BAND_RATIO = 2  # in a wider band, the lowest levels of a heavy tail would gain less from the tilt
RING = 4  # the FFT's period, in widths of a band
MARGIN = 3 * POINTS  # cells past the last level, for the stencils that read it
# The tilts to choose from, times a band's width. The steps are fine because a tilt near the limit
# of G is wanted.
TILTS = np.append(-np.arange(9.0, 0, -1), np.geomspace(1, 550, 90))
NEAR_BEST = math.log(10)  # a level shares a tilt whose error is within this of its best one's
GAP_SAFETY, FFT_SAFETY = 2.0, 16.0
MEAN_ROUNDING = 8 * EPSILON  # relative, of the claims' sizes
ROUGHNESS_ORDER, ROUGHNESS_SHARE = 6, 0.1  # a jump J gives that difference the size 10 J


def roughness(tails: Array, stride: int = 1) -> Array:
    """Estimate, by node, the error of interpolating a tail near a spread jump or kink."""
    differences = np.pad(tails, ROUGHNESS_ORDER // 2 * stride, "edge")
    for _ in range(ROUGHNESS_ORDER):
        differences = differences[stride:] - differences[:-stride]
    return np.asarray(ROUGHNESS_SHARE * scipy.ndimage.maximum_filter1d(np.abs(differences), POINTS))


class _Reading(NamedTuple):
    tail: Array
    error: Array  # from rounding and roughness, which one lattice can estimate alone
    density: Array


@dataclass(frozen=True)
class _Lattice:
    """The aggregate claims on `cells` cells of width `span`, less the outcomes listed in `few`."""

    aggregate: AggregateClaims
    few: FewClaims | None
    span: float
    cells: int

    @cached_property
    def low(self) -> int:
        return math.floor(self.aggregate.low / self.span)

    @cached_property
    def later(self) -> Array:
        aggregate = self.aggregate
        return aggregate.claims * later_masses(
            aggregate.tail, aggregate.growth, self.span, self.cells
        )

    @cached_property
    def ring(self) -> int:
        return int(fft.next_fast_len(RING * self.cells, real=True))

    def tilts_for(self, places: Array) -> tuple[Array, Array]:
        """Return for each place a tilt, times the band's width, and a bound on its wrap-around."""
        tilts = TILTS / self.cells
        nodes = np.arange(len(self.later)) - BEHIND
        sums = np.array([self.later @ np.exp(tilt * nodes) for tilt in tilts])
        log_g = self.aggregate.log_pgf(np.expm1(tilts) * sums) - self.low * tilts
        log_g = np.where(np.isnan(log_g) | (sums <= 0), np.inf, log_g)
        log_sum = np.maximum(log_g, 0) + np.log(-np.expm1(-np.abs(log_g)) / np.abs(np.expm1(tilts)))
        rounding = math.log(EPSILON / self.cells) + log_sum - np.outer(places, tilts)
        chernoff = (log_g - np.outer(places + self.ring, tilts))[:, tilts > 0].min(axis=1)
        wrapped = np.minimum(chernoff, 0)[:, None] + tilts * self.ring
        errors = np.maximum(np.logaddexp(rounding, wrapped), math.log(SMALLEST))
        serves = errors <= errors.min(axis=1, keepdims=True) + NEAR_BEST
        chosen = np.full(len(places), -1)
        while (left := chosen < 0).any():
            best = serves[left].sum(axis=0).argmax()
            chosen[left & serves[:, best]] = best
        return TILTS[chosen], 2 * np.exp(wrapped[np.arange(len(places)), chosen])

    def tails(self, tilt: float) -> tuple[Array, Array]:
        """Return P(Z > node) without the listed outcomes, and its rounding error.

        The nodes start `MARGIN` before `low`.
        """
        tilt /= self.cells
        s = tilt - 2j * math.pi * np.arange(self.ring // 2 + 1) / self.ring
        step, tilted = complex_expm1(s), on_ring(self.later, tilt, self.ring)
        w = step * fft.rfft(tilted)
        log_g = self.aggregate.log_pgf(w) - self.low * s
        transform, size = complex_expm1(log_g), np.exp(log_g.real)
        noise = np.abs(transform) + size * np.abs(self.low * s)
        noise += (
            size * np.abs(step) * np.linalg.norm(tilted) / np.abs(1 - self.aggregate.rate_cv**2 * w)
        )
        mass = 1.0
        if self.few is not None:
            sizes, shares = self.few.heavy
            heavy = later_of_points(np.minimum(sizes / self.span, self.cells), shares)
            w_heavy = self.aggregate.claims * step * fft.rfft(on_ring(heavy, tilt, self.ring))
            listed = self.few.pgf(w, w_heavy, -self.low * s)
            listed_mass = self.few.pgf(*np.zeros((3, 1))).item()
            transform -= listed - listed_mass
            noise += (np.abs(listed) + listed_mass) * (1 + np.abs(w_heavy))
            mass -= listed_mass
        nodes = np.arange(-MARGIN, self.cells)
        untilt = np.exp(-tilt * nodes)
        tails = fft.irfft(transform / step, self.ring)[nodes] * untilt + mass * (nodes < 0)
        noise /= np.abs(step)
        rounding = EPSILON * noise.max() * np.linalg.norm(noise / noise.max()) / self.ring
        return tails, FFT_SAFETY * rounding * untilt

    def read(self, x: Array, tilts: Array) -> _Reading:
        """Interpolate the tail at the levels x. Node j stands for the level j + 1/2."""
        reading = _Reading(*np.empty((3, len(x))))
        for tilt in np.unique(tilts):
            tails, rounding = self.tails(tilt)
            these = tilts == tilt
            places = x[these] / self.span - self.low + MARGIN - 0.5
            nearest = np.rint(places).astype(int)
            reading.tail[these] = interpolate(np.convolve(tails, MIDPOINT_FILTER, "same"), places)
            reading.error[these] = rounding[nearest] + roughness(tails)[nearest]
            reading.density[these] = np.abs(np.gradient(tails, self.span))[nearest]
        return reading


def _on_own_lattice(aggregate: AggregateClaims, x: Array, width: float, span: float) -> Solution:
    """Return P(Z > x) for claims that are multiples of `span`, with no discretisation error."""
    lattice = _Lattice(aggregate, None, span, max(math.ceil(width / span) + MARGIN, SIZES[0]))
    nodes = np.floor(x / span).astype(int) - lattice.low
    tilts, error = lattice.tilts_for(nodes)
    tail = np.empty(len(x))
    for tilt in np.unique(tilts):
        tails, rounding = lattice.tails(tilt)
        at = nodes[tilts == tilt] + MARGIN
        tail[tilts == tilt] = tails[at]
        masses = np.abs(np.gradient(tails))[at]
        error[tilts == tilt] += rounding[at] + MEAN_ROUNDING * (at + lattice.low) * masses
    return Solution(tail, error + MEAN_ROUNDING * np.abs(tail))


def _in_band(
    aggregate: AggregateClaims,
    x: Array,
    width: float,
    tolerance: float,
    sizes: int,
    negligible: float,
) -> Solution:
    """Return P(Z > x) for the levels of one band, refining the lattice until `tolerance` is met."""
    own_span = 0.0 if aggregate.growth else rounding_span(aggregate.law)
    if own_span and width / own_span <= MOST_OWN_CELLS:
        return _on_own_lattice(aggregate, x, width, own_span)
    few = few_claims(aggregate)
    listed, floor = np.zeros((2, len(x)))
    if few is not None:
        listed = few.tail(x)
        floor = few.rounding * listed + DROPPED
        if few.light_share == 0:
            return Solution(listed, floor)
    if own_span:
        x = (np.floor(x / own_span) + 0.5) * own_span
    lattices = [_Lattice(aggregate, few, width / (n - MARGIN), n) for n in SIZES[:sizes]]
    tilts, wrapped = lattices[0].tilts_for(x / lattices[0].span - lattices[0].low)
    found = Solution(np.zeros(len(x)), np.full(len(x), np.inf))
    before = [lattice.read(x, tilts).tail for lattice in lattices[:2]]
    for lattice in lattices[2:]:
        tail, error, density = lattice.read(x, tilts)
        error += GAP_SAFETY * np.abs(tail - before[-2:]).max(axis=0)
        # A finer lattice mends none of these.
        shift = (MEAN_ROUNDING + aggregate.noise) * x + own_span**2 * density / (
            np.abs(tail) + SMALLEST
        )
        lasting = (
            floor + wrapped + shift * density + (MEAN_ROUNDING + aggregate.noise) * np.abs(tail)
        )
        error += unseen_width(aggregate, SEEN / lattice.span, at_midpoints=own_span > 0) * density
        better = error + lasting < found.error
        found.psi[better], found.error[better] = (tail + listed)[better], (error + lasting)[better]
        is_met = found.error <= np.maximum(tolerance * found.psi, negligible)
        if np.all(is_met | (error <= lasting)):
            break
        before.append(tail)
    return found


def aggregate_tail(
    aggregate: AggregateClaims,
    x: Array,
    tolerance: float,
    sizes: int = len(SIZES),
    negligible: float = 0.0,
) -> Solution:
    """Return P(Z > x) and its error, using at most `sizes` lattices for each band.

    An error below `negligible` is small enough, whatever its share of the tail.
    """
    shape, x = x.shape, x.ravel()
    if aggregate.slack and aggregate.law.is_discrete:  # any other law has its atoms in `few_claims`
        x = x + aggregate.slack + MEAN_ROUNDING * np.abs(x)
    low, least_width = aggregate.body
    tail, error = np.ones(len(x)), np.where(x < 0, 0.0, 2 * math.exp(-NEGLECTED))
    with np.errstate(all="ignore"):
        tail[x == 0], error[x == 0] = aggregate.any_claim, MEAN_ROUNDING * aggregate.any_claim
        left = x > low
        while left.any():
            width = max(x[left].max() - low, least_width)
            these = left & ((x - low > width / BAND_RATIO) | (width == least_width))
            tail[these], error[these] = _in_band(
                aggregate, x[these], width, tolerance, sizes, negligible
            )
            left &= ~these
    return Solution(tail.reshape(shape), error.reshape(shape))
