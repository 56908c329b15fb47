"""A density that is slow, noisy or prone to underflow, sampled once into a smooth table.

1. Fit a Legendre series to the log density on each segment.
2. Add up the segments' masses from the right, which gives the tail at each edge.
3. Halve the segments whose misfit, weighted by their share of that tail, is beyond rounding.

What misfit is left when the budget is spent is reported as the tail's error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.legendre import gauss, legendre_transform, piecewise_legendre
from ruinkernels.numerics.quadrature import log_integrals

TERMS = 16
TOLERANCE = 100 * EPSILON  # about what a density of a few special functions is good to
MAX_SEGMENTS = 3000  # a budget of time: only noise needs more
MAX_ROUNDS = 60  # a segment is then as narrow as a float allows
DEPTH = 60.0  # a density this far below a segment's peak adds nothing that a float can hold
QUADRATURE_TOLERANCE = 1e-9  # the error is about its square


class _Segments(NamedTuple):
    left: Array
    right: Array
    series: Array
    log_mass: Array
    misfit: Array  # of the log density, less what rounding x itself explains


def _log_masses(edges: Array, series: Array, left: Array, right: Array) -> Array:
    def log_density(x: Array, rows: Array) -> Array:
        return piecewise_legendre(edges, series, x)

    return log_integrals(log_density, left, right, tolerance=QUADRATURE_TOLERANCE)


def _fit(
    log_density: Callable[[Array], Array], left: Array, right: Array, floor: float
) -> _Segments:
    """Fit a Legendre series to the log density on each segment, and measure its misfit."""
    nodes, weights = gauss(TERMS)
    width = right - left
    logs = log_density(left[:, None] + width[:, None] * nodes)
    peak = np.maximum(logs.max(axis=1), floor)
    # Where it vanishes no series fits. Such a segment is flat, at its mean, until it is negligible.
    vanishes = logs.min(axis=1) <= floor
    mean = peak + np.log(np.exp(np.maximum(logs - peak[:, None], -DEPTH)) @ weights)
    logs = np.where(vanishes[:, None], mean[:, None], logs)
    series = (logs - peak[:, None]) @ legendre_transform(TERMS)
    misfit = np.abs(series[:, -2:]).sum(axis=1)
    rounding = 8 * EPSILON * np.ptp(logs, axis=1) * right / width
    is_rough = misfit > 1
    series[is_rough] = 0  # a wild series could put a false peak between the nodes
    series[:, 0] += np.where(is_rough, mean, peak)
    misfit = np.where(vanishes | is_rough, 1.0, np.maximum(misfit - rounding, 0))
    misfit[peak <= floor] = 0
    return _Segments(left, right, series, mean + np.log(width), misfit)


def _log_tails(log_masses: Array, log_rest: float) -> Array:
    return np.logaddexp.accumulate(np.append(log_masses, log_rest)[::-1])[::-1]


@dataclass(frozen=True)
class DensityTable:
    edges: Array
    series: Array  # of the log density
    log_tails: Array  # at the edges
    error: float  # relative, in the tail, for each factor e by which it has fallen

    def log_density(self, x: Array) -> Array:
        return piecewise_legendre(self.edges, self.series, x)

    def log_tail(self, x: Array) -> Array:
        """Return the log of the mass beyond x, which is constant outside the edges."""
        inside = np.clip(x, self.edges[0], self.edges[-1]).ravel()
        following = np.searchsorted(self.edges, inside)
        logs, between = self.log_tails[following], self.edges[following] > inside
        if between.any():
            ends = inside[between], self.edges[following[between]]
            logs[between] = np.logaddexp(_log_masses(self.edges, self.series, *ends), logs[between])
        return logs.reshape(np.shape(x))


def tabulate(
    log_density: Callable[[Array], Array], edges: Array, log_rest: float, floor: float, depth: float
) -> DensityTable:
    """Return the density's table, refined from these first edges.

    `log_rest` is the log of the mass past the last edge. A log density up to `floor` counts as a
    density of 0. The reported error is relative to the tail, or to exp(`depth`) where the tail is
    less.
    """
    segments = _fit(log_density, edges[:-1], edges[1:], floor)
    for rounds_left in range(MAX_ROUNDS, -1, -1):
        left, right = segments.left, segments.right
        tails = _log_tails(segments.log_mass, log_rest)[:-1]
        errors = segments.misfit * np.exp(segments.log_mass - tails) / (1 + np.abs(tails))
        # Near the floor the density has run out of digits, and the tail is as good as 0.
        errors[tails < floor + DEPTH] = 0
        errors[right - left <= 64 * EPSILON * right] = 0
        split = errors > TOLERANCE
        if not split.any() or not rounds_left or len(left) + split.sum() > MAX_SEGMENTS:
            break
        middle = (left + (right - left) / 2)[split]
        halves = _fit(
            log_density, np.append(left[split], middle), np.append(middle, right[split]), floor
        )
        joined = [
            np.concatenate([old[~split], new]) for old, new in zip(segments, halves, strict=True)
        ]
        order = np.argsort(joined[0])
        segments = _Segments(*(field[order] for field in joined))
    edges = np.append(left, right[-1])
    log_tails = _log_tails(_log_masses(edges, segments.series, left, right), log_rest)
    # Noise is spread over many segments, and their errors add up.
    error = (errors * np.exp(np.minimum(tails - depth, 0)))[split].sum()
    return DensityTable(edges, segments.series, log_tails, float(error))
