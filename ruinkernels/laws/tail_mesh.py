"""A law's tail as piecewise polynomials, to full relative accuracy however far out.

On each segment of the mesh, with s running from -1 to 1 across it,

    exp(tilt x) P(X > x) = exp(log_scale) sum_k coefficients[k] P_k(s)

where P_k is Legendre's polynomial. A law that has no closed form for its integrated tail, moments
or generating function gets them as integrals of this.

1. Lay edges at the law's breaks, and at distances from `low` that double.
2. Fit a series to the values at each segment's Gauss nodes, scaled by the largest of them.
3. Halve a segment until the series' last two terms are down to rounding and the function falls
   little across it, so that an error that is small beside its peak is small everywhere.
4. End the mesh where the function has fallen out of the range of floating point.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.legendre import (
    gauss,
    integral_to_right_end,
    legendre_transform,
    locate,
    piecewise_legendre,
)

TERMS = 16  # more terms mean fewer segments, but costlier integrals for the solvers
MAX_FALL = 2.5  # of the logarithm across a segment: exp(2.5) = 12 costs about one digit
MAX_SEGMENTS = 40_000  # a budget of time for a noisy tail, which no halving resolves
ROUNDING_MARGIN = 40  # the misfit allowed, in roundings; with less, noise would force halving

# Limits of floating point.
LARGEST = 1e290  # the farthest edge, with room left to multiply by it
DEPTH = 760.0  # how far the logarithm may fall before the mesh ends; exp(-745) is the least float
LEAST_LOG_TAIL = -1e9  # below it, adding tilt x to the logarithm leaves under 7 digits
NARROWEST = 1e-14  # a segment's width over its place: some 50 floats
NEAR_ZERO = 1e-3  # in typical claims: a place nearer to 0 counts as this, so that halving ends
FIRST_EDGE_POWERS = np.arange(-60, 1023)  # of 2, in typical claims: below rounding up to overflow


class Tailed(Protocol):
    """The part of a claim law that a mesh needs.

    `Law` builds on the mesh, so it is not imported.
    """

    low: float
    high: float

    @property
    def tail_error(self) -> float: ...

    @property
    def breaks(self) -> Array: ...

    @property
    def typical(self) -> float: ...

    def log_tail(self, x: ArrayLike) -> Array: ...


@dataclass(frozen=True)
class TailMesh:
    """The function exp(tilt x) P(X > x): on each segment, exp(`log_scale`) times a series."""

    edges: Array
    log_scale: Array
    coefficients: Array
    noise: float = 0.0  # the largest relative misfit left, where the tail itself is noisy

    def log_integral(self, power: float = 0, first_segment: int = 0) -> float:
        """Return the log of the integral of x^power times the function, from `first_segment` on."""
        nodes, weights = gauss(TERMS)
        widths = np.diff(self.edges)[:, None]
        x = self.edges[:-1, None] + widths * nodes
        values = (
            self.coefficients
            @ np.polynomial.legendre.legvander(2 * nodes - 1, self.coefficients.shape[1] - 1).T
        )
        logs = self.log_scale[:, None] + np.log(widths * weights) + power * np.log(x)
        return float(
            special.logsumexp(logs[first_segment:], b=np.maximum(values, 0)[first_segment:])
        )

    @cached_property
    def _log_beyond(self) -> Array:
        """The log of the integral over all later segments, for each segment."""
        with np.errstate(divide="ignore"):
            masses = self.log_scale + np.log(self.coefficients[:, 0] * np.diff(self.edges))
        return np.append(np.logaddexp.accumulate(masses[::-1])[::-1][1:], -np.inf)

    @cached_property
    def _primitive(self) -> Array:
        return integral_to_right_end(self.edges, self.coefficients)

    def log_integral_from(self, x: Array) -> Array:
        """Return the log of the function's integral from x to infinity."""
        segment = locate(self.edges, x).piece
        part = np.maximum(piecewise_legendre(self.edges, self._primitive, x), 0)
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(self.log_scale[segment] + np.log(part), self._log_beyond[segment])
        return np.where(x >= self.edges[-1], -np.inf, logs)


