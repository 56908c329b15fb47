"""Observed claims, perhaps weighted, censored at a limit, or recorded only above some size."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.base import Law
from ruinkernels.laws.families.atomic import Discrete, Empirical

MOST_COUNTED = 2**53  # floats hold no larger count exactly


class Staircase(NamedTuple):
    """The empirical tail: the Kaplan-Meier estimate, where some claims are censored."""

    sizes: Array  # distinct and ascending
    before: Array  # P(X >= size)
    after: Array  # P(X > size)


@dataclass(frozen=True, eq=False)
class Sample:
    values: Array  # ascending, and none beyond its limit
    weights: Array | None = None  # positive
    limits: Array | None = None  # a value at its limit is known only to be at least that large
    above: float = 0.0  # the left truncation point: smaller claims were not recorded

    @classmethod
    def of(
        cls,
        values: Array,
        weights: Array | None = None,
        limits: Array | None = None,
        above: float | None = None,
    ) -> "Sample":
        """Build a sample from rows in any order, less those of no weight or not beyond `above`."""
        if limits is not None:
            values = np.minimum(values, limits)
        kept = np.full(len(values), True) if above is None else values > above
        if weights is not None:
            kept &= weights > 0
        order = np.lexsort([x for x in (weights, limits, values) if x is not None])
        return cls(values, weights, limits, above or 0.0).rows(order[kept[order]])

    def rows(self, which: Array) -> "Sample":
        weights, limits = (x if x is None else x[which] for x in (self.weights, self.limits))
        return Sample(self.values[which], weights, limits, self.above)

    @cached_property
    def censored(self) -> Array:
        if self.limits is None:
            return np.full(len(self.values), False)
        return self.values >= self.limits

    @cached_property
    def is_counted(self) -> bool:
        """True if each weight is a whole number of claims, or there are no weights."""
        if self.weights is None:
            return True
        return bool(np.all(self.weights % 1 == 0) and self.weights.sum() < MOST_COUNTED)

    @cached_property
    def counts(self) -> Array:
        """The number of claims that each row stands for.

        Weights that are not counts are scaled to Kish's effective size, (sum w)^2 / sum w^2.
        """
        if self.weights is None:
            return np.ones(len(self.values))
        if self.is_counted:
            return self.weights
        shares = self.weights / self.weights.sum()
        return shares / (shares**2).sum()

    @cached_property
    def size(self) -> float:
        return float(self.counts.sum())

    def average(self, terms: Array) -> float:
        """Return the weighted mean of `terms`, which hold one value for each row."""
        return float(np.average(terms, weights=self.weights))

    @cached_property
    def mean(self) -> float:
        return self.average(self.values)

    @cached_property
    def staircase(self) -> Staircase:
        sizes, which = np.unique(self.values, return_inverse=True)
        at_risk = np.cumsum(np.bincount(which, self.counts)[::-1])[::-1]
        ended = np.bincount(which, self.counts * ~self.censored)
        after = np.cumprod(np.maximum(1 - ended / at_risk, 0))
        return Staircase(sizes, np.append(1.0, after[:-1]), after)

    def as_law(self) -> Law:
        """Return the empirical law of the claims. None of them may be censored."""
        if self.weights is None:
            return Empirical(self.values)
        return Discrete(self.values, self.weights / math.fsum(self.weights))

    def log_likelihood(self, law: Law) -> float:
        """Return the mean log likelihood per claim, under `law` conditioned to exceed `above`."""
        logs = law.log_density(self.values)
        if self.censored.any():
            logs[self.censored] = law.log_tail(self.values[self.censored])
        return self.average(logs) - (float(law.log_tail(self.above)) if self.above else 0.0)

    def resample(self, seed: int, number: int) -> "Sample":
        """Return a bootstrap resample: as many claims, drawn from these with replacement.

        The stream is keyed by the claims too, so that two files are resampled independently.
        """
        generator = np.random.Generator(np.random.SFC64([seed, number, self._digest]))
        if self.weights is not None and self.is_counted:
            counts = generator.multinomial(int(self.size), self.weights / self.size)
            return replace(self, weights=counts.astype(float)).rows(counts > 0)
        drawn = generator.integers(len(self.values), size=len(self.values))
        return self.rows(np.sort(drawn.astype(np.uint32)))  # which sort twice as fast

    @cached_property
    def _digest(self) -> int:
        return int.from_bytes(hashlib.sha256(self.values.astype("<f8").tobytes()).digest()[:8])
