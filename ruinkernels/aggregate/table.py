"""The tail of the aggregate claims as a polynomial on each segment, with a bound on its error.

It is built in blocks that double in length, and only as far as it is asked for. A block's segments
are split until their series end in noise. So no part depends on how much of the table is used.
"""

from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from ruinkernels.aggregate.claims import AggregateClaims
from ruinkernels.aggregate.few_claims import few_claims
from ruinkernels.aggregate.inversion import SIZES, aggregate_tail
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.floats import Array
from ruinkernels.numerics.legendre import gauss, legendre_transform

LEAST_TAIL = 1e-42  # the table ends there
TERMS, LAST_TERMS = 16, 3  # the last ones stand for what a segment leaves unresolved
FINEST = 2e-10  # relative; it bounds the inversion's error, and is far above that
MISFIT_SHARE = 0.05  # of that bound, for the series
LATTICES = 6  # how many of `SIZES` are tried: a budget of time
MOST_SEGMENTS = 64  # in a block: a budget of time
FIRST_SEGMENTS = 8  # of the first two blocks, which hold the body
NARROWEST = 1e-10  # as a share of its block; a narrower segment has no weight in any integral
TOWARDS_ZERO = 4.0 ** np.arange(-4, 0)  # how the segment at 0 is split: a density may be unbounded
MOST_KINKS = 12


class Accuracy(NamedTuple):
    """The error that a table may have: the larger of these."""

    relative: float = FINEST
    absolute: float = 0.0


FULL_ACCURACY = Accuracy()


class AggregateTable(NamedTuple):
    tail: Tail  # from 0; beyond its end the tail is below `LEAST_TAIL`, or was not asked for
    errors: Array  # absolute, by segment


class _Segments(NamedTuple):
    lefts: Array
    rights: Array
    series: Array
    noise: Array  # of the values that were fitted
    least: Array  # of those values

    @property
    def misfit(self) -> Array:
        return np.asarray(np.abs(self.series[:, -LAST_TERMS:]).sum(axis=1))


def _fitted(
    aggregate: AggregateClaims, lefts: Array, rights: Array, accuracy: Accuracy
) -> _Segments:
    x = lefts[:, None] + (rights - lefts)[:, None] * gauss(TERMS).nodes
    # Far beyond the body of many claims, a coarser lattice could not hold that body.
    lattices = len(SIZES) if aggregate.low and not aggregate.law.light_tailed else LATTICES
    values, errors = aggregate_tail(aggregate, x, accuracy.relative, lattices, accuracy.absolute)
    series = values @ legendre_transform(TERMS)
    return _Segments(lefts, rights, series, errors.max(axis=1), np.abs(values).min(axis=1))


def kinks_of(aggregate: AggregateClaims) -> Array:
    """Return the places where one or two claims leave a jump or a kink in the tail, if few."""
    breaks = aggregate.law.breaks
    if len(breaks) > MOST_KINKS or few_claims(aggregate) is None:
        return np.zeros(0)
    single = np.union1d(breaks, breaks * np.exp(-aggregate.growth))
    if len(single) ** 2 > 2 * MOST_KINKS:
        return single
    return np.union1d(single, single[:, None] + single)


@lru_cache(maxsize=256)
def _block(aggregate: AggregateClaims, number: int, accuracy: Accuracy) -> _Segments:
    """Return one block's segments, splitting the worst until all fit or room runs out."""
    low, width = aggregate.body
    width = width or aggregate.law.typical * max(aggregate.claims, 1)
    start, end = low + width * (2**number // 2), low + width * 2**number
    edges = np.linspace(start, end, (FIRST_SEGMENTS if number < 2 else 2) + 1)
    kinks = kinks_of(aggregate)
    edges = np.union1d(edges, kinks[(kinks > start) & (kinks < end)])
    found = _fitted(aggregate, edges[:-1], edges[1:], accuracy)
    while True:
        bound = np.maximum(accuracy.relative * found.least.clip(LEAST_TAIL), accuracy.absolute)
        allowed = np.maximum(MISFIT_SHARE * bound, 2 * found.noise)
        shares = (found.rights - found.lefts) / (end - start)
        excess = np.where(shares > NARROWEST, found.misfit / allowed, 0)
        room = max(MOST_SEGMENTS - len(excess), 0)
        worst = np.argsort(-excess)[: min(np.count_nonzero(excess > 1), room)]
        if not len(worst):
            return found
        cuts = [
            np.concatenate([[a], [(a + b) / 2] if a else b * TOWARDS_ZERO, [b]])
            for a, b in zip(found.lefts[worst], found.rights[worst], strict=True)
        ]
        lefts, rights = (np.concatenate([c[end] for c in cuts]) for end in np.s_[:-1, 1:])
        parts = zip(found, _fitted(aggregate, lefts, rights, accuracy), strict=True)
        joined = [np.concatenate([np.delete(old, worst, axis=0), new]) for old, new in parts]
        found = _Segments(*(each[np.argsort(joined[0])] for each in joined))


def aggregate_table(
    aggregate: AggregateClaims,
    reach: float,
    least: float = LEAST_TAIL,
    accuracy: Accuracy = FULL_ACCURACY,
) -> AggregateTable:
    """Return the table up to the level `reach` at least, or until the tail is below `least`."""
    blocks = []
    for number in count():
        blocks.append(_block(aggregate, number, accuracy))
        if blocks[-1].rights[-1] >= reach or blocks[-1].least[-1] < least:
            break
    found = _Segments(*map(np.concatenate, zip(*blocks, strict=True)))
    edges = np.append(found.lefts, found.rights[-1])
    series, errors = found.series, found.noise + found.misfit
    if aggregate.low > 0:
        edges, errors = np.append(0.0, edges), np.append(0.0, errors)
        series = np.vstack([np.eye(1, TERMS), series])
    return AggregateTable(Tail(edges, series), errors)
