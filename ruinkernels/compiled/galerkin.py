"""Integrals of Legendre polynomials against the claim tail S, for both surplus solvers.

The tail is given as `edges` and one row of Legendre coefficients for each cell between them.
Polynomials are Legendre's, on [0, 1]. Lengths are passed apart from positions throughout, so
that an element of width 1e-9 can meet one at 1e30.
"""

import numpy as np

from ruinkernels.compiled.elementary import add_in_any_order, multiply_add
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import interval_of
from ruinkernels.floats import Array

Tail = tuple[Array, Array]
# Gauss rules: for one tail cell; for the lag y, with its matrix from moments to weights; and
# for the overlap of two elements at one lag.
Rules = tuple[Array, Array, Array, Array, Array, Array]


@kernel
def fill_basis(places: Array, count: int, terms: int, basis: Array) -> None:
    """basis[k, i] = P_k(places[i])."""
    for i in range(count):
        basis[0, i] = 1.0
        basis[1, i] = 2.0 * places[i] - 1.0
    for k in range(2, terms):
        rise, fall = (2 * k - 1) / k, (1 - k) / k
        first, before, last, row = basis[1], basis[k - 2], basis[k - 1], basis[k]
        for i in range(count):
            row[i] = multiply_add(rise * first[i], last[i], fall * before[i])


@inline
def weighted_sum(weights: Array, values: Array, count: int) -> float:
    """The order of the terms is the compiler's, and so fixed for one type of processor."""
    total = 0.0
    for i in range(count):
        total = add_in_any_order(total, weights[i] * values[i])
    return total


@kernel
def fill_series(series: Array, places: Array, count: int, rows: Array, out: Array) -> None:
    """A series of an even number of terms, by Clenshaw's rule: two steps of it to each pass."""
    z, odd = rows[0], rows[1]
    for i in range(count):
        z[i], odd[i], out[i] = 2.0 * places[i] - 1.0, 0.0, 0.0
    for k in range(len(series) - 1, 0, -2):
        high, high_rise, high_fall = series[k], (2 * k + 1) / (k + 1), -(k + 1) / (k + 2)
        low, low_rise, low_fall = series[k - 1], (2 * k - 1) / k, -k / (k + 1)
        for i in range(count):
            step = multiply_add(high_rise * z[i], out[i], multiply_add(high_fall, odd[i], high))
            out[i] = multiply_add(low_rise * z[i], step, multiply_add(low_fall, out[i], low))
            odd[i] = step


@kernel
def add_moments(places: Array, values: Array, count: int, rows: Array, out: Array) -> None:
    """out[k] gains the sum of values times P_k(places), for an even number of k."""
    z, even, odd = rows[0], rows[1], rows[2]
    first = second = 0.0
    for i in range(count):
        place, value = 2.0 * places[i] - 1.0, values[i]
        z[i], even[i], odd[i] = place, value, value * place
        first, second = add_in_any_order(first, value), add_in_any_order(second, value * place)
    out[0] += first
    out[1] += second
    for k in range(2, len(out), 2):
        low_rise, low_fall = (2 * k - 1) / k, (1 - k) / k
        high_rise, high_fall = (2 * k + 1) / (k + 1), -k / (k + 1)
        first = second = 0.0
        for i in range(count):
            low = multiply_add(low_rise * z[i], odd[i], low_fall * even[i])
            high = multiply_add(high_rise * z[i], low, high_fall * odd[i])
            even[i], odd[i] = low, high
            first, second = add_in_any_order(first, low), add_in_any_order(second, high)
        out[k] += first
        out[k + 1] += second


@kernel
def tail_moments(
    tail: Tail, rules: Rules, start: float, length: float, work: Array, out: Array
) -> None:
    """out[k] = integral over [start, start + length] of S(y) P_k((y - start) / length), for
    an even number of k."""
    edges, series = tail
    nodes, weights = rules[0], rules[1]
    points = len(nodes)
    places, values, basis = work[0], work[1], work[2:]
    out[:] = 0.0
    cell = interval_of(edges, start) if start < edges[-1] else len(series)
    low = 0.0
    while cell < len(series) and low < length:
        # Many cells at once, so that the recurrences run over long vectors.
        count = 0
        while cell < len(series) and low < length and count + points <= len(places):
            high = min(edges[cell + 1] - start, length)
            span = high - low
            if series.shape[1] == 1:
                for i in range(points):
                    values[count + i] = series[cell, 0]
            else:
                offset, width = start - edges[cell], edges[cell + 1] - edges[cell]
                for i in range(points):
                    places[count + i] = (offset + low + span * nodes[i]) / width
                fill_series(series[cell], places[count:], points, basis, values[count:])
            for i in range(points):
                values[count + i] *= span * weights[i]
                places[count + i] = (low + span * nodes[i]) / length
            count += points
            cell, low = cell + 1, high
        add_moments(places, values, count, basis, out)


