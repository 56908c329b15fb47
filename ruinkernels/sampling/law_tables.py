"""A law's cumulative hazard H = -log tail and its inverse, as tables for the kernels.

The inverse of H at a standard exponential draw is a claim, and exp(-H) is the tail. A table starts
from the segments of `compiled.lookup`, cut at the law's kinks. Each piece gets the quintic through
six Chebyshev points, and is halved until that also fits at five other points.

H is tabulated to `ACCURACY` max(1, H) and its inverse to a relative `ACCURACY`, out to H = 1500.
Atoms are tabulated exactly.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import lookup
from ruinkernels.compiled.lookup import SHIFT, TERMS, Sampler, Table
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Exponential, Law, Uniform
from ruinkernels.laws.atoms import just_below
from ruinkernels.laws.tail_mesh import LARGEST

ACCURACY = 1e-10  # far below any standard error that a simulation can reach
DEEPEST = 1500.0  # twice the hazard at which a tail underflows: a tilt can draw beyond that one
MAX_PIECES = 200_000  # a budget of memory, about 11 MB; a rougher function is fitted less well
MAX_KINKS = 50_000  # leaves most of that budget to the halving
MOST_ATOMS_FOR_FEW_DRAWS = 10_000  # a table of these takes about as long as a figure's bisections
NARROWEST = 64 * EPSILON  # relative; a narrower piece has too few floats to fit, and is constant
# No fit can beat the rounding of x times the function's slope. It may miss by this multiple.
ROUNDING_SLACK = 20
FLAT_HAZARD = 1e-13  # H is taken as constant until it has risen by this, well within `ACCURACY`
LEAST_HAZARD = 2.0**-34  # and so is its inverse below this, which has a chance under `ACCURACY`
SMALL_SIZE = 1e-3  # of a typical claim; below it the inverse's accuracy is absolute

# Places in a piece, from 0 to 1: Chebyshev's points, and some that lie between and outside them.
_NODES = (1 - np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)) / 2
_CHECKS = np.array([0.002, 0.25, 0.5, 0.75, 0.998])
_FIT = np.linalg.inv(np.vander(_NODES)).T  # from values at the nodes to coefficients
_AT_CHECKS = np.vander(_CHECKS, TERMS).T  # from coefficients to values at the checks


class _Pieces(NamedTuple):
    edges: Array
    quintics: Array  # a row for each piece, with the constant term last


def _segment_of(x: float) -> int:
    return int(np.float64(x).view(np.int64) >> SHIFT)


def _segment_edges(low: float, high: float) -> Array:
    """Return the edges of the segments from the one with `low` to the one with `high`."""
    numbers = np.arange(_segment_of(low), _segment_of(high) + 2)
    return (numbers << SHIFT).view(np.float64)


def _first_edges(low: float, high: float, cuts: Array) -> Array:
    edges = _segment_edges(low, high)
    return np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])


def _assemble(low: float, high: float, pieces: _Pieces, *, below: float, above: float) -> Table:
    """Build the table. A segment of several pieces gets NaN, which makes a look-up search."""
    segment_edges = _segment_edges(low, high)
    first_piece = np.searchsorted(pieces.edges, segment_edges)
    is_whole = np.diff(first_piece) == 1
    segments = np.zeros((len(segment_edges) + 1, TERMS))
    segments[1:-1] = np.where(is_whole[:, None], pieces.quintics[first_piece[:-1]], np.nan)
    segments[0, -1], segments[-1, -1] = below, above
    return Table(
        first=_segment_of(low) - 1,
        segments=segments.ravel(),
        edges=pieces.edges,
        pieces=pieces.quintics.ravel(),
    )


def _fit_pieces(function: Callable[[Array], Array], edges: Array, floor: float) -> _Pieces:
    """Fit quintics between the edges, halving each until within `ACCURACY` max(floor, |value|)."""
    left, right = edges[:-1], edges[1:]
    starts: list[Array] = []
    quintics = []
    while len(left):
        width = right - left
        values = function(left[:, None] + width[:, None] * np.append(_NODES, _CHECKS))
        # Fitted as differences from the first value, so that a flat stretch comes out exact.
        fitted = (values[:, :TERMS] - values[:, :1]) @ _FIT
        fitted[:, -1] += values[:, 0]

        misfit = np.abs(fitted @ _AT_CHECKS - values[:, TERMS:]).max(axis=1)
        rounding = ROUNDING_SLACK * EPSILON * np.ptp(values, axis=1) * right / width
        good = misfit <= ACCURACY * np.maximum(floor, np.abs(values[:, 0])) + rounding
        if sum(map(len, starts)) + 2 * len(left) > MAX_PIECES:
            good[:] = True
        tiny = width <= NARROWEST * right
        fitted[tiny, :-1] = 0
        fitted[tiny, -1] = values[tiny, 2]  # at a node near the middle
        good |= tiny

        starts.append(left[good])
        quintics.append(fitted[good])
        middle = (left + width / 2)[~good]
        left, right = np.append(left[~good], middle), np.append(middle, right[~good])
    all_starts = np.concatenate(starts)
    order = np.argsort(all_starts)
    return _Pieces(np.append(all_starts[order], edges[-1]), np.concatenate(quintics)[order])


def _step_table(jumps: Array, values: Array, low: float, high: float) -> Table:
    """Return the table of a step function that is values[k] from jumps[k - 1] on."""
    edges = _first_edges(low, high, jumps)
    constants = np.zeros((len(edges) - 1, TERMS))
    constants[:, -1] = values[np.searchsorted(jumps, edges[:-1], side="right")]
    at_zero = values[np.searchsorted(jumps, 0.0, side="right")]
    return _assemble(low, high, _Pieces(edges, constants), below=at_zero, above=values[-1])


def hazard(law: Law, x: Array) -> Array:
    """Return the cumulative hazard H(x) from the law itself, capped at `DEEPEST`."""
    return np.minimum(-law.log_tail(x), DEEPEST)


def _table_breaks(law: Law) -> Array:
    """Return the sizes that get an edge: every jump, but not every kink, as halving finds those."""
    return law.breaks if law.has_atoms else law.breaks[:MAX_KINKS]


def _hazard_at_zero(law: Law) -> float:
    if not law.has_atoms:
        return 0.0
    return float(hazard(law, np.zeros(1))[0]) + 0.0  # turns -0.0 into 0.0


def _hazard_range(law: Law, at_zero: float) -> tuple[float, float]:
    """Return the powers of two between which H rises from its value at 0 to `DEEPEST`."""
    # However slowly H starts, the table keeps clear of underflow and within 200 octaves of a claim.
    sizes = 2.0 ** np.arange(-900, math.log2(LARGEST))
    sizes = sizes[sizes >= law.typical * 2.0**-200]
    hazards = hazard(law, sizes)
    last_flat = int(np.searchsorted(hazards, at_zero + FLAT_HAZARD)) - 1
    first_deepest = int(np.argmax(np.append(hazards, DEEPEST) >= DEEPEST))
    return sizes[max(last_flat, 0)], sizes[min(first_deepest, len(sizes) - 1)]


@lru_cache(maxsize=32)
def hazard_table(law: Law) -> Table:
    """Return the table of the cumulative hazard at each size."""
    if law.is_discrete:
        atoms, _ = law.atoms
        return _step_table(atoms, np.append(0.0, hazard(law, atoms)), law.breaks[0] / 2, atoms[-1])
    at_zero = _hazard_at_zero(law)
    low, high = _hazard_range(law, at_zero)
    edges = _first_edges(low, high, _table_breaks(law))
    pieces = _fit_pieces(lambda x: hazard(law, x), edges, floor=1.0)
    return _assemble(low, high, pieces, below=at_zero, above=DEEPEST)


@lru_cache(maxsize=32)
def quantile_table(law: Law) -> Table:
    """Return the table of the size at which the cumulative hazard reaches each value."""
    atoms, _ = law.atoms
    if law.is_discrete:
        return _step_table(hazard(law, atoms[:-1]), atoms, LEAST_HAZARD, DEEPEST)
    hazards = hazard_table(law)
    at_zero = _hazard_at_zero(law)

    def quantile(levels: Array) -> Array:
        flat = np.minimum(levels, DEEPEST * (1 - 1e-9)).ravel()  # a level that H still exceeds
        sizes = np.minimum(lookup.invert(hazards, flat), law.high)
        return np.where(flat < at_zero, 0.0, sizes).reshape(levels.shape)

    # An atom is a flat stretch. With an edge at each end its size comes back to the last bit, and
    # the estimators rely on that to see a tie.
    kinks = hazard(law, np.concatenate([_table_breaks(law), atoms, just_below(atoms)]))
    return table_of(quantile, kinks, floor=SMALL_SIZE * law.typical)


def table_of(quantile: Callable[[Array], Array], kinks: Array, floor: float) -> Table:
    """Tabulate a function of the hazard, to within `ACCURACY` max(floor, |value|)."""
    pieces = _fit_pieces(quantile, _first_edges(LEAST_HAZARD, DEEPEST, kinks), floor)
    below, above = quantile(pieces.edges[[0, -1]])
    return _assemble(LEAST_HAZARD, DEEPEST, pieces, below=below, above=above)


def sampler(law: Law) -> Sampler:
    """Return what a kernel needs to draw from the law. Two families are quicker without a table."""
    table = quantile_table(law)
    if isinstance(law, Exponential):
        return Sampler(lookup.EXPONENTIAL, offset=0.0, scale=1 / law.rate, quantiles=table)
    if isinstance(law, Uniform):
        return Sampler(lookup.UNIFORM, offset=law.low, scale=law.width, quantiles=table)
    return Sampler(lookup.TABULATED, offset=0.0, scale=1.0, quantiles=table)


def read_table(table: Table, places: Array) -> Array:
    """Return the table's values at `places`, exactly as a kernel reads them."""
    values = np.array(places, dtype=float)
    lookup.look_up_in_place(table, values.reshape(-1), values.size)
    return values


