"""The outcomes of the aggregate claims that are too rough for a lattice, listed exactly.

A law's atoms and kinks show in the tail of a sum of few claims, and heavy atoms in any sum of them
alone. So call the most probable atoms *heavy*, and all other claims *light*; neither word refers to
a tail. The outcomes with any number of heavy claims and at most `FewClaims.most_light` light ones
are taken out of the generating function, and their tail is added up directly. What is left is
smoother by that many orders.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.aggregate.claims import NEGLECTED, AggregateClaims
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws.atoms import NO_ATOMS, Atoms

LEAST_LOG_WEIGHT = -70.0  # of a listed sum; all that are dropped weigh less than `DROPPED`
DROPPED = 1e-24
HEAVY_SHARE = 0.01  # a lighter atom is not worth a place in the list
# Budgets of time: sums of heavy claims alone, and those sums with light claims beside them.
MOST_SUMS, MOST_TERMS = 2_000_000, 60_000


class Sums(NamedTuple):
    """The sums of heavy claims: one entry for each choice of how many there are of each size."""

    sizes: Array
    counts: Array  # of claims in all
    log_terms: Array  # the sum over the sizes of log(mean^count / count!)

    def log_weights(self, aggregate: AggregateClaims, mean: float, light: int = 0) -> Array:
        """Return each sum's log probability beside `light` light claims, less their own factor.

        `mean` is the expected number of heavy and light claims together.
        """
        moments = aggregate.log_rate_moments(mean, int(self.counts.max()) + light)
        return self.log_terms + moments[self.counts + light]

    def likely(self, aggregate: AggregateClaims, mean: float) -> "Sums":
        """Return the sums whose log probability is above `LEAST_LOG_WEIGHT`."""
        kept = self.log_weights(aggregate, mean) > LEAST_LOG_WEIGHT
        return Sums(*(each[kept] for each in self))


def _multiples(aggregate: AggregateClaims, size: float, mean: float) -> Sums | None:
    """Return the likely sums of claims of one size, `mean` of them expected; None if too many."""
    spread = 1 + mean * aggregate.rate_cv**2  # the count's variance over its mean
    most = mean - LEAST_LOG_WEIGHT * spread + math.sqrt(-2 * LEAST_LOG_WEIGHT * mean * spread)
    if most > MOST_SUMS:
        return None
    counts = np.arange(int(most))
    log_terms = counts * math.log(mean) - special.gammaln(counts + 1)
    return Sums(counts * size, counts, log_terms).likely(aggregate, mean)


def _heavy_sums(aggregate: AggregateClaims, candidates: Atoms, budget: int) -> tuple[Atoms, Sums]:
    """Return as many of the candidate atoms, in order, as the budget allows, and their sums."""
    sums, taken = Sums(np.zeros(1), np.zeros(1, dtype=int), np.zeros(1)), 0
    for size, share in zip(*candidates, strict=True):
        more = _multiples(aggregate, size, aggregate.claims * share)
        if more is None or len(more.sizes) * len(sums.sizes) > budget:
            break
        taken += 1
        sums = Sums(*(np.add.outer(a, b).ravel() for a, b in zip(sums, more, strict=True)))
        sums = sums.likely(aggregate, aggregate.claims * candidates.shares[:taken].sum())
    return Atoms(candidates.sizes[:taken], candidates.shares[:taken]), sums


@dataclass(frozen=True)
class FewClaims:
    """The listed outcomes: any number of heavy claims, with at most `most_light` light ones."""

    aggregate: AggregateClaims
    heavy: Atoms
    sums: Sums
    light_share: float  # 0 if the heavy atoms are the whole law
    most_light: int

    def _weights(self, light: int) -> Array:
        aggregate = self.aggregate
        mean = aggregate.claims * (self.heavy.shares.sum() + self.light_share)
        factor = aggregate.claims**light / math.factorial(light)
        return factor * np.exp(self.sums.log_weights(aggregate, mean, light))

    @property
    def atoms(self) -> Atoms:
        """The atoms of Z that come from heavy claims alone, in no order."""
        return Atoms(self.sums.sizes, self._weights(0))

    @property
    def rounding(self) -> float:
        """The weights' relative error. Each is the exponential of a difference of large terms."""
        most = int(self.sums.counts.max())
        return 4 * EPSILON * (4 + most * math.log(most + 2))

    def _light_tail(self, x: Array) -> Array:
        """Return the probability that a claim is light and above x."""
        tail = np.full(x.shape, self.light_share)
        positive = x[x > 0]
        heavy_above = (positive[:, None] < self.heavy.sizes) @ self.heavy.shares
        tail[x > 0] = np.maximum(self.aggregate.claim_tail(positive) - heavy_above, 0)
        return tail

    def tail(self, x: Array) -> Array:
        """Return the probability that the outcome is a listed one and Z exceeds x."""
        sizes = self.sums.sizes
        order = np.argsort(sizes)
        above = np.append(np.cumsum(self._weights(0)[order][::-1])[::-1], 0.0)
        tail = above[np.searchsorted(sizes[order], x + self.aggregate.slack, side="right")]
        if self.most_light == 0:
            return tail
        weights = self._weights(1)
        if self.most_light == 2:  # the first of two light claims joins the list
            atoms = self.aggregate.law.atoms
            light = (atoms.sizes > 0) & ~np.isin(atoms.sizes, self.heavy.sizes)
            weights = np.append(weights, np.outer(self._weights(2), atoms.shares[light]))
            sizes = np.append(sizes, np.add.outer(sizes, atoms.sizes[light]))
        return tail + np.array([weights @ self._light_tail(level - sizes) for level in x])

    def pgf(self, w: Array, w_heavy: Array, log_shift: Array) -> Array:
        """Return the generating function of the listed outcomes, times exp(`log_shift`).

        `w` is the exponent of `AggregateClaims.log_pgf`, and `w_heavy` its part from heavy claims.
        """
        aggregate, light_mean = self.aggregate, self.aggregate.claims * self.light_share
        without_light, variance = w_heavy - light_mean, aggregate.rate_cv**2
        light = (w - without_light) / (1 - variance * without_light)
        terms = 1 + light
        if self.most_light == 2:
            terms = terms + (1 + variance) * light**2 / 2
        return np.exp(aggregate.log_pgf(without_light) + log_shift) * terms


