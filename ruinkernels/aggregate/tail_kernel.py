"""A claim law's tail as the compiled solvers take it: a polynomial on each segment."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinkernels.compiled.galerkin import Tail
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Law
from ruinkernels.laws.tail_mesh import TailMesh, tail_mesh
from ruinkernels.numerics.legendre import locate, piecewise_legendre

# A budget of time: every integral visits each segment of the tail that it spans. The finer solve
# takes twice as many, so that the gap between the two shows the error of thinning too.
MAX_SEGMENTS = 2500
FINER_SEGMENTS = 2 * MAX_SEGMENTS
EVERY_SEGMENT = 2**62  # for a solver that visits each only once
FLAT = 1000 * EPSILON  # of a segment's height, in its other terms: the rounding of their fit
PLAIN_GAP = 20 * EPSILON  # half of what the solvers allow for rounding in any case

# Two segments join smoothly if, this share of the narrower past their edge, they agree so closely.
PAST_EDGE, SMOOTH_MISFIT = 0.02, 1e-11


class TailKernel(NamedTuple):
    tail: Tail
    noise: float  # the relative misfit that is left where the law's own tail is noisy


def _lost_mass(law: Law, mesh: TailMesh) -> float:
    """Return twice the relative gap between the mesh's area and the mean; 0 if only rounding.

    The premium is set by the mean, so a small loading multiplies any such gap. Measuring it covers
    whatever the law and the platform's arithmetic do.
    """
    if math.isinf(law.m1):
        return 0.0
    areas = mesh.coefficients[:, 0] * np.exp(mesh.log_scale) * np.diff(mesh.edges)
    gap = abs((math.fsum(areas) + float(law.integrated_tail(mesh.edges[-1]))) / law.m1 - 1)
    return 2 * gap if gap > PLAIN_GAP else 0.0


@lru_cache(maxsize=16)
def _from_mesh(law: Law) -> TailKernel:
    mesh = tail_mesh(law)
    series = mesh.coefficients * np.exp(mesh.log_scale)[:, None]
    return TailKernel(Tail(mesh.edges, series), max(mesh.noise, _lost_mass(law, mesh)))


@lru_cache(maxsize=16)
def tail_kernel(law: Law, most_segments: int = MAX_SEGMENTS) -> TailKernel:
    """Return the tail as compiled code takes it, thinned if it has over `most_segments` steps."""
    if not law.is_discrete:
        tail, noise = _from_mesh(law)
        return TailKernel(_with_steps_thinned(tail, most_segments), noise)
    edges = np.append(0.0, law.breaks)
    heights = law.tail(edges[:-1])
    if len(heights) <= most_segments:
        return TailKernel(Tail(edges, heights[:, None]), noise=0.0)
    return TailKernel(_thinned(edges, heights, most_segments), noise=0.0)


@lru_cache(maxsize=16)
def smooth_widths(law: Law, most_segments: int) -> Array:
    """Return the width of each segment of `tail_kernel`, or 0 if it is not smooth at an end."""
    tail = tail_kernel(law, most_segments).tail
    if law.is_discrete:  # every edge is a jump
        return np.zeros(len(tail.series))
    if tail is _from_mesh(law).tail:  # not thinned, so every budget shares one result
        return _unthinned_smooth_widths(law)
    return _measure_smooth_widths(tail, law.breaks)


@lru_cache(maxsize=16)
def _unthinned_smooth_widths(law: Law) -> Array:
    return _measure_smooth_widths(_from_mesh(law).tail, law.breaks)


def _measure_smooth_widths(tail: Tail, breaks: Array) -> Array:
    """Return each segment's width if its series joins both neighbours smoothly, and else 0.

    Smoothness is measured, since a law need not declare a kink in its density.
    """
    edges, series = tail
    widths = np.diff(edges)
    past = PAST_EDGE * np.minimum(widths[:-1], widths[1:])
    places = np.array([1 + 2 * past / widths[:-1], 2 * past / widths[1:] - 1])
    carried_on, actual = legendre.legval(
        places, np.array([series[:-1], series[1:]]).transpose(2, 0, 1), tensor=False
    )
    joins = (np.abs(carried_on - actual) <= SMOOTH_MISFIT * actual) & ~np.isin(edges[1:-1], breaks)
    return np.where(np.append(False, joins) & np.append(joins, False), widths, 0.0)


def tail_at(tail: Tail, x: Array) -> Array:
    """Return the tail's values at x >= 0; beyond its last edge they are 0."""
    return np.where(x < tail.edges[-1], piecewise_legendre(*tail, x), 0.0)


def _with_steps_thinned(tail: Tail, count: int) -> Tail:
    """Thin the staircase at the tail's start, if it has more than `count` steps.

    A spliced law's tail starts with one, which has a step for each observed claim.
    """
    edges, series = tail
    is_flat = np.abs(series[:, 1:]).max(axis=1) <= FLAT * series[:, 0]
    steps = int(np.argmin(np.append(is_flat, False)))
    if steps <= count:
        return tail
    # A flat segment's fit is off by a rounding, which must not make the staircase rise.
    body = _thinned(edges[: steps + 1], np.minimum.accumulate(series[:steps, 0]), count)
    lines = np.pad(body.series, ((0, 0), (0, series.shape[1] - body.series.shape[1])))
    return Tail(np.append(body.edges, edges[steps + 1 :]), np.vstack([lines, series[steps:]]))


def _thinned(edges: Array, heights: Array, count: int) -> Tail:
    """Approximate a staircase, keeping about `count` of its steps as they are.

    Between those the tail becomes its least-squares line, which leaves the claims' first two
    moments as they are.
    """
    # Equal shares of this measure even out each segment's error relative to the tail.
    measure = np.cumsum(np.sqrt(np.diff(edges) * -np.diff(heights, append=0) / heights))
    kept = np.searchsorted(measure, np.linspace(0, measure[-1], count, endpoint=False))
    starts = np.unique(np.concatenate([[0], kept, np.minimum(kept + 1, len(heights) - 1)]))
    new_edges = np.append(edges[starts], edges[-1])
    # The coefficient of P_k is 2 k + 1 times the mean of the tail times P_k.
    areas = heights * np.diff(edges)
    _, places = locate(new_edges, (edges[:-1] + edges[1:]) / 2)
    series = np.add.reduceat(np.column_stack([areas, 3 * areas * places]), starts)
    return Tail(new_edges, series / np.diff(new_edges)[:, None])
