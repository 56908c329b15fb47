"""Summaries of replications that can be merged, so that blocks of them are stored and reused."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.compiled.moments import central_moments
from ruinkernels.core.cells import Cells
from ruinkernels.floats import Array

MOST_LEVELS_TO_SCAN = 16  # for more levels than this, one sort is quicker than a pass for each


class _Field:
    """An array of a tally, under the name that it has in a record. NaN where there is none."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, tally: Cells, owner: type) -> Array:
        return tally.data.get(self.name, np.array(np.nan))

    def __set__(self, tally: Cells, values: ArrayLike) -> None:
        tally.data[self.name] = np.asarray(values, dtype=float)


class Moments(NamedTuple):
    mean: Array
    m2: Array
    m3: Array
    m4: Array


class Tally(Cells):
    """What is kept of each cell's replications. Every field broadcasts to `shape`."""

    RESULT: ClassVar[str] = "mean"

    count = _Field()
    scale = _Field()  # a power of two, so that psi = 1e-200 can be squared
    mean = _Field()  # of the replications over `scale`, as are the next three
    m2 = _Field()  # sums of the second to fourth powers of the deviations from the mean
    m3 = _Field()
    m4 = _Field()
    # What the estimator knows beforehand:
    ceiling = _Field()  # a size that a replication does not exceed, or only by a negligible chance
    hidden = _Field()  # the size of a replication that a tilt may have made too rare to be drawn
    indicator = _Field()  # 1 where a replication is either 0 or `ceiling`
    floor = _Field()  # a lower bound on psi
    suspect = _Field()  # 1 where an independent pilot run was unsteady: more evidence is asked for
    bias = _Field()  # how far stopping paths early can have lowered the mean

    @classmethod
    def of(cls, cells: Cells) -> "Tally":
        """The same arrays, as they come from a record or from `Method.evaluate`."""
        return cls(cells.shape, cells.data, cells.reasons)

    @property
    def is_empty(self) -> bool:
        """So it is where the method does not apply, or nothing is stored yet."""
        return self.RESULT not in self.data

    def moments_in(self, scale: Array) -> Moments:
        """The moments of the replications over another scale."""
        ratio = self.scale / scale
        return Moments(
            self.mean * ratio, self.m2 * ratio**2, self.m3 * ratio**3, self.m4 * ratio**4
        )


def tally_values(
    rows: Iterable[Array],
    count: int,
    *,
    ceiling: ArrayLike = 1.0,
    floor: ArrayLike = 0.0,
    bias: ArrayLike = 0.0,
    hidden: ArrayLike | None = None,
) -> Tally:
    """From the replications of each cell in turn."""
    moments = np.array([central_moments(row) for row in rows])
    tally = Tally((len(moments),))
    tally.scale, tally.mean, tally.m2, tally.m3, tally.m4 = moments.T
    tally.count = count
    tally.indicator = 0
    tally.ceiling, tally.floor, tally.bias = ceiling, floor, bias
    if hidden is not None:
        tally.hidden = hidden
    return tally


def tally_hits(hits: Array, count: int, ceiling: float = 1.0, bias: ArrayLike = 0.0) -> Tally:
    """From the number of replications that were `ceiling` and not 0."""
    share = hits / count
    tally = Tally(hits.shape)
    tally.scale = 1.0
    tally.mean = ceiling * share
    tally.m2 = ceiling**2 * hits * (1 - share)
    tally.m3 = tally.m4 = 0.0  # the binomial interval needs neither
    tally.count = count
    tally.indicator = 1
    tally.ceiling, tally.floor, tally.bias = ceiling, 0.0, bias
    return tally


def count_above(values: Array, levels: Array) -> Array:
    """How many of the values exceed each level."""
    if len(levels) <= MOST_LEVELS_TO_SCAN:
        return np.array([np.count_nonzero(values > level) for level in levels])
    return len(values) - np.searchsorted(np.sort(values), levels, side="right")


def merge(earlier: Tally, later: Tally) -> Tally:
    """Pebay's update of central moments. The order of merging is part of the result's bits."""
    if earlier.is_empty or later.is_empty:
        return earlier
    scale = np.maximum(earlier.scale, later.scale)
    count = earlier.count + later.count
    a, b = earlier.moments_in(scale), later.moments_in(scale)
    p, q = earlier.count / count, later.count / count
    gap = b.mean - a.mean
    between = count * p * q * gap**2
    m4 = a.m4 + b.m4 + between * gap**2 * (p * p - p * q + q * q)
    m4 += 6 * gap**2 * (p * p * b.m2 + q * q * a.m2) + 4 * gap * (p * b.m3 - q * a.m3)

    merged = Tally(earlier.shape, dict(earlier.data), list(earlier.reasons))
    merged.scale = scale
    merged.count = count
    merged.mean = a.mean + q * gap
    merged.m2 = a.m2 + b.m2 + between
    merged.m3 = a.m3 + b.m3 + between * gap * (p - q) + 3 * gap * (p * b.m2 - q * a.m2)
    merged.m4 = m4
    merged.bias = p * earlier.bias + q * later.bias
    if "seconds" in earlier.data:
        merged.data["seconds"] = earlier.data["seconds"] + later.data["seconds"]
    return merged
