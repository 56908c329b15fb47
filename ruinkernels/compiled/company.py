"""A line's claims of one year, drawn one by one and split among its layers.

The result has a row for each path. Column 0 is the part of the claims outside all layers, and
column 1 + k is the sum of the amounts in layer k. The layers ascend, and do not overlap.
"""

import math

import numpy as np

from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Sampler, fill_claims
from ruinkernels.compiled.streams import LANES, next_exponential, seeded
from ruinkernels.floats import Array


@inline
def _split(claim: float, starts: Array, widths: Array, sums: Array, path: int) -> None:
    """Add the parts of a claim to a path's sums, without subtracting one large from another."""
    below = 0.0
    for k in range(len(starts)):
        if claim <= starts[k]:
            break
        sums[path, 0] += starts[k] - below
        sums[path, 1 + k] += min(claim - starts[k], widths[k])
        below = starts[k] + widths[k]
    sums[path, 0] += max(claim - below, 0.0)


@kernel
def split_claims(
    key: Array, first: int, sampler: Sampler, scale: float, counts: Array, layers: Array
) -> Array:
    """Draw `counts[i]` claims for path i, times `scale`. `layers` has rows of starts and widths."""
    starts, widths = layers[0], layers[1]
    sums = np.zeros((len(counts), 1 + len(starts)))
    lowest = starts[0] if len(starts) else math.inf
    state, drawn, used = seeded(key, first), np.empty(LANES), LANES
    for path in range(len(counts)):
        left, small = counts[path], 0.0
        while left:
            if used == LANES:
                fill_claims(state, sampler, LANES, drawn)
                used = 0
            taken = min(left, LANES - used)
            for i in range(used, used + taken):
                claim = scale * drawn[np.uint64(i)]
                if claim <= lowest:
                    small += claim
                else:
                    _split(claim, starts, widths, sums, path)
            used, left = used + taken, left - taken
        sums[path, 0] += small
    return sums


@kernel
def split_deaths(
    key: Array, first: int, paths: int, benefits: Array, q: Array, lives: Array, layers: Array
) -> Array:
    """Draw the deaths among each policy's `lives` on every path.

    The lives of all paths stand in a row, and a geometric draw skips to the next that dies. So the
    work grows with the deaths, and not with the lives.
    """
    starts, widths = layers[0], layers[1]
    sums = np.zeros((paths, 1 + len(starts)))
    state = seeded(key, first)
    for policy in range(len(q)):
        if q[policy] <= 0 or lives[policy] <= 0:
            continue
        force, place = -math.log1p(-q[policy]), -1.0
        while True:
            place += 1 + np.floor(next_exponential(state, 0) / force)
            if place >= lives[policy] * paths:
                break
            _split(benefits[policy], starts, widths, sums, int(place / lives[policy]))
    return sums


@kernel
def add_product(total: Array, weight: float, first: Array, second: Array) -> None:
    """Add `weight` times the product of two transforms to a third, in one pass."""
    for i in range(len(total)):
        total[i] += weight * (first[i] * second[i])
