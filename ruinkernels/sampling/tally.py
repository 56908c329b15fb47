"""Summaries of replications that can be merged, so that blocks of them are stored and reused."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.compiled.moments import central_moments
from ruinkernels.core.cells import Cells, Status
from ruinkernels.core.method import Need
from ruinkernels.core.problem import P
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
    """The moments of each cell's replications. Every field broadcasts to `shape`."""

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
    suspect = _Field()  # 1 where a pilot run's variance was unstable, so `ok` takes more evidence
    bias = _Field()  # how far stopping paths early can have lowered the mean
    either_way = _Field()  # 1 where `bias` comes from ranking paths, and may have raised it too

    @classmethod
    def of(cls, cells: Cells) -> "Tally":
        """View cells from a record or from `Method.evaluate` as a tally, without copying."""
        return cls(cells.shape, cells.data, cells.reasons)

    @property
    def is_empty(self) -> bool:
        """True if the method does not apply, or if nothing is stored yet."""
        return self.RESULT not in self.data

    def moments_in(self, scale: Array) -> Moments:
        """Return the moments of the replications divided by another scale."""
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
    unfinished: int = 0,
) -> Tally:
    """Tally weighted replications. `rows` holds the `count` values of each cell in turn.

    Each of the `unfinished` paths, which were cut off, might have been worth the ceiling.
    """
    moments = np.array([central_moments(row) for row in rows])
    tally = Tally((len(moments),))
    tally.scale, tally.mean, tally.m2, tally.m3, tally.m4 = moments.T
    tally.count = count
    tally.indicator = 0
    tally.ceiling, tally.floor, tally.bias = ceiling, floor, bias
    if unfinished:
        tally.bias = tally.bias + tally.ceiling * unfinished / count
    if hidden is not None:
        tally.hidden = hidden
    return tally


def tally_hits(hits: Array, count: int, ceiling: float = 1.0, bias: ArrayLike = 0.0) -> Tally:
    """Tally replications that are either 0 or `ceiling`; `hits` counts the latter."""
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


def tally_unmet(need: Need[P]) -> Tally:
    """Return an empty tally, `not_applicable` for a need that only the work itself shows unmet."""
    tally = Tally(())
    tally.mark(True, Status.NOT_APPLICABLE, f"needs {need.what}")
    return tally


def count_above(values: Array, levels: Array) -> Array:
    """Count the values that exceed each level."""
    if len(levels) <= MOST_LEVELS_TO_SCAN:
        return np.array([np.count_nonzero(values > level) for level in levels])
    return len(values) - np.searchsorted(np.sort(values), levels, side="right")


def count_peaks(peaks: Array, levels: Array) -> tuple[Array, Array]:
    """Count the paths whose peak exceeds each level, and those that were cut off short of it.

    A path that was cut off has a minus sign on its peak.
    """
    hits, is_cut = count_above(peaks, levels), np.signbit(peaks)
    if not is_cut.any():
        return hits, np.zeros(len(levels))
    ruined_in_time = count_above(-peaks[is_cut], levels)
    return hits + ruined_in_time, np.count_nonzero(is_cut) - ruined_in_time


def tally_peaks(peaks: Array, levels: Array, bias: float) -> Tally:
    """Tally the paths whose peak exceeds each level. Those that were cut off add to the bias."""
    hits, unfinished = count_peaks(peaks, levels)
    return tally_hits(hits, len(peaks), bias=bias + unfinished / len(peaks))


def merge(earlier: Tally, later: Tally) -> Tally:
    """Merge two tallies by Pebay's update of central moments. Their order affects the last bits."""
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
    merged.indicator = np.minimum(earlier.indicator, later.indicator)
    merged.bias = p * earlier.bias + q * later.bias
    if "seconds" in earlier.data:
        merged.data["seconds"] = earlier.data["seconds"] + later.data["seconds"]
    return merged
