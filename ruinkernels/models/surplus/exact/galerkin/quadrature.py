"""The quadrature rules and the kinks that all solvers on elements use."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ruinkernels.compiled.galerkin import Rules, Tail, scratch, tail_moments
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.numerics.legendre import gauss, legendre_transform

FEW_ATOMS = 40  # the sums of more kinks than these would use up any budget of elements
MEAN_CAP = 1e3  # in typical claims; a larger mean comes from the far tail, and is no scale near 0
SCALE_WITHOUT_MEAN = 4  # in typical claims
VECTOR_LENGTH = 4  # doubles to a vector instruction
ROUNDING_GAP = 1e-12  # relative; sums of the same kinks in another order differ by far less


def rules_for(terms: int, tail: Tail) -> Rules:
    """Return rules that are exact for this tail and for elements of `terms` terms, an even
    number."""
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


def slope_matrix(terms: int) -> Array:
    """Return the matrix whose column j holds the series of P_j', on an element of width 1."""
    return np.vstack([2 * legendre.legder(np.eye(terms)), np.zeros(terms)])


def element_moments(tail: Tail, edges: Array, terms: int, shift: float = 0.0) -> Array:
    """Return the integral of P_k times the tail at x + `shift`, by element and k."""
    rules, moments = rules_for(terms, tail), np.zeros((len(edges) - 1, terms))
    work = scratch(rules).work
    for row, left, width in zip(moments, edges[:-1], np.diff(edges), strict=True):
        tail_moments(tail, rules, left + shift, width, work, row)
    return moments


def claim_scale(law: Law) -> float:
    """Return the length over which psi is expected to vary near 0."""
    if math.isinf(law.m1):
        return SCALE_WITHOUT_MEAN * law.typical
    return min(law.m1, MEAN_CAP * law.typical)


def is_rough(law: Law) -> bool:
    """Return whether the tail has too many jumps for elements to end at their sums."""
    return len(law.breaks) > FEW_ATOMS


def kink_sums(law: Law, depth: int, most: int) -> Array:
    """Return at most `most` sums of up to `depth` kinks of the tail, where psi is not smooth.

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
    """Return the places in ascending order, less those within `gap` of their predecessors."""
    places = np.unique(places)
    return places[np.diff(places, prepend=-np.inf) > gap * places]
