"""Discrete laws: a short list of sizes, or a whole file of claims."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.atoms import Atoms
from ruinkernels.laws.base import Law
from ruinkernels.laws.tilted import TiltedMoments
from ruinkernels.validation import (
    ParameterError,
    non_negative_array,
    normalised,
    probability_vector,
)


def _sum_from_right(terms: Array) -> Array:
    """Return the sum of each term and all later ones, followed by a 0."""
    return np.append(np.cumsum(terms[::-1], dtype=np.longdouble)[::-1], 0).astype(float)


class AtomicLaw(Law):
    """A law on distinct ascending `sizes`, with the probabilities `shares`. Integrals are sums."""

    mgf_limit = math.inf
    is_discrete = True
    revision = 0

    def __init__(self, sizes: Array, shares: Array) -> None:
        self.sizes, self.shares = sizes, shares
        self.atoms = Atoms(self.sizes, self.shares)
        self.low, self.high = float(self.sizes[0]), float(self.sizes[-1])
        if not 1e-100 <= self.high <= 1e100:
            cause = f"has {self.high:g} as its largest claim"
            raise ParameterError("values", cause, "give one between 1e-100 and 1e100")

    def check(self) -> None:
        pass  # the tail is made from the atoms

    @cached_property
    def at_least(self) -> Array:
        """The probability P(X >= size) for each size, followed by a 0."""
        return np.minimum(_sum_from_right(self.shares), 1)

    def _log_tail(self, x: Array) -> Array:
        return np.log(self.at_least[np.searchsorted(self.sizes, x, side="right")])

    def _log_integrated_tail(self, x: Array) -> Array:
        # The area under the tail's steps from each size on, plus that from x to the next size.
        beyond = _sum_from_right(self.at_least[1:-1] * np.diff(self.sizes))
        following = np.minimum(np.searchsorted(self.sizes, x, side="right"), len(self.sizes) - 1)
        return np.log(beyond[following] + self.at_least[following] * (self.sizes[following] - x))

    def _moment(self, order: float) -> float:
        return (self.shares * self.sizes**order).sum()

    def _mgf_excess(self, r: float) -> float:
        return (self.shares * np.expm1(r * self.sizes)).sum() / r

    def tilted_moments(self, r: float) -> TiltedMoments:
        tilted = self.shares * np.exp(r * (self.sizes - self.high))  # scaled, so none overflows
        total = tilted.sum()
        mean = float((tilted * self.sizes).sum() / total)
        variance = float((tilted * (self.sizes - mean) ** 2).sum() / total)
        if r * self.high < 1:  # where the other form cancels
            log_mgf = math.log1p(r * self.mgf_excess(r))
        else:
            log_mgf = math.log(total) + r * self.high
        return TiltedMoments(log_mgf, mean, variance)


class Discrete(AtomicLaw, family="discrete"):
    """A claim is one of `values`, each with its probability.

    Parameters
    ----------
    values : sequence of float
        Claim sizes of 0 or more, not all 0, in any order. Equal ones are merged.
    probabilities : sequence of float
        One for each value. They must sum to 1.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Discrete([1, 2, 5], [0.5, 0.3, 0.2])
    >>> round(law.moment(1), 6), round(float(law.tail(2)), 6)
    (2.1, 0.2)
    """

    def __init__(
        self, values: Sequence[float] | Array, probabilities: Sequence[float] | Array
    ) -> None:
        sizes = non_negative_array("values", values)
        shares = probability_vector("probabilities", probabilities, len(sizes))
        distinct, which = np.unique(sizes[shares > 0], return_inverse=True)
        super().__init__(distinct, normalised(np.bincount(which, shares[shares > 0])))
        self.values, self.probabilities = self.sizes, self.shares


class Empirical(AtomicLaw, family="empirical"):
    """Observed claims, all equally likely.

    No claim exceeds the largest observed, so the tail is light whatever law the data came from.

    Parameters
    ----------
    values : sequence of float
        Claims of 0 or more, not all 0, in any order.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Empirical([3, 1, 1, 7])
    >>> round(law.moment(1), 6), round(float(law.tail(1)), 6)
    (3.0, 0.5)
    """

    def __init__(self, values: Sequence[float] | Array) -> None:
        self.values = claims = non_negative_array("values", values)
        if (claims[1:] < claims[:-1]).any():  # resamples come sorted, and by the thousand
            claims.sort()
        firsts = np.flatnonzero(np.append(True, claims[1:] > claims[:-1]))
        super().__init__(claims[firsts], np.diff(firsts, append=len(claims)) / len(claims))