def _first_edges(law: Tailed, tilt: float) -> Array:
    """Return edges at doubling distances from `low`, up to where the function is negligible."""
    top = min(law.high, LARGEST)
    with np.errstate(over="ignore"):
        edges = law.low + law.typical * 2.0**FIRST_EDGE_POWERS
    edges = np.unique(np.concatenate([edges[edges < top], law.breaks, [top]]))
    log_tail = law.log_tail(edges)
    with np.errstate(over="ignore", invalid="ignore"):
        logs = np.nan_to_num(log_tail + tilt * edges, nan=-np.inf, neginf=-np.inf)
    gone = (logs < np.maximum.accumulate(logs) - DEPTH) | (log_tail < LEAST_LOG_TAIL)
    end = int(np.argmax(gone)) + 1 if gone.any() else len(edges)
    # One segment serves for the stretch on which the tail still rounds to 1.
    flat = np.clip(np.argmax(log_tail < -EPSILON / 4) - 1, 0, end - 1)
    return np.unique(np.concatenate([[0.0], law.breaks, edges[flat:end]]))


class _Segments(NamedTuple):
    left: Array
    log_scale: Array
    coefficients: Array

    def take(self, which: Array) -> "_Segments":
        return _Segments(self.left[which], self.log_scale[which], self.coefficients[which])


class _Fit(NamedTuple):
    segments: _Segments
    misfit: Array  # the size of the last two terms
    resolved: Array


def _fit(law: Tailed, tilt: float, left: Array, right: Array) -> _Fit:
    """Fit a Legendre series to the tilted tail on each segment, and mark those that it resolves."""
    width = right - left
    x = left[:, None] + width[:, None] * gauss(TERMS).nodes
    log_tail = law.log_tail(x)
    logs = log_tail + tilt * x
    log_scale = logs.max(axis=1)
    with np.errstate(invalid="ignore"):
        fall = np.nan_to_num(log_scale - logs.min(axis=1), nan=1e300, posinf=1e300)
        values = np.nan_to_num(np.exp(logs - log_scale[:, None]))
    coefficients = values @ legendre_transform(TERMS)
    misfit = np.abs(coefficients[:, -2:]).sum(axis=1)
    # No fit is better than the rounding of the logarithm, plus that of x times the slope.
    floor = ROUNDING_MARGIN * EPSILON * (4 - np.maximum(log_tail[:, 0], LEAST_LOG_TAIL))
    floor += ROUNDING_MARGIN * EPSILON * np.minimum(fall, MAX_FALL) * right / width
    floor += law.tail_error * (1 - np.maximum(log_tail[:, 0], LEAST_LOG_TAIL))
    resolved = (misfit <= floor) & (fall <= MAX_FALL)
    return _Fit(_Segments(left, log_scale, coefficients), misfit, resolved)


def _join(rounds: list[_Segments], end: float, peak: float, noise: float) -> TailMesh:
    """Return the mesh of the accepted segments, without the negligible ones at its right end."""
    segments = _Segments(*(np.concatenate(field) for field in zip(*rounds, strict=True)))
    segments = segments.take(np.argsort(segments.left))
    count = int(np.flatnonzero(segments.log_scale >= peak - DEPTH)[-1]) + 1
    edges = np.append(segments.left, end)[: count + 1]
    return TailMesh(edges, segments.log_scale[:count], segments.coefficients[:count], noise)


@lru_cache(maxsize=64)
def tail_mesh(law: Tailed, tilt: float = 0.0) -> TailMesh:
    """Return the tilted tail's mesh, halving segments until `TERMS` Legendre terms resolve each."""
    edges = _first_edges(law, tilt)
    left, right = edges[:-1], edges[1:]
    budget = MAX_SEGMENTS + len(edges)
    rounds: list[_Segments] = []
    accepted = 0
    peak = -math.inf
    noise = law.tail_error
    while len(left):
        width = right - left
        segments, misfit, resolved = _fit(law, tilt, left, right)
        peak = max(peak, segments.log_scale.max())
        # The left end counts too: a steep tail may be gone before the first node.
        highest = np.maximum(segments.log_scale, law.log_tail(left) + tilt * left)
        negligible = highest < peak - DEPTH
        too_narrow = width <= NARROWEST * np.maximum(right, NEAR_ZERO * law.typical)
        accept = negligible | resolved | too_narrow
        if accepted + 2 * len(left) > budget:
            noise = max(noise, misfit[~accept].max(initial=0))
            accept[:] = True
        rounds.append(segments.take(accept))
        accepted += int(accept.sum())
        middle = (left + width / 2)[~accept]
        left, right = np.append(left[~accept], middle), np.append(middle, right[~accept])
    return _join(rounds, edges[-1], peak, noise)
