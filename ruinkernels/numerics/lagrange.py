"""Centred Lagrange interpolation on an even lattice, and its transpose, *spreading*.

To spread a mass is to put it on the `POINTS` nearest nodes, with the weights that interpolate at
its place. The weights are signed, and keep its first `POINTS` - 1 moments. So the error does not
build up in a sum of many claims, as that of rounding them does.
"""

import numpy as np
from numpy.polynomial import polynomial

from ruinkernels.floats import Array

POINTS = 8
BEHIND = POINTS // 2 - 1  # a cell's first node lies this many before the cell's left end


def _node_weights() -> Array:
    nodes = np.arange(POINTS) - BEHIND
    others = [np.delete(nodes, i) for i in range(POINTS)]
    return np.array(
        [polynomial.polyfromroots(o) / np.prod(x - o) for x, o in zip(nodes, others, strict=True)]
    )


# [i, p]: the coefficient of place^p in the weight of node i, for a place in the cell from 0 to 1.
NODE_WEIGHTS = _node_weights()
# [i, p]: the same for the slope of the total weight of the nodes after node i. Integrated against a
# tail, it gives the mass that spreading puts on those nodes.
LATER_SLOPES = polynomial.polyder(np.cumsum(NODE_WEIGHTS[::-1], axis=0)[::-1][1:], axis=1)


def _midpoint_filter() -> Array:
    """Return the stencil of the series of D / (2 asinh(D / 2)) in the central difference D."""
    weights, difference = np.ones(1), np.ones(1)
    for coefficient in (1 / 24, -17 / 5760, 367 / 967680):
        difference = np.convolve(difference, [1, -2, 1])
        weights = np.pad(weights, 1) + coefficient * difference
    return weights


# Turns the spread mass after each node into the true tail halfway to the next.
MIDPOINT_FILTER = _midpoint_filter()


def from_cells(moments: Array, weights: Array) -> Array:
    """Return the sum of the cells' contributions to each node, from node -`BEHIND` on.

    `moments` has the shape (cells, powers), and `weights` is `NODE_WEIGHTS` or `LATER_SLOPES`.
    """
    by_node = weights @ moments[:, : weights.shape[1]].T
    out = np.zeros(len(moments) + len(weights) - 1)
    for i, row in enumerate(by_node):
        out[i : i + len(moments)] += row
    return out


def later_of_points(positions: Array, masses: Array) -> Array:
    """Return the mass that spreading these points puts after each node, from node -`BEHIND` on.

    Before node 0 their total mass is subtracted, to match what `LATER_SLOPES` gives for a tail.
    """
    cells = np.floor(positions).astype(int)
    weights = masses * polynomial.polyval(positions - cells, NODE_WEIGHTS.T)
    spread = np.bincount((cells + np.arange(POINTS)[:, None]).ravel(), weights.ravel(), POINTS)
    later = np.cumsum(spread[:0:-1])[::-1].astype(float)
    later[:BEHIND] = -np.cumsum(spread[:BEHIND])
    return later


def on_ring(values: Array, tilt: float, ring: int) -> Array:
    """Multiply values by exp(`tilt` node), and wrap them periodically for an FFT of length `ring`.

    The values start at node -`BEHIND`.
    """
    nodes = np.arange(len(values)) - BEHIND
    return np.bincount(nodes % ring, values * np.exp(tilt * nodes), ring)
