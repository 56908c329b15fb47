"""The part of a period's total that no lattice can follow, listed exactly.

A law's atoms and kinks show in the tail of a sum of few claims, and heavy atoms in any sum of them
alone. So call the heaviest atoms *heavy*, and all other claims *light*. The outcomes with any
number of heavy claims and at most `FewClaims.most_light` light ones are taken out of the generating
function, and their tail is added up directly. What is left is smoother by that many orders.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws.atoms import NO_ATOMS, Atoms
from ruinkernels.models.surplus.totals.total import NEGLECTED, Total

LEAST_LOG_WEIGHT = -70.0  # of a listed sum; all that are dropped weigh less than `DROPPED`
DROPPED = 1e-24
HEAVY_SHARE = 0.01  # a lighter atom is not worth a place in the list
# Budgets of time: sums of heavy claims alone, and those sums with light claims beside them.
MOST_SUMS, MOST_TERMS = 2_000_000, 60_000


class Sums(NamedTuple):
    """Each way to choose how many claims there are of every heavy size."""

    sizes: Array
    counts: Array  # of claims in all
    log_terms: Array  # the sum over the sizes of log(mean^count / count!)

    def log_weights(self, total: Total, mean: float, light: int = 0) -> Array:
        """Their chances, but for the light claims' own factor; `mean` claims count in all."""
        moments = total.log_rate_moments(mean, int(self.counts.max()) + light)
        return self.log_terms + moments[self.counts + light]

    def likely(self, total: Total, mean: float) -> "Sums":
        kept = self.log_weights(total, mean) > LEAST_LOG_WEIGHT
        return Sums(*(each[kept] for each in self))


def _multiples(total: Total, size: float, mean: float) -> Sums | None:
    spread = 1 + mean * total.rate_cv**2  # the count's variance over its mean
    most = mean - LEAST_LOG_WEIGHT * spread + math.sqrt(-2 * LEAST_LOG_WEIGHT * mean * spread)
    if most > MOST_SUMS:
        return None
    counts = np.arange(int(most))
    log_terms = counts * math.log(mean) - special.gammaln(counts + 1)
    return Sums(counts * size, counts, log_terms).likely(total, mean)


def _heavy_sums(total: Total, candidates: Atoms, budget: int) -> tuple[Atoms, Sums]:
    """As many of the atoms, in their order, as the budget allows."""
    sums, taken = Sums(np.zeros(1), np.zeros(1, dtype=int), np.zeros(1)), 0
    for size, share in zip(*candidates, strict=True):
        more = _multiples(total, size, total.claims * share)
        if more is None or len(more.sizes) * len(sums.sizes) > budget:
            break
        taken += 1
        sums = Sums(*(np.add.outer(a, b).ravel() for a, b in zip(sums, more, strict=True)))
        sums = sums.likely(total, total.claims * candidates.shares[:taken].sum())
    return Atoms(candidates.sizes[:taken], candidates.shares[:taken]), sums


@dataclass(frozen=True)
class FewClaims:
    total: Total
    heavy: Atoms
    sums: Sums
    light_share: float  # 0 if the heavy atoms are the whole law
    most_light: int

    def _weights(self, light: int) -> Array:
        total = self.total
        mean = total.claims * (self.heavy.shares.sum() + self.light_share)
        factor = total.claims**light / math.factorial(light)
        return factor * np.exp(self.sums.log_weights(total, mean, light))

    @property
    def atoms(self) -> Atoms:
        """The totals without a light claim, in no order."""
        return Atoms(self.sums.sizes, self._weights(0))

    @property
    def rounding(self) -> float:
        """Relative. A weight is the exponential of a difference of large terms."""
        most = int(self.sums.counts.max())
        return 4 * EPSILON * (4 + most * math.log(most + 2))

    def _light_tail(self, x: Array) -> Array:
        """The chance that a claim is light and above x."""
        tail = np.full(x.shape, self.light_share)
        positive = x[x > 0]
        heavy_above = (positive[:, None] < self.heavy.sizes) @ self.heavy.shares
        tail[x > 0] = np.maximum(self.total.claim_tail(positive) - heavy_above, 0)
        return tail

    def tail(self, x: Array) -> Array:
        """The chance of a listed outcome with a total above x."""
        sizes = self.sums.sizes
        order = np.argsort(sizes)
        above = np.append(np.cumsum(self._weights(0)[order][::-1])[::-1], 0.0)
        tail = above[np.searchsorted(sizes[order], x + self.total.slack, side="right")]
        if self.most_light == 0:
            return tail
        weights = self._weights(1)
        if self.most_light == 2:  # the first of two light claims joins the list
            atoms = self.total.law.atoms
            light = (atoms.sizes > 0) & ~np.isin(atoms.sizes, self.heavy.sizes)
            weights = np.append(weights, np.outer(self._weights(2), atoms.shares[light]))
            sizes = np.append(sizes, np.add.outer(sizes, atoms.sizes[light]))
        return tail + np.array([weights @ self._light_tail(level - sizes) for level in x])

    def pgf(self, w: Array, w_heavy: Array, log_shift: Array) -> Array:
        """Of the listed outcomes, times exp(`log_shift`), from the exponents w of `total`."""
        total, light_mean = self.total, self.total.claims * self.light_share
        without_light, variance = w_heavy - light_mean, total.rate_cv**2
        light = (w - without_light) / (1 - variance * without_light)
        terms = 1 + light
        if self.most_light == 2:
            terms = terms + (1 + variance) * light**2 / 2
        return np.exp(total.log_pgf(without_light) + log_shift) * terms


@lru_cache(maxsize=8)
def few_claims(total: Total) -> FewClaims | None:
    """None where the law is smooth, or the outcomes that could be listed are too rare to matter."""
    law = total.law
    if not len(law.breaks):
        return None
    sizes, shares = NO_ATOMS if total.growth else law.atoms
    order = np.argsort(-shares, kind="stable")
    order = order[(sizes[order] > 0) & ((shares[order] >= HEAVY_SHARE) | (not law.is_discrete))]
    candidates = Atoms(sizes[order], shares[order])
    if law.is_discrete and len(order) == len(law.breaks):
        heavy, sums = _heavy_sums(total, candidates, MOST_SUMS)
        if len(heavy.sizes) == len(order):
            return FewClaims(total, heavy, sums, light_share=0.0, most_light=0)
    many_atoms = law.is_discrete and not total.growth and len(law.breaks) <= MOST_TERMS
    budget = MOST_TERMS // len(law.breaks) if many_atoms else MOST_TERMS
    heavy, sums = _heavy_sums(total, candidates, budget)
    light_share = float(law.tail(0.0)) - heavy.shares.sum()
    if total.log_pgf(np.array(-total.claims * light_share)) < -NEGLECTED:
        return None
    return FewClaims(total, heavy, sums, light_share, most_light=2 if many_atoms else 1)
