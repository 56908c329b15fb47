"""A median in bounded memory, which does not depend on the order of its numbers."""

from collections import Counter

import numpy as np

from ruinkernels.floats import Array

KEPT_VALUES = 20_000  # a budget of memory, for each Spread

# Non-negative floats are in the same order as their bits read as integers. The exponent and the
# first 8 of the 52 bits of the fraction thus number bins of a relative width of at most 2^-8, or
# 0.4%, over the whole range of floats and without a logarithm.
DROPPED_BITS = 52 - 8


def _bins_of(values: Array) -> Array:
    return values.view(np.int64) >> DROPPED_BITS


def _centre_of(bin_number: int) -> float:
    if bin_number == 0:  # the bin of exact zeros
        return 0.0
    lower_edge = bin_number << DROPPED_BITS
    half_a_bin = 1 << (DROPPED_BITS - 1)
    return float(np.int64(lower_edge + half_a_bin).view(np.float64))


class Spread:
    """The median and the largest of non-negative numbers, which arrive an array at a time.

    Up to KEPT_VALUES numbers the median is exact. Of more, it is the centre of the middle number's
    bin in a histogram, and so within 0.2%.
    """

    def __init__(self) -> None:
        self.count = 0
        self.largest = float("nan")
        self._values: list[Array] = []
        self._bins: Counter[int] = Counter()

    def add(self, values: Array) -> None:
        values = values[~np.isnan(values)]
        if not len(values):
            return
        self.count += len(values)
        self.largest = float(np.fmax(self.largest, values.max()))
        if self.count <= KEPT_VALUES:
            self._values.append(values)
        else:
            self._values.clear()
        counts = np.bincount(_bins_of(values))
        filled = np.flatnonzero(counts)
        self._bins.update(dict(zip(filled.tolist(), counts[filled].tolist(), strict=True)))

    def merge(self, other: "Spread") -> None:
        self.count += other.count
        self.largest = float(np.fmax(self.largest, other.largest))
        self._values = self._values + other._values if self.count <= KEPT_VALUES else []
        self._bins.update(other._bins)

    @property
    def median(self) -> float:
        if not self.count:
            return float("nan")
        if self._values:
            return float(np.median(np.concatenate(self._values)))
        bins = sorted(self._bins)
        running_counts = np.cumsum([self._bins[number] for number in bins])
        middle = bins[np.searchsorted(running_counts, self.count / 2)]
        return float(np.fmin(_centre_of(middle), self.largest))