@kernel
def pair_rule(
    tail: Tail, rules: Rules, gap: float, target: float, source: float, work: Array, out: Array
) -> int:
    """A rule for the integral of f(x) g(z) S(x - z) over two elements, exact for polynomials.

    The elements have widths `target` (for x) and `source` (for z), with `gap` between them; a
    negative gap means that they are one element. Their overlap at lag y = x - z grows, holds and
    shrinks. Fills `out` with the places of x and z in their elements and the weights.
    """
    lags, to_weights, nodes, weights = rules[2], rules[3], rules[4], rules[5]
    narrow, wide = min(target, source), max(target, source)
    moments = np.empty(len(lags))
    count = 0
    for part in range(2 if gap < 0 else 0, 3):
        start = 0.0 if gap < 0 else gap + (0.0, narrow, wide)[part]
        length = wide - narrow if part == 1 else narrow
        if length <= 0.0 or start >= tail[0][-1]:
            continue
        tail_moments(tail, rules, start, length, work, moments)
        for j in range(len(lags)):
            weight = weighted_sum(to_weights[j], moments, len(lags))
            overlap = narrow * (lags[j], 1.0, 1.0 - lags[j])[part]
            # x and z both move along the overlap from these first places.
            if part == 0:
                x, z = 0.0, 1.0 - overlap / source
            elif part == 2:
                x, z = 1.0 - overlap / target, 0.0
            elif target < source:
                x, z = 0.0, length * (1.0 - lags[j]) / source
            else:
                x, z = length * lags[j] / target, 0.0
            x_step, z_step, weight = overlap / target, overlap / source, weight * overlap
            for i in range(len(nodes)):
                out[0, count + i] = x + x_step * nodes[i]
                out[1, count + i] = z + z_step * nodes[i]
                out[2, count + i] = weight * weights[i]
            count += len(nodes)
    return count


@kernel
def pair_matrix(rule: Array, count: int, work: Array, out: Array) -> None:
    """out[i, j] = the rule applied to P_i(x) P_j(z)."""
    terms = len(out)
    of_x, of_z = work[:terms], work[terms:]
    fill_basis(rule[0], count, terms, of_x)
    fill_basis(rule[1], count, terms, of_z)
    for i in range(terms):
        row, weights = of_x[i], rule[2]
        for k in range(count):
            row[k] *= weights[k]
        for j in range(terms):
            out[i, j] = weighted_sum(row, of_z[j], count)


@kernel
def scratch(rules: Rules) -> tuple[Array, Array]:
    """Room for `tail_moments` and `pair_matrix`, and for one `pair_rule`."""
    points = 3 * len(rules[2]) * len(rules[4]) + 8
    return np.empty((2 * len(rules[4]) + 20, points)), np.empty((3, points))


@kernel
def convolution_blocks(tail: Tail, rules: Rules, edges: Array, terms: int) -> tuple[Array, Array]:
    """Integrals of P_i(x) P_j(z) S(x - z) by pair of elements, and of P_i(x) S(x - edge)."""
    elements = len(edges) - 1
    pairs = np.zeros((elements, elements, terms, terms))
    steps = np.zeros((elements, elements + 1, terms))
    work, rule = scratch(rules)
    for e in range(elements):
        width = edges[e + 1] - edges[e]
        for f in range(e + 1):
            tail_moments(tail, rules, edges[e] - edges[f], width, work, steps[e, f])
            gap = edges[e] - edges[f + 1]
            count = pair_rule(tail, rules, gap, width, edges[f + 1] - edges[f], work, rule)
            pair_matrix(rule, count, work, pairs[e, f])
    return pairs, steps