@lru_cache(maxsize=8)
def few_claims(aggregate: AggregateClaims) -> FewClaims | None:
    """Return the outcomes to list; None if the law is smooth, or they are too rare to matter."""
    law = aggregate.law
    if not len(law.breaks):
        return None
    sizes, shares = NO_ATOMS if aggregate.growth else law.atoms
    order = np.argsort(-shares, kind="stable")
    order = order[(sizes[order] > 0) & ((shares[order] >= HEAVY_SHARE) | (not law.is_discrete))]
    candidates = Atoms(sizes[order], shares[order])
    if law.is_discrete and len(order) == len(law.breaks):
        heavy, sums = _heavy_sums(aggregate, candidates, MOST_SUMS)
        if len(heavy.sizes) == len(order):
            return FewClaims(aggregate, heavy, sums, light_share=0.0, most_light=0)
    many_atoms = law.is_discrete and not aggregate.growth and len(law.breaks) <= MOST_TERMS
    budget = MOST_TERMS // len(law.breaks) if many_atoms else MOST_TERMS
    heavy, sums = _heavy_sums(aggregate, candidates, budget)
    light_share = float(law.tail(0.0)) - heavy.shares.sum()
    if aggregate.log_pgf(np.array(-aggregate.claims * light_share)) < -NEGLECTED:
        return None
    return FewClaims(aggregate, heavy, sums, light_share, most_light=2 if many_atoms else 1)