def quantiles(law: Law, hazards: Array) -> Array:
    """Return the sizes at these cumulative hazards."""
    return read_table(quantile_table(law), hazards)


@lru_cache(maxsize=2)
def _hazards_around_atoms(law: Law) -> tuple[Array, Array]:
    """Return H just below each atom and at it, with a last atom that is never drawn."""
    sizes = np.append(law.atoms.sizes, LARGEST)
    return hazard(law, just_below(sizes)), np.append(hazard(law, sizes[:-1]), np.inf)


def few_quantiles(law: Law, hazards: Array) -> Array:
    """Return `quantiles`, but without a table where its many atoms would cost more than the draws.

    A draw that falls between two atoms is found by bisection on the bits of its size.
    """
    if law.is_discrete or len(law.atoms.sizes) <= MOST_ATOMS_FOR_FEW_DRAWS:
        return quantiles(law, hazards)
    below, at = _hazards_around_atoms(law)
    ends = np.concatenate([[0.0], law.atoms.sizes, [LARGEST]])
    following = np.searchsorted(at, hazards, side="right")
    sizes, between = ends[following + 1], np.flatnonzero(hazards < below[following])
    low, high = ends[following[between]].view(np.int64), sizes[between].view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        is_past = hazard(law, middle.view(np.float64)) > hazards[between]
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    sizes[between] = high.view(np.float64)
    return sizes
