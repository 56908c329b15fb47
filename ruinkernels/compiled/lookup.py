"""Reads the tables that `sampling.law_tables` builds, so that one kernel serves every claim law.

A table is (first, cells, edges, pieces). The exponent and four leading mantissa bits of x, less
`first`, pick a row of `cells`: a quintic in the remaining bits. A row of NaN sends the search to
the finer `pieces` between `edges`. The first and last rows hold the values outside the range.
"""

import numpy as np

from ruinkernels.compiled.elementary import ONE_BITS, bits_of, float_of, multiply_add
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.streams import fill_exponential, fill_uniform
from ruinkernels.floats import Array

Table = tuple[int, Array, Array, Array]
# (form, offset, scale, table): a claim is offset + scale times a variate of this form.
Sampler = tuple[int, float, float, Table]
EXPONENTIAL, UNIFORM, TABULATED = range(3)
TERMS, CELL_BITS = 6, 4
SHIFT = 52 - CELL_BITS


@inline
def _quintic(rows: Array, start: int, z: float) -> float:
    at, square = np.uint64(start), z * z
    high = multiply_add(rows[at], z, rows[at + np.uint64(1)])
    middle = multiply_add(rows[at + np.uint64(2)], z, rows[at + np.uint64(3)])
    low = multiply_add(rows[at + np.uint64(4)], z, rows[at + np.uint64(5)])
    return multiply_add(multiply_add(high, square, middle), square, low)


@inline
def _cell_start(first: int, last: int, x: float) -> int:
    cell = int(np.int64(np.uint64(bits_of(abs(x))) >> np.uint64(SHIFT))) - first
    return TERMS * min(max(cell, 0), last)


@inline
def _place_in_cell(x: float) -> float:
    return float_of(((bits_of(x) << CELL_BITS) & (2**52 - 1)) | ONE_BITS) - 1.0


@kernel
def interval_of(edges: Array, x: float) -> int:
    """The last k, short of the final edge, with edges[k] <= x."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= x else (low, middle)
    return low


@kernel
def _from_piece(edges: Array, pieces: Array, x: float) -> float:
    piece = interval_of(edges, x)
    return _quintic(pieces, TERMS * piece, (x - edges[piece]) / (edges[piece + 1] - edges[piece]))


@inline
def look_up(table: Table, x: float) -> float:
    start = _cell_start(table[0], len(table[1]) // TERMS - 1, x)
    value = _quintic(table[1], start, _place_in_cell(x))
    return value if value == value else _from_piece(table[2], table[3], x)


@kernel
def look_up_in_place(table: Table, values: Array, count: int) -> None:
    """In passes, so that all but the reading of rows runs on vector instructions."""
    first, cells, edges, pieces = table
    last = len(cells) // TERMS - 1
    starts, found = np.empty(count, dtype=np.int64), np.empty(count)
    for i in range(count):
        starts[i], found[i] = _cell_start(first, last, values[i]), _place_in_cell(values[i])
    for i in range(count):
        found[i] = _quintic(cells, starts[i], found[i])
    refined = 0
    for i in range(count):
        refined += found[i] != found[i]
    for i in range(count if refined else 0):
        if found[i] != found[i]:
            found[i] = _from_piece(edges, pieces, values[i])
    for i in range(count):
        values[i] = found[i]


@kernel
def invert(table: Table, targets: Array) -> Array:
    """For an increasing table, the least x at which it exceeds each target."""
    edges = table[2]
    out = np.empty(len(targets))
    for i in range(len(targets)):
        low, high = bits_of(edges[0]), bits_of(edges[-1])
        while high - low > 1:
            middle = low + (high - low) // 2
            if look_up(table, float_of(middle)) > targets[i]:
                high = middle
            else:
                low = middle
        out[i] = float_of(high)
    return out


@kernel
def fill_claims(state: Array, sampler: Sampler, count: int, out: Array) -> None:
    """One claim from each of the first `count` lanes."""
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
