"""Marches the storage equation p(x) g(x) = S(x) + int_0^x S(x - z) g(z) dz to the right.

p(x) = premium + growth x is the rate of income over the claim rate. On each element g is a
Legendre series, fixed by Galerkin's conditions: for each of the element's polynomials P_k,

    int P_k(x) (p(x) g(x) - int_left^x S(x - z) g(z) dz) dx
        = int P_k(x) (S(x) + int_0^left S(x - z) g(z) dz) dx,

where x runs over the element, which starts at `left`. The right side needs only earlier elements,
so each element is one small linear system. `march` chooses the widths as it goes, and `solve_on`
repeats the solve on a given mesh.
"""

import numpy as np

from ruinkernels.compiled.galerkin import (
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
    scratch,
    tail_moments,
)
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.floats import Array

POINTS_AT_ONCE = 512  # so that the polynomials' values stay in the first-level cache

# The control of widths. These trade rejected elements against needlessly narrow ones.
FIRST_WIDTH = 1 / 8  # in claim scales
STRETCH = 1.1  # an element grows by up to this to reach a stop, and so leaves no sliver
# The next width is a margin times the one that would just meet the tolerance, within limits.
RETRY_MARGIN, RETRY_LEAST, RETRY_MOST = 0.8, 0.125, 0.6  # after a rejected element
NEXT_MARGIN, NEXT_LEAST, NEXT_MOST = 0.85, 0.8, 3.0  # after an accepted one
BLIND_RETRY = 0.25  # where g is not even positive, so that its misfit says nothing
# Past the largest u only the mass of g counts. An element there is held to the tolerance of at
# least this share of the mass that has been found past that u.
SHARE_OF_MASS = 0.01

# Limits of floating point. All but the last are relative.
SAME_PLACE = 1e-14  # a stop this near to an edge has been reached
NARROWEST = 1e-13  # such an element is accepted whatever its misfit
NEGLIGIBLE_MASS = 1e-15  # beside the mass past the largest u
UNDERFLOWING_MASS = 1e-304  # beside the whole mass
FARTHEST = 1e280


@inline
def _sign_at_left(k: int) -> int:
    """P_k(0) = (-1)^k."""
    return 1 - 2 * (k % 2)


@kernel
def solve_in_place(matrix: Array, vector: Array) -> None:
    """Gaussian elimination with pivoting; LAPACK's bits would depend on its thread count."""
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
    e: int,
    room: Scratch,
) -> None:
    """Fill series[e] from the elements before it."""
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
        count = pair_rule(tail, rules, gap, width, edges[f + 1] - edges[f], work, rule)
        for start in range(0, count, POINTS_AT_ONCE):
            size = min(POINTS_AT_ONCE, count - start)
            weights = rule[WEIGHTS, start:]
            fill_series(series[f], rule[Z_PLACES, start:], size, rows, values)
            for i in range(size):
                values[i] *= weights[i]
            add_moments(rule[X_PLACES, start:], values, size, rows, known)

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


@kernel
def solve_on(
    tail: Tail, rules: Rules, premium: float, growth: float, edges: Array, terms: int
) -> Array:
    """g's Legendre coefficients, by element and term."""
    series = np.zeros((len(edges) - 1, terms))
    room = scratch(rules)
    for e in range(len(series)):
        solve_element(tail, rules, premium, growth, edges, series, e, room)
    return series


@kernel
def march(
    tail: Tail,
    rules: Rules,
    premium: float,
    growth: float,
    stops: Array,
    u_max: float,
    claim_scale: float,
    tolerance: float,
    series: Array,
) -> tuple[Array, bool]:
    """Choose elements that end at each of `stops`; returns their edges and whether it finished.

    Fills a row of `series` for each element, and gives up when the rows run out. An element is
    accepted if its last two terms are within `tolerance` of g, and is otherwise tried again
    narrower. Those terms go roughly as width^terms, which predicts the next width either way.

    Without growth the march ends at `u_max`; with it, once the mass left is negligible.
    """
    edges = np.zeros(len(series) + 1)
    room = scratch(rules)
    terms = series.shape[1]
    e = stop = 0
    width = FIRST_WIDTH * claim_scale
    total_mass = 1.0  # the storage process's atom at 0
    mass_past_u = 0.0
    while e < len(series):
        left = edges[e]
        while stops[stop] <= left * (1 + SAME_PLACE):
            stop += 1
        edges[e + 1] = stops[stop] if left + STRETCH * width >= stops[stop] else left + width
        width = edges[e + 1] - left
        solve_element(tail, rules, premium, growth, edges, series, e, room)

        at_left = at_right = 0.0
        for k in range(terms):
            at_left += series[e, k] * _sign_at_left(k)
            at_right += series[e, k]
        size = max(min(at_left, at_right), SHARE_OF_MASS * mass_past_u / width)
        size *= max(1.0, claim_scale / width)  # a narrow element holds little mass, so may err more
        misfit = (abs(series[e, -1]) + abs(series[e, -2])) / (tolerance * size + 1e-320)
        resolved = size > 0 and misfit <= 1
        if not resolved and width > NARROWEST * max(left, claim_scale):
            if size > 0:
                width *= max(RETRY_LEAST, min(RETRY_MOST, RETRY_MARGIN * misfit ** (-1 / terms)))
            else:
                width *= BLIND_RETRY
            continue

        mass = series[e, 0] * width
        total_mass += mass
        if left >= u_max:
            mass_past_u += mass
        e += 1
        mass_left = abs(at_right) * max(edges[e], claim_scale)  # its order of magnitude
        covers_u = growth == 0 and edges[e] >= u_max
        has_faded = at_right < at_left and mass_left < NEGLIGIBLE_MASS * mass_past_u
        out_of_range = mass_left < UNDERFLOWING_MASS * total_mass or edges[e] > FARTHEST
        if covers_u or has_faded or out_of_range:
            return edges[: e + 1], True
        # From the width just used: a runaway width would step over bounded claims.
        width *= max(NEXT_LEAST, min(NEXT_MOST, NEXT_MARGIN * (misfit + 1e-300) ** (-1 / terms)))
    return edges[: e + 1], False


@kernel
def tail_convolution(tail: Tail, rules: Rules, edges: Array, series: Array) -> float:
    """The integral of S(last edge - z) times the piecewise series."""
    work = scratch(rules).work
    terms = series.shape[1]
    moments = np.empty(terms + terms % 2)  # `tail_moments` takes an even number
    total = 0.0
    for e in range(len(series)):
        tail_moments(tail, rules, edges[-1] - edges[e + 1], edges[e + 1] - edges[e], work, moments)
        for k in range(terms):
            # The lag runs against z, which mirrors each polynomial.
            total += moments[k] * series[e, k] * _sign_at_left(k)
    return total
