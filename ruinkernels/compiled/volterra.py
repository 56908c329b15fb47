"""Marches the storage equation p(x) g(x) = S(x) + int_0^x S(x - z) g(z) dz to the right.

p(x) = premium + growth x is the rate of income over the claim rate. On each element g is a
Legendre series, fixed by Galerkin's conditions.
"""

import numpy as np

from ruinkernels.compiled.galerkin import (
    Rules,
    Tail,
    add_moments,
    fill_series,
    pair_matrix,
    pair_rule,
    scratch,
    tail_moments,
)
from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array

POINTS_AT_ONCE = 512  # so that the polynomials' values stay in the first-level cache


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
    room: tuple[Array, Array],
) -> None:
    """Fill series[e] from the elements before it."""
    work, rule = room
    terms = series.shape[1]
    left, width = edges[e], edges[e + 1] - edges[e]
    known, values, basis = series[e], work[0], work[1:]
    tail_moments(tail, rules, left, width, work, known)
    for f in range(e - 1, -1, -1):
        gap = left - edges[f + 1]
        if gap >= tail[0][-1]:
            break
        count = pair_rule(tail, rules, gap, width, edges[f + 1] - edges[f], work, rule)
        for start in range(0, count, POINTS_AT_ONCE):
            size, weights = min(POINTS_AT_ONCE, count - start), rule[2, start:]
            fill_series(series[f], rule[1, start:], size, basis, values)
            for i in range(size):
                values[i] *= weights[i]
            add_moments(rule[0, start:], values, size, basis, known)
    matrix = np.empty((terms, terms))
    pair_matrix(rule, pair_rule(tail, rules, -1.0, width, width, work, rule), work, matrix)
    for k in range(terms):
        known[k] /= width
        for j in range(terms):
            matrix[k, j] /= -width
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
    unit: float,
    tolerance: float,
    series: Array,
) -> tuple[Array, bool]:
    """Choose elements that end at each of `stops`; returns their edges and whether it finished.

    Without growth the march ends at `u_max`; with it, once the mass left is negligible.
    """
    edges = np.zeros(len(series) + 1)
    room = scratch(rules)
    terms = series.shape[1]
    e, stop, width, past, total = 0, 0, unit / 8, 0.0, 1.0
    while e < len(series):
        left = edges[e]
        while stops[stop] <= left * (1 + 1e-14):
            stop += 1
        edges[e + 1] = stops[stop] if left + 1.1 * width >= stops[stop] else left + width
        width = edges[e + 1] - left
        solve_element(tail, rules, premium, growth, edges, series, e, room)
        at_left = at_right = 0.0
        for k in range(terms):
            at_left += series[e, k] * (1 - 2 * (k % 2))
            at_right += series[e, k]
        size = max(min(at_left, at_right), 0.01 * past / width) * max(1.0, unit / width)
        misfit = (abs(series[e, -1]) + abs(series[e, -2])) / (tolerance * size + 1e-320)
        if not (size > 0 and misfit <= 1) and width > 1e-13 * max(left, unit):
            width *= max(0.125, min(0.6, 0.8 * misfit ** (-1 / terms))) if size > 0 else 0.25
            continue
        mass = series[e, 0] * width
        total += mass
        past += mass if left >= u_max else 0.0
        e += 1
        remaining = abs(at_right) * max(edges[e], unit)
        falling = at_right < at_left
        if growth == 0 and edges[e] >= u_max or remaining < 1e-304 * total:
            return edges[: e + 1], True
        if (falling and remaining < 1e-15 * past) or edges[e] > 1e280:
            return edges[: e + 1], True
        # From the width just used: a runaway width would step over bounded claims.
        width *= max(0.8, min(3.0, 0.85 * (misfit + 1e-300) ** (-1 / terms)))
    return edges[: e + 1], False


@kernel
def tail_convolution(tail: Tail, rules: Rules, edges: Array, series: Array) -> float:
    """The integral of S(last edge - z) times the piecewise series."""
    work, _ = scratch(rules)
    terms = series.shape[1]
    moments = np.empty(terms + terms % 2)
    total = 0.0
    for e in range(len(series)):
        tail_moments(tail, rules, edges[-1] - edges[e + 1], edges[e + 1] - edges[e], work, moments)
        for k in range(terms):
            total += moments[k] * series[e, k] * (1 - 2 * (k % 2))
    return total
