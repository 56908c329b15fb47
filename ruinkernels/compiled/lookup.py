"""Reads the tables that `sampling.tables` builds, so that one kernel serves every claim law.

A table is (first, cells, edges, pieces). The exponent and four leading mantissa bits of x, less
`first`, pick a row of `cells`: a quintic in the remaining bits. A row of NaN sends the search to
the finer `pieces` between `edges`. The first and last rows hold the values outside the range.
"""

import numpy as np

from ruinkernels.checks import Array
from ruinkernels.compiled.elementary import ONE_BITS, bits_of, float_of, multiply_add
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.streams import fill_exponential, fill_uniform

Table = tuple[int, Array, Array, Array]
# (form, offset, scale, table): a claim is offset + scale times a variate of this form.
Sampler = tuple[int, float, float, Table]
EXPONENTIAL, UNIFORM, TABULATED = range(3)
TERMS, CELL_BITS = 6, 4
SHIFT = 52 - CELL_BITS


@inline
def _quintic(rows: Array, row: int, z: float) -> float:
    start = np.uint64(TERMS * row)
    value = rows[start]
    for k in range(1, TERMS):
        value = multiply_add(value, z, rows[start + np.uint64(k)])
    return value


@inline
def _from_cell(first: int, cells: Array, last: int, x: float) -> float:
    bits = bits_of(x)
    place = float_of(((bits << CELL_BITS) & (2**52 - 1)) | ONE_BITS) - 1.0
    return _quintic(cells, min(max((bits >> SHIFT) - first, 0), last), place)


@kernel
def _from_piece(edges: Array, pieces: Array, x: float) -> float:
    piece = min(np.searchsorted(edges, x, side="right"), len(edges) - 1) - 1
    return _quintic(pieces, piece, (x - edges[piece]) / (edges[piece + 1] - edges[piece]))


@inline
def look_up(table: Table, x: float) -> float:
    value = _from_cell(table[0], table[1], len(table[1]) // TERMS - 1, x)
    return value if value == value else _from_piece(table[2], table[3], x)


@kernel
def look_up_in_place(table: Table, values: Array, count: int) -> None:
    first, cells, edges, pieces = table
    last = len(cells) // TERMS - 1
    for i in range(count):
        value = _from_cell(first, cells, last, values[i])
        values[i] = value if value == value else _from_piece(edges, pieces, values[i])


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
    else:
        for lane in range(count):
            out[lane] = multiply_add(scale, out[lane], offset)
