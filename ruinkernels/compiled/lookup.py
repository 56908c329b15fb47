"""Look-ups in the tables of `sampling.law_tables`, so that one kernel serves every claim law.

Each octave of x > 0 is cut into 16 equal segments. The exponent and the four leading mantissa bits
of x thus name its segment, and the other bits are its place z in [0, 1) there: no search is needed.
The value is a quintic in z. Where one quintic is not enough, the segment's row holds NaN, and a
binary search finds the finer piece that x lies in.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.elementary import MANTISSA, ONE_BITS, bits_of, float_of, multiply_add
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.streams import fill_exponential, fill_uniform
from ruinkernels.floats import Array

EXPONENTIAL, UNIFORM, TABULATED = range(3)  # the forms of a `Sampler`
TERMS = 6  # of a quintic, from the highest power down
SEGMENT_BITS = 4  # more would need fewer searches, but more of the cache
SHIFT = 52 - SEGMENT_BITS  # shifting a float's bits right by this gives its segment's number


class Table(NamedTuple):
    """A function of x >= 0, piecewise quintic. Rows of `TERMS` coefficients are stored flat."""

    first: int  # the number of the segment in row 0
    segments: Array  # a row for each; the first and last hold the values outside the range
    edges: Array  # of the pieces; every edge of a segment is among them
    pieces: Array  # a row for each


class Sampler(NamedTuple):
    """How to draw a claim: it is `offset` + `scale` times a variate of this `form`."""

    form: int
    offset: float
    scale: float
    quantiles: Table  # the size at each cumulative hazard, whatever the form


@inline
def _quintic(rows: Array, start: int, z: float) -> float:
    at = np.uint64(start)  # unsigned, so that Numba does not test for a negative index
    square = z * z
    high = multiply_add(rows[at], z, rows[at + np.uint64(1)])
    middle = multiply_add(rows[at + np.uint64(2)], z, rows[at + np.uint64(3)])
    low = multiply_add(rows[at + np.uint64(4)], z, rows[at + np.uint64(5)])
    return multiply_add(multiply_add(high, square, middle), square, low)


@inline
def _row_start(first: int, last: int, x: float) -> int:
    row = int(np.int64(np.uint64(bits_of(abs(x))) >> np.uint64(SHIFT))) - first
    return TERMS * min(max(row, 0), last)


@inline
def _place_in_segment(x: float) -> float:
    return float_of(((bits_of(x) << SEGMENT_BITS) & MANTISSA) | ONE_BITS) - 1.0


@kernel
def interval_of(edges: Array, x: float) -> int:
    """Return the last k, short of the final edge, with edges[k] <= x."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@kernel
def _from_piece(edges: Array, pieces: Array, x: float) -> float:
    piece = interval_of(edges, x)
    return _quintic(pieces, TERMS * piece, (x - edges[piece]) / (edges[piece + 1] - edges[piece]))


@inline
def look_up(table: Table, x: float) -> float:
    start = _row_start(table.first, len(table.segments) // TERMS - 1, x)
    value = _quintic(table.segments, start, _place_in_segment(x))
    return _from_piece(table.edges, table.pieces, x) if math.isnan(value) else value


@kernel
def look_up_in_place(table: Table, values: Array, count: int) -> None:
    """Replace the first `count` values by the table's, in passes that mostly vectorise."""
    first, segments, edges, pieces = table
    last = len(segments) // TERMS - 1
    starts, found = np.empty(count, dtype=np.int64), np.empty(count)
    for i in range(count):
        starts[i] = _row_start(first, last, values[i])
        found[i] = _place_in_segment(values[i])
    for i in range(count):
        found[i] = _quintic(segments, starts[i], found[i])
    unresolved = 0
    for i in range(count):
        unresolved += math.isnan(found[i])
    if unresolved:
        for i in range(count):
            if math.isnan(found[i]):
                found[i] = _from_piece(edges, pieces, values[i])
    for i in range(count):
        values[i] = found[i]


@kernel
def invert(table: Table, targets: Array) -> Array:
    """Return the least x at which an increasing table exceeds each target.

    Positive floats are ordered as their bits are, so bisecting those ends at neighbouring floats.
    All targets take each step together, since one alone would wait for each look-up in turn.
    """
    count, first, last = len(targets), bits_of(table.edges[0]), bits_of(table.edges[-1])
    low, high = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    low[:], high[:] = first, last
    values, widest = np.empty(count), last - first
    while widest > 1:
        for i in range(count):
            values[i] = float_of(low[i] + (high[i] - low[i]) // 2)
        look_up_in_place(table, values, count)
        for i in range(count):
            middle = low[i] + (high[i] - low[i]) // 2
            is_above = (values[i] > targets[i]) & (middle > low[i])
            low[i], high[i] = (low[i], middle) if is_above else (middle, high[i])
        widest = (widest + 1) // 2
    return high.view(np.float64)


@kernel
def fill_claims(state: Array, sampler: Sampler, count: int, out: Array) -> None:
    """Fill `out` with one claim from each of the first `count` lanes."""
    form, offset, scale, quantiles = sampler
    if form == UNIFORM:
        fill_uniform(state, count, out)
    else:
        fill_exponential(state, count, out)
    if form == TABULATED:
        look_up_in_place(quantiles, out, count)
    elif scale != 1 or offset != 0:
        for lane in range(count):
            out[lane] = multiply_add(scale, out[lane], offset)
