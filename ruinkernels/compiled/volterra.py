"""One element of the storage equation p(x) g(x) = S(x) + int_0^x S(x - z) g(z) dz.

p(x) = premium + growth x is the rate of income over the claim rate. On each element g is a
Legendre series, fixed by Galerkin's conditions: for each of the element's polynomials P_k,

    int P_k(x) (p(x) g(x) - int_left^x S(x - z) g(z) dz) dx
        = int P_k(x) (S(x) + int_0^left S(x - z) g(z) dz) dx,

where x runs over the element, which starts at `left`. The right side needs only earlier elements,
so each element is one small linear system. `exact.volterra.marching` chooses the widths.

Where S(x - z) is one polynomial in z across all elements up to some edge, only the moments of g on
them count. They are then *lumped* into one element, which spares a march its square-law cost.
"""

from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.galerkin import (
    PLACES,
    RECURRENCE,
    SAME_ELEMENT,
    VALUES,
    WEIGHTS,
    X_PLACES,
    Z_PLACES,
    Rules,
    Scratch,
    Tail,
    add_moments,
    fill_series,
    pair_matrix,
    pair_rule,
    tail_moments,
)
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import interval_of
from ruinkernels.floats import Array

POINTS_AT_ONCE = 512  # so that the polynomials' values stay in the first-level cache


class Lumps(NamedTuple):
    widest: Array  # by segment of the tail: the widest lump that may be seen through it
    series: Array  # row e: g from 0 to the end of element e, as one Legendre series


@inline
def _may_lump(tail: Tail, widest: Array, width: float, least_lag: float, most_lag: float) -> bool:
    """Return whether every segment of the tail between the two lags allows so wide a lump."""
    segment = interval_of(tail.edges, least_lag)
    while segment < len(widest) and tail.edges[segment] <= most_lag:
        if widest[segment] < width:
            return False
        segment += 1
    return True


@inline
def _add_to_lump(
    rules: Rules, series: Array, start: float, share: float, work: Array, lump: Array
) -> None:
    """Add the moments of a series that covers this share of the lump, from the place `start`."""
    nodes, weights = rules.overlap_nodes, rules.overlap_weights
    places, values, rows = work[PLACES], work[VALUES], work[RECURRENCE:]
    fill_series(series, nodes, len(nodes), rows, values)
    for i in range(len(nodes)):
        places[i] = start + share * nodes[i]
        values[i] *= share * weights[i]
    add_moments(places, values, len(nodes), rows, lump)


@kernel
def solve_in_place(matrix: Array, vector: Array) -> None:
    """Solve by Gaussian elimination with pivoting, as LAPACK's bits depend on its thread count."""
    size = len(vector)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        for j in range(size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        vector[k], vector[pivot] = vector[pivot], vector[k]
        for i in range(k + 1, size):
            factor = matrix[i, k] / matrix[k, k]
            for j in range(k, size):
                matrix[i, j] -= factor * matrix[k, j]
            vector[i] -= factor * vector[k]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            vector[k] -= matrix[k, j] * vector[j]
        vector[k] /= matrix[k, k]


@kernel
def solve_element(
    tail: Tail,
    rules: Rules,
    premium: float,
    growth: float,
    edges: Array,
    series: Array,
    lumps: Lumps,
    e: int,
    room: Scratch,
) -> None:
    """Fill row e of `series` and of the lumps from the elements before it."""
    work, rule = room
    terms = series.shape[1]
    left, width = edges[e], edges[e + 1] - edges[e]
    values, rows = work[VALUES], work[RECURRENCE:]

    # The right side: S itself, and what each earlier element within a claim's reach adds.
    known = series[e]
    tail_moments(tail, rules, left, width, work, known)
    for f in range(e - 1, -1, -1):
        gap = left - edges[f + 1]
        if gap >= tail.edges[-1]:
            break
        is_lump = f > 0 and _may_lump(tail, lumps.widest, edges[f + 1], gap, edges[e + 1])
        source = lumps.series[f] if is_lump else series[f]
        source_width = edges[f + 1] if is_lump else edges[f + 1] - edges[f]
        count = pair_rule(tail, rules, gap, width, source_width, work, rule)
        for start in range(0, count, POINTS_AT_ONCE):
            size = min(POINTS_AT_ONCE, count - start)
            weights = rule[WEIGHTS, start:]
            fill_series(source, rule[Z_PLACES, start:], size, rows, values)
            for i in range(size):
                values[i] *= weights[i]
            add_moments(rule[X_PLACES, start:], values, size, rows, known)
        if is_lump:
            break

    # The left side, with both divided by the width: first the element's effect on itself.
    matrix = np.empty((terms, terms))
    count = pair_rule(tail, rules, SAME_ELEMENT, width, width, work, rule)
    pair_matrix(rule, count, work, matrix)
    for k in range(terms):
        known[k] /= width
        for j in range(terms):
            matrix[k, j] /= -width
    # Then p, which is linear and so couples each degree to its neighbours alone.
    for k in range(terms):
        matrix[k, k] += (premium + growth * (left + width / 2)) / (2 * k + 1)
        if k + 1 < terms:
            coupling = growth * width / 2 * (k + 1) / ((2 * k + 1) * (2 * k + 3))
            matrix[k, k + 1] += coupling
            matrix[k + 1, k] += coupling
    solve_in_place(matrix, known)

    lump, share = lumps.series[e], width / edges[e + 1]
    before = left / edges[e + 1]
    for k in range(terms):
        lump[k] = 0.0
    _add_to_lump(rules, known, before, share, work, lump)
    mean = share * known[0]
    if e > 0:
        _add_to_lump(rules, lumps.series[e - 1], 0.0, before, work, lump)
        mean += before * lumps.series[e - 1, 0]
    for k in range(terms):
        lump[k] *= 2 * k + 1
    lump[0] = mean  # in positive terms, so that roundings of the mass do not add up
