"""Integrals of Legendre polynomials against the claim tail S, for both surplus solvers.

P_k is Legendre's polynomial on [0, 1], and a *place* is a position in an interval, scaled to
[0, 1]. Galerkin's conditions on a convolution with S ask for two kinds of integral:

    int S(y) P_k(place of y) dy                              over an interval: `tail_moments`
    int int P_i(place of x) P_j(place of z) S(x - z) dz dx   over two elements: `pair_rule`

S is itself a polynomial on each of its segments, so Gauss rules give both without any error but
rounding, wherever S jumps. Lengths are passed apart from positions throughout, so that an element
of width 1e-9 can meet one at 1e30. `tests/kernels/compiled/test_galerkin.py` has the same
integrals in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.elementary import add_in_any_order, multiply_add
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import interval_of
from ruinkernels.floats import Array

# The rows of `Scratch.work`: the points of a quadrature, the integrand at them, and from
# RECURRENCE on the state of `fill_series` or `add_moments`. `pair_matrix` uses it in its own way.
PLACES, VALUES, RECURRENCE = range(3)
RECURRENCE_ROWS = 3
# The rows of `Scratch.rule`: each point's place in the two elements, and its weight.
X_PLACES, Z_PLACES, WEIGHTS = range(3)
RULE_ROWS = 3
# One cache line after each row, so that rows do not start on the same sets of the cache.
# `tail_moments` adds up a rowful at a time, so another length would change the last bits.
ROW_PADDING = 8
# As the lag x - z rises, the overlap of two elements goes through these phases.
GROWING, HOLDING, SHRINKING = range(3)
PHASES = 3
SAME_ELEMENT = -1.0  # as the `gap` of `pair_rule`; any negative number would do


class Tail(NamedTuple):
    """The claim tail S as a polynomial on each segment, and 0 past the last."""

    edges: Array
    series: Array  # Legendre coefficients by segment; one term, or an even number


class Rules(NamedTuple):
    """Gauss rules on [0, 1], for elements of a given number of terms."""

    segment_nodes: Array  # over one segment of the tail
    segment_weights: Array
    lags: Array  # over one phase of the lag; twice as many as there are terms
    moments_to_weights: Array  # row j times the tail's moments is the weight of lag j
    overlap_nodes: Array  # along the overlap at one lag; as many as there are terms
    overlap_weights: Array


class Scratch(NamedTuple):
    """Memory that is allocated once for a whole solve."""

    work: Array
    rule: Array


class Convolution(NamedTuple):
    """Integrals over x in element e, against P_i(x). They are 0 where f > e."""

    pairs: Array  # [e, f, i, j]: of P_j(z) S(x - z), also over the z below x in element f
    steps: Array  # [e, f, i]: of S(x - edges[f])


@kernel
def fill_basis(places: Array, count: int, terms: int, basis: Array) -> None:
    """Set basis[k, i] = P_k(places[i])."""
    for i in range(count):
        basis[0, i] = 1.0
        basis[1, i] = 2.0 * places[i] - 1.0
    for k in range(2, terms):
        rise, fall = (2 * k - 1) / k, (1 - k) / k
        linear, row = basis[1], basis[k]
        before, last = basis[k - 2], basis[k - 1]
        for i in range(count):
            row[i] = multiply_add(rise * linear[i], last[i], fall * before[i])


@inline
def weighted_sum(weights: Array, values: Array, count: int) -> float:
    """Return the dot product. The compiler orders its terms, alike for one type of processor."""
    total = 0.0
    for i in range(count):
        total = add_in_any_order(total, weights[i] * values[i])
    return total


@kernel
def fill_series(series: Array, places: Array, count: int, rows: Array, out: Array) -> None:
    """Set out[i] to the sum of series[k] P_k(places[i]), for an even number of terms.

    It uses Clenshaw's rule. Each pass over the points takes two of its steps, the `high` degree
    and then the `low`, because the passes over memory take most of the time.
    """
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
    """Add the sum of values times P_k(places) to out[k], for an even number of k.

    Legendre's recurrence runs on the products themselves, two degrees to each pass.
    """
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
    """Set out[k] to the integral of S(y) P_k((y - start) / length) over [start, start + length].

    `out` has an even length. Each segment of the tail gets its own Gauss rule, on the part of it
    from start + `low` to start + `high`.
    """
    edges, series = tail.edges, tail.series
    nodes, weights = rules.segment_nodes, rules.segment_weights
    points = len(nodes)
    places, values, rows = work[PLACES], work[VALUES], work[RECURRENCE:]
    for k in range(len(out)):
        out[k] = 0.0
    if not start < edges[-1]:
        return
    segment = interval_of(edges, start)
    low = 0.0
    while segment < len(series) and low < length:
        # Many segments at once, so that the recurrences run over long vectors.
        count = 0
        while segment < len(series) and low < length and count + points <= len(places):
            high = min(edges[segment + 1] - start, length)
            span = high - low
            if series.shape[1] == 1:
                for i in range(points):
                    values[count + i] = series[segment, 0]
            else:
                offset = start - edges[segment]
                width = edges[segment + 1] - edges[segment]
                for i in range(points):
                    places[count + i] = (offset + low + span * nodes[i]) / width
                fill_series(series[segment], places[count:], points, rows, values[count:])
            for i in range(points):
                values[count + i] *= span * weights[i]
                places[count + i] = (low + span * nodes[i]) / length
            count += points
            segment += 1
            low = high
        add_moments(places, values, count, rows, out)


@kernel
def pair_rule(
    tail: Tail, rules: Rules, gap: float, target: float, source: float, work: Array, out: Array
) -> int:
    """Build a rule for the integral of f(x) g(z) S(x - z) on two elements, exact for polynomials.

    The elements have widths `target` (for x) and `source` (for z), with `gap` between them. A
    negative gap means that they are one element, and that z < x. With the lag y = x - z,

        the integral = int S(y) h(y) dy,    h(y) = int f(z + y) g(z) dz,

    where z runs over the overlap of the source with the target moved back by y. Within each phase
    of that overlap h is a polynomial, fixed by its values at `rules.lags`. So the moments of S give
    those lags their weights, and a Gauss rule along the overlap gives h.

    Fills the rows of `out`, and returns the number of points.
    """
    lags, nodes, weights = rules.lags, rules.overlap_nodes, rules.overlap_weights
    narrow, wide = min(target, source), max(target, source)
    moments = np.empty(len(lags))
    count = 0
    for phase in range(PHASES):
        if gap < 0:
            if phase != SHRINKING:  # an element overlaps itself fully at lag 0
                continue
            start, length = 0.0, narrow
        elif phase == GROWING:
            start, length = gap, narrow
        elif phase == HOLDING:
            start, length = gap + narrow, wide - narrow
        else:
            start, length = gap + wide, narrow
        if length <= 0.0 or start >= tail.edges[-1]:
            continue
        tail_moments(tail, rules, start, length, work, moments)
        for j in range(len(lags)):
            # The overlap's length, and the places x and z at which it begins.
            if phase == GROWING:
                overlap = narrow * lags[j]
                x, z = 0.0, 1.0 - overlap / source
            elif phase == SHRINKING:
                overlap = narrow * (1.0 - lags[j])
                x, z = 1.0 - overlap / target, 0.0
            elif target < source:
                overlap = narrow
                x, z = 0.0, length * (1.0 - lags[j]) / source
            else:
                overlap = narrow
                x, z = length * lags[j] / target, 0.0
            x_step, z_step = overlap / target, overlap / source
            weight = weighted_sum(rules.moments_to_weights[j], moments, len(lags)) * overlap
            for i in range(len(nodes)):
                out[X_PLACES, count + i] = x + x_step * nodes[i]
                out[Z_PLACES, count + i] = z + z_step * nodes[i]
                out[WEIGHTS, count + i] = weight * weights[i]
            count += len(nodes)
    return count


@kernel
def pair_matrix(rule: Array, count: int, work: Array, out: Array) -> None:
    """Set out[i, j] to the first `count` points of a `pair_rule`, applied to P_i(x) P_j(z)."""
    terms = len(out)
    of_x, of_z = work[:terms], work[terms:]
    fill_basis(rule[X_PLACES], count, terms, of_x)
    fill_basis(rule[Z_PLACES], count, terms, of_z)
    weights = rule[WEIGHTS]
    for i in range(terms):
        row = of_x[i]
        for k in range(count):
            row[k] *= weights[k]
        for j in range(terms):
            out[i, j] = weighted_sum(row, of_z[j], count)


@kernel
def scratch(rules: Rules) -> Scratch:
    """Allocate the memory for `tail_moments`, `pair_matrix` and one `pair_rule`."""
    terms = len(rules.overlap_nodes)
    points_of_rule = PHASES * len(rules.lags) * terms
    columns = points_of_rule + ROW_PADDING
    rows_for_moments = RECURRENCE + RECURRENCE_ROWS
    rows_for_matrix = 2 * terms  # every polynomial, at the places of x and of z
    work = np.empty((max(rows_for_moments, rows_for_matrix), columns))
    return Scratch(work, np.empty((RULE_ROWS, columns)))


@kernel
def convolution_integrals(tail: Tail, rules: Rules, edges: Array, terms: int) -> Convolution:
    """Return both kinds of integral in this module's docstring, for a whole mesh."""
    elements = len(edges) - 1
    pairs = np.zeros((elements, elements, terms, terms))
    steps = np.zeros((elements, elements + 1, terms))
    work, rule = scratch(rules)
    for e in range(elements):
        target = edges[e + 1] - edges[e]
        for f in range(e + 1):
            tail_moments(tail, rules, edges[e] - edges[f], target, work, steps[e, f])
            source = edges[f + 1] - edges[f]
            gap = edges[e] - edges[f + 1]  # negative where f is e
            count = pair_rule(tail, rules, gap, target, source, work, rule)
            pair_matrix(rule, count, work, pairs[e, f])
    return Convolution(pairs, steps)
