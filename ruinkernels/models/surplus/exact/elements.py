"""What the two element solvers share: the tail as a kernel, quadrature rules and kinks."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.galerkin import Rules, Tail
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.laws.tail_mesh import TailMesh, tail_mesh
from ruinkernels.numerics.legendre import gauss, legendre_transform, locate

FEW_ATOMS = 40  # the sums of more kinks than these would use up any budget of elements
# A budget of time: every integral visits each segment of the tail that it spans. The finer solve
# takes twice as many, so that the gap between the two shows the error of thinning too.
MAX_SEGMENTS = 2500
FINER_SEGMENTS = 2 * MAX_SEGMENTS
MEAN_CAP = 1e3  # in typical claims; a larger mean comes from the far tail, and is no scale near 0
PLAIN_GAP = 20 * EPSILON  # half of what the solvers allow for rounding in any case
VECTOR_LENGTH = 4  # doubles to a vector instruction
ROUNDING_GAP = 1e-12  # relative; sums of the same kinks in another order differ by far less


class TailKernel(NamedTuple):
    tail: Tail
    noise: float  # the relative misfit that is left where the law's own tail is noisy


def rules_for(terms: int, tail: Tail) -> Rules:
    """Rules that are exact for this tail and for elements of `terms` terms, an even number."""
    return _rules(terms, tail_terms=tail.series.shape[1])


@cache
def _rules(terms: int, tail_terms: int) -> Rules:
    # n Gauss points are exact below degree 2 n. Two elements' polynomials, integrated along their
    # overlap, give one of 2 `terms` terms in the lag; on a segment the tail multiplies that.
    points = VECTOR_LENGTH * math.ceil((terms + tail_terms // 2) / VECTOR_LENGTH)
    segment_nodes, segment_weights = gauss(points)
    lags, _ = gauss(2 * terms)
    overlap_nodes, overlap_weights = gauss(terms)
    return Rules(
        segment_nodes=segment_nodes,
        segment_weights=segment_weights,
        lags=lags,
        moments_to_weights=legendre_transform(2 * terms),
        overlap_nodes=overlap_nodes,
        overlap_weights=overlap_weights,
    )


def _lost_mass(law: Law, mesh: TailMesh) -> float:
    """Twice the share by which the mesh's area misses the mean, where that is beyond rounding.

    The premium is set by the mean, so a small loading multiplies any such gap. Measuring it covers
    whatever the law and the platform's arithmetic do.
    """
    if math.isinf(law.m1):
        return 0.0
    areas = mesh.coefficients[:, 0] * np.exp(mesh.log_scale) * np.diff(mesh.edges)
    gap = abs((math.fsum(areas) + float(law.integrated_tail(mesh.edges[-1]))) / law.m1 - 1)
    return 2 * gap if gap > PLAIN_GAP else 0.0


@lru_cache(maxsize=16)
def tail_kernel(law: Law, most_segments: int = MAX_SEGMENTS) -> TailKernel:
    """The tail as the compiled code takes it; thinned, if it has more steps than are allowed."""
    if not law.is_discrete:
        mesh = tail_mesh(law)
        series = mesh.coefficients * np.exp(mesh.log_scale)[:, None]
        return TailKernel(Tail(mesh.edges, series), max(mesh.noise, _lost_mass(law, mesh)))
    edges = np.append(0.0, law.breaks)
    heights = law.tail(edges[:-1])
    if len(heights) <= most_segments:
        return TailKernel(Tail(edges, heights[:, None]), noise=0.0)
    return TailKernel(_thinned(edges, heights, most_segments), noise=0.0)


def _thinned(edges: Array, heights: Array, count: int) -> Tail:
    """A staircase of which about `count` steps are kept as they are.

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


def is_rough(law: Law) -> bool:
    """Whether the tail has too many jumps for elements to end at their sums."""
    return len(law.breaks) > FEW_ATOMS


def kink_sums(law: Law, depth: int, most: int) -> Array:
    """Sums of up to `depth` kinks of the tail, where psi is not smooth; at most `most` of them.

    Sums of fewer kinks are preferred. If the kinks alone are too many, those are kept at which the
    tail drops by the largest factor.
    """
    kinks = law.breaks
    if len(kinks) > most:
        drops = law.tail(np.nextafter(kinks, 0)) / np.maximum(law.tail(kinks), SMALLEST)
        return np.sort(kinks[np.argsort(-drops, kind="stable")[:most]])
    if not len(kinks) or is_rough(law):
        return kinks
    sums = kinks
    for _ in range(depth - 1):
        more = distinct(np.append(sums, sums[:, None] + kinks))
        if len(more) > most:
            break
        sums = more
    return sums


def distinct(places: Array, gap: float = ROUNDING_GAP) -> Array:
    """Ascending places without those that differ from their predecessor by rounding alone."""
    places = np.unique(places)
    return places[np.diff(places, prepend=-np.inf) > gap * places]
