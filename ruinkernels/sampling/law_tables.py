"""A law's cumulative hazard H = -log tail and its inverse, as tables for the kernels.

H is tabulated to `ACCURACY` max(1, H) and its inverse to a relative `ACCURACY`, out to H = 1500.
Atoms are tabulated exactly.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ruinkernels.compiled import lookup
from ruinkernels.compiled.lookup import SHIFT, TERMS, Sampler, Table
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Exponential, Law, Uniform
from ruinkernels.laws.atoms import just_below
from ruinkernels.laws.tail_mesh import LARGEST

ACCURACY = 1e-10
DEEPEST = 1500.0
MAX_PIECES = 200_000
MAX_KINKS = 50_000
_NODES = (1 - np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)) / 2
_CHECKS = np.array([0.002, 0.25, 0.5, 0.75, 0.998])
_FIT = np.linalg.inv(np.vander(_NODES)).T
_AT_CHECKS = np.vander(_CHECKS, TERMS).T


def _cell_edges(low: float, high: float) -> tuple[int, Array]:
    first, last = np.array([low, high]).view(np.int64) >> SHIFT
    return int(first), (np.arange(first, last + 2) << SHIFT).view(np.float64)


def _assemble(low: float, high: float, edges: Array, pieces: Array, outside: tuple) -> Table:
    first, cell_edges = _cell_edges(low, high)
    start = np.searchsorted(edges, cell_edges)
    cells = np.zeros((len(cell_edges) + 1, TERMS))
    cells[1:-1] = np.where((np.diff(start) == 1)[:, None], pieces[start[:-1]], np.nan)
    cells[[0, -1], -1] = outside
    return first - 1, cells.ravel(), edges, pieces.ravel()


def _smooth_table(
    function: Callable[[Array], Array], low: float, high: float, kinks: Array, floor: float
) -> tuple[Array, Array]:
    """Edges and quintics, bisected until within `ACCURACY` max(floor, |value|)."""
    edges = _cell_edges(low, high)[1]
    edges = np.union1d(edges, kinks[(kinks > edges[0]) & (kinks < edges[-1])])
    left, right = edges[:-1], edges[1:]
    starts: list[Array] = []
    pieces = []
    while len(left):
        width = right - left
        values = function(left[:, None] + width[:, None] * np.append(_NODES, _CHECKS))
        fitted = (values[:, :TERMS] - values[:, :1]) @ _FIT
        fitted[:, -1] += values[:, 0]
        misfit = np.abs(fitted @ _AT_CHECKS - values[:, TERMS:]).max(axis=1)
        rounding = 20 * EPSILON * np.ptp(values, axis=1) * right / width
        good = misfit <= ACCURACY * np.maximum(floor, np.abs(values[:, 0])) + rounding
        tiny = width <= 64 * EPSILON * right
        if sum(map(len, starts)) + 2 * len(left) > MAX_PIECES:
            good[:] = True
        fitted[tiny, :-1], fitted[tiny, -1] = 0, values[tiny, 2]
        good |= tiny
        starts.append(left[good])
        pieces.append(fitted[good])
        middle = (left + width / 2)[~good]
        left, right = np.append(left[~good], middle), np.append(middle, right[~good])
    order = np.argsort(np.concatenate(starts))
    return np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(pieces)[order]


def _step_table(jumps: Array, values: Array, low: float, high: float) -> Table:
    """values[k] from jumps[k - 1] on."""
    edges = _cell_edges(low, high)[1]
    edges = np.union1d(edges, jumps[(jumps > edges[0]) & (jumps < edges[-1])])
    pieces = np.zeros((len(edges) - 1, TERMS))
    pieces[:, -1] = values[np.searchsorted(jumps, edges[:-1], side="right")]
    below = values[np.searchsorted(jumps, 0.0, side="right")]
    return _assemble(low, high, edges, pieces, (below, values[-1]))


def hazard(law: Law, x: Array) -> Array:
    return np.minimum(-law.log_tail(x), DEEPEST)


def _table_breaks(law: Law) -> Array:
    """A table must have an edge at every jump, but bisection finds a mere kink well enough."""
    return law.breaks if law.has_atoms else law.breaks[:MAX_KINKS]


def _hazard_at_zero(law: Law) -> float:
    return float(hazard(law, np.zeros(1))[0]) + 0.0 if law.has_atoms else 0.0


@lru_cache(maxsize=32)
def hazard_table(law: Law) -> Table:
    if law.is_discrete:
        atoms, _ = law.atoms
        return _step_table(atoms, np.append(0.0, hazard(law, atoms)), law.breaks[0] / 2, atoms[-1])
    at_zero = _hazard_at_zero(law)
    sizes = 2.0 ** np.arange(-900, math.log2(LARGEST))
    sizes = sizes[sizes >= law.typical * 2.0**-200]
    hazards = hazard(law, sizes)
    low = sizes[max(int(np.searchsorted(hazards, at_zero + 1e-13)) - 1, 0)]
    high = sizes[min(int(np.argmax(np.append(hazards, DEEPEST) >= DEEPEST)), len(sizes) - 1)]
    edges, pieces = _smooth_table(lambda x: hazard(law, x), low, high, _table_breaks(law), 1.0)
    return _assemble(low, high, edges, pieces, (at_zero, DEEPEST))


@lru_cache(maxsize=32)
def quantile_table(law: Law) -> Table:
    """The size at which the cumulative hazard reaches its argument."""
    low = 2.0**-34
    atoms, _ = law.atoms
    if law.is_discrete:
        return _step_table(hazard(law, atoms[:-1]), atoms, low, DEEPEST)
    hazards, at_zero = hazard_table(law), _hazard_at_zero(law)

    def quantile(levels: Array) -> Array:
        flat = np.minimum(levels, DEEPEST * (1 - 1e-9)).ravel()
        sizes = np.minimum(lookup.invert(hazards, flat), law.high)
        return np.where(flat < at_zero, 0.0, sizes).reshape(levels.shape)

    # An atom is a flat stretch. With an edge at each end its size comes back to the last bit, and
    # the estimators rely on that to see a tie.
    kinks = hazard(law, np.concatenate([_table_breaks(law), atoms, just_below(atoms)]))
    edges, pieces = _smooth_table(quantile, low, DEEPEST, kinks, 1e-3 * law.typical)
    return _assemble(low, DEEPEST, edges, pieces, tuple(quantile(edges[[0, -1]])))


def sampler(law: Law) -> Sampler:
    table = quantile_table(law)
    if isinstance(law, Exponential):
        return lookup.EXPONENTIAL, 0.0, 1 / law.rate, table
    if isinstance(law, Uniform):
        return lookup.UNIFORM, law.low, law.width, table
    return lookup.TABULATED, 0.0, 1.0, table


def quantiles(law: Law, hazards: Array) -> Array:
    sizes = np.array(hazards, dtype=float)
    lookup.look_up_in_place(quantile_table(law), sizes.reshape(-1), sizes.size)
    return sizes
