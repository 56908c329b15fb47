"""Summaries of replications that can be merged, so that blocks of them are stored and reused."""

from collections.abc import Iterable
from typing import ClassVar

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


class Tally(Cells):
    """What is kept of each cell's replications. Every field broadcasts to `shape`."""

    RESULT: ClassVar[str] = "mean"

    count = _Field()
    scale = _Field()  # a power of two, so that psi = 1e-200 can be squared
    mean = _Field()  # in units of `scale`, as are the next three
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

    def moments_in(self, scale: Array) -> tuple[Array, ...]:
        """`mean`, `m2`, `m3` and `m4` in another unit."""
        moments = self.mean, self.m2, self.m3, self.m4
        return tuple(m * (self.scale / scale) ** power for power, m in enumerate(moments, 1))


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
    tally.count, tally.indicator = count, 0
    tally.ceiling, tally.floor, tally.bias = ceiling, floor, bias
    if hidden is not None:
        tally.hidden = hidden
    return tally


def tally_hits(hits: Array, count: int, ceiling: float = 1.0, bias: ArrayLike = 0.0) -> Tally:
    """From the number of replications that were `ceiling` and not 0."""
    share, tally = hits / count, Tally(hits.shape)
    tally.scale, tally.mean, tally.m2 = 1.0, ceiling * share, ceiling**2 * hits * (1 - share)
    tally.m3 = tally.m4 = 0.0  # the binomial interval needs neither
    tally.count, tally.indicator = count, 1
    tally.ceiling, tally.floor, tally.bias = ceiling, 0.0, bias
    return tally


def count_above(values: Array, levels: Array) -> Array:
    if len(levels) <= MOST_LEVELS_TO_SCAN:
        return np.array([np.count_nonzero(values > level) for level in levels])
    return len(values) - np.searchsorted(np.sort(values), levels, side="right")


def merge(earlier: Tally, later: Tally) -> Tally:
    """Pebay's update of central moments. The order of merging is part of the result's bits."""
    if earlier.is_empty or later.is_empty:
        return earlier
    scale, count = np.maximum(earlier.scale, later.scale), earlier.count + later.count
    mean_a, a2, a3, a4 = earlier.moments_in(scale)
    mean_b, b2, b3, b4 = later.moments_in(scale)
    p, q, gap = earlier.count / count, later.count / count, mean_b - mean_a
    between = count * p * q * gap**2
    m4 = a4 + b4 + between * gap**2 * (p * p - p * q + q * q)
    m4 += 6 * gap**2 * (p * p * b2 + q * q * a2) + 4 * gap * (p * b3 - q * a3)
    m3 = a3 + b3 + between * gap * (p - q) + 3 * gap * (p * b2 - q * a2)

    merged = Tally(earlier.shape, dict(earlier.data), list(earlier.reasons))
    merged.scale, merged.count, merged.mean = scale, count, mean_a + q * gap
    merged.m2, merged.m3, merged.m4 = a2 + b2 + between, m3, m4
    merged.bias = p * earlier.bias + q * later.bias
    if "seconds" in earlier.data:
        merged.data["seconds"] = earlier.data["seconds"] + later.data["seconds"]
    return merged
