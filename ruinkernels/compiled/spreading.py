"""Claim laws on an even lattice. `numerics.lagrange` explains spreading.

A *position* is counted in steps of the lattice, from the first entry of an array.
"""

import math

import numpy as np

from ruinkernels.compiled.galerkin import RECURRENCE_ROWS, Tail, fill_series
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import interval_of
from ruinkernels.floats import Array
from ruinkernels.numerics.lagrange import BEHIND, NODE_WEIGHTS, POINTS

PIECES_AT_ONCE = 64  # of one segment of the tail, so that its recurrence runs over a long vector
NEWTON_STEPS = 30
LAST_NEWTON_STEP = 1e-8  # relative; it leaves an error of about its square


@inline
def _fill_tail(series: Array, places: Array, count: int, rows: Array, out: Array) -> None:
    if len(series) == 1:
        out[:count] = series[0]
    else:
        fill_series(series, places, count, rows, out)


@kernel
def cell_moments(
    tail: Tail, span: float, cells: int, over_x: bool, nodes: Array, weights: Array
) -> Array:
    """Return, at [k, p], the integral of place^p S(span x) over the cell k <= x < k + 1.

    A cell is cut where S jumps. With `over_x` the integrand is divided by x, and [0, 0] is useless.
    """
    edges, series = tail
    out = np.zeros((cells, POINTS))
    room = PIECES_AT_ONCE * len(nodes)
    within, places, masses, values = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    rows = np.empty((RECURRENCE_ROWS, room))
    for segment in range(len(series)):
        left, right = edges[segment] / span, edges[segment + 1] / span
        if left >= cells:
            break
        end = math.ceil(min(right, cells))
        for first in range(int(left), end if right > left else 0, PIECES_AT_ONCE):
            last = min(first + PIECES_AT_ONCE, end)
            count = 0
            for cell in range(first, last):
                low, high = max(left - cell, 0.0), min(right - cell, 1.0)
                for i in range(len(nodes)):
                    within[count] = low + (high - low) * nodes[i]
                    places[count] = (cell - left + within[count]) / (right - left)
                    masses[count] = (high - low) * weights[i]
                    if over_x:
                        masses[count] /= cell + within[count]
                    count += 1
            _fill_tail(series[segment], places, count, rows, values)
            for i in range(count):
                cell, term = first + i // len(nodes), masses[i] * values[i]
                for power in range(POINTS):
                    out[cell, power] += term
                    term *= within[i]
    return out


@kernel
def discounted_tail(tail: Tail, x: Array, growth: float, nodes: Array, weights: Array) -> Array:
    """Return the mean of S(x exp(s)) over s from 0 to `growth`, for each x > 0."""
    edges, series = tail
    out = np.zeros(len(x))
    places, values = np.empty(len(nodes)), np.empty(len(nodes))
    rows = np.empty((RECURRENCE_ROWS, len(nodes)))
    for j in range(len(x)):
        if x[j] >= edges[-1]:
            continue
        segment, low = interval_of(edges, x[j]), 0.0
        while segment < len(series) and low < growth:
            left, right = edges[segment], edges[segment + 1]
            high = min(math.log1p((right - x[j]) / x[j]), growth)
            for i in range(len(nodes)):
                places[i] = (x[j] * math.exp(low + (high - low) * nodes[i]) - left) / (right - left)
            _fill_tail(series[segment], places, len(nodes), rows, values)
            for i in range(len(nodes)):
                out[j] += (high - low) / growth * weights[i] * values[i]
            segment, low = segment + 1, high
    return out


@inline
def _node_weight(node: int, place: float) -> float:
    weight = 0.0
    for power in range(POINTS - 1, -1, -1):
        weight = weight * place + NODE_WEIGHTS[node, power]
    return weight


@kernel
def spread_points(positions: Array, masses: Array, size: int) -> Array:
    """Spread the masses on `size` nodes, and drop what would fall outside."""
    out = np.zeros(size)
    for j in range(len(positions)):
        if not -POINTS < positions[j] < size + POINTS:
            continue
        cell = math.floor(positions[j])
        for node in range(POINTS):
            if 0 <= cell - BEHIND + node < size:
                out[cell - BEHIND + node] += masses[j] * _node_weight(node, positions[j] - cell)
    return out


@kernel
def interpolate(values: Array, positions: Array) -> Array:
    """Interpolate the values by Lagrange's polynomials. Past either end they stay constant."""
    out = np.zeros(len(positions))
    for j in range(len(positions)):
        cell = math.floor(positions[j])
        for node in range(POINTS):
            at = min(max(cell - BEHIND + node, 0), len(values) - 1)
            out[j] += values[at] * _node_weight(node, positions[j] - cell)
    return out


@kernel
def interpolate_bent(values: Array, bends: Array, positions: Array) -> Array:
    """Interpolate by a parabola in each cell, whose second difference is in `bends`.

    Below position 0 the function is continued by point symmetry.
    """
    out = np.empty(len(positions))
    for j in range(len(positions)):
        position = abs(positions[j])
        cell = min(int(position), len(values) - 2)
        place = position - cell
        slope = values[cell + 1] - values[cell] - (1 - place) * bends[cell] / 2
        out[j] = values[cell] + place * slope
        if positions[j] < 0:
            out[j] = 2 * values[0] - out[j]
    return out


@kernel
def chebyshev_along(series: Array, first: int, places: Array) -> Array:
    """Return, for each i, the sum of series[n, first + i] T_n(places[i]), by Clenshaw's rule."""
    count = len(places)
    last, before = np.zeros(count), np.zeros(count)
    for n in range(len(series) - 1, 0, -1):
        row = series[n, first : first + count]
        for i in range(count):
            before[i] = row[i] + 2 * places[i] * last[i] - before[i]
        last, before = before, last
    return series[0, first : first + count] + places * last - before


@kernel
def follow_roots(areas: Array, span: float, premium: float, start: float, s: Array) -> Array:
    """Return, for each s in turn, the root of b (premium - G(b)) = s near the one before.

    G(b) is the sum of areas[k] exp(-b span (k - BEHIND)). A root that is not found is NaN.
    """
    roots = np.full(len(s), np.nan + 0j)
    b = start + 0j
    for j in range(len(s)):
        if j > 1:
            b = 2 * roots[j - 1] - roots[j - 2]
        for _ in range(NEWTON_STEPS):
            z = np.exp(-b * span)
            value = slope = 0j
            for k in range(len(areas) - 1, -1, -1):
                slope = slope * z + value
                value = value * z + areas[k]
            shift = np.exp(b * span * BEHIND)
            net = premium - shift * value
            step = (b * net - s[j]) / (net + b * span * shift * (z * slope - BEHIND * value))
            b -= step
            if abs(step) < LAST_NEWTON_STEP * abs(b):
                roots[j] = b
                break
    return roots
