"""`factor` P(Y_1 + ... + Y_N > u), which is what both the surplus and the sum model ask."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinkernels.compiled import sums
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, sampler
from ruinkernels.sampling.tally import Tally, tally_values

PLAIN: sums.Proposal = (sums.PLAIN, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class RandomSum:
    """N is `fixed`, or where that is 0 geometric from 1 on, with P(N > n) = `load`^n."""

    terms: Law
    u: Array
    load: float = 1.0
    fixed: int = 0

    @property
    def mean_count(self) -> float:
        return self.fixed or 1 / (1 - self.load)

    @property
    def spare_share(self) -> float:
        """How often a term may come from another law while four moments stay finite."""
        return 1 / (self.fixed + 1) if self.fixed else 1 - self.load**0.25

    def counts(self, batch: Batch) -> Array:
        if self.fixed:
            return np.full(batch.size, self.fixed)
        return sums.geometric_counts(batch.uniforms(self.terms.key, "count"), self.load)

    def stretched_counts(self, batch: Batch) -> tuple[Array, Array]:
        """Counts of which one in ten is three times as large, and their likelihood ratios."""
        if self.fixed:
            return self.counts(batch), np.ones(batch.size)
        return sums.mixed_counts(batch.uniforms(self.terms.key, "count"), self.load, 0.1, 3.0)

    def draw(
        self,
        batch: Batch,
        counts: Array,
        proposal: sums.Proposal = PLAIN,
        drop_largest: bool = False,
        purpose: str = "",
    ) -> Array:
        key = batch.key(self.terms.key, purpose)
        return sums.draw_sums(key, batch.first, counts, sampler(self.terms), proposal, drop_largest)

    def tail(self, u: float, total: Array, least: Array) -> Array:
        """P(Y > max(u - total, least)), for `least` >= 0."""
        return sums.tail_beyond(hazard_table(self.terms), u, total, least)

    def tail_at(self, levels: Array) -> Array:
        return self.tail(0.0, -levels, np.zeros(len(levels)))

    def tie_chance(self, drawn: Array) -> Array | float:
        """That one more term equals the largest drawn, and wins the draw among its equals."""
        if not self.terms.has_atoms:
            return 0.0
        (values, shares), largest = self.terms.atoms, drawn[sums.LARGEST]
        place = np.minimum(np.searchsorted(values, largest), len(values) - 1)
        return np.where(values[place] == largest, shares[place], 0.0) / (drawn[sums.TIES] + 1)

    def last_is_largest(self, drawn: Array, weights: Array) -> Iterator[Array]:
        """For each u, `weights` times the chance that one more term is the largest and passes u."""
        total, largest = drawn[sums.TOTAL], drawn[sums.LARGEST]
        tie, weights = self.tie_chance(drawn), self.load * weights
        for u in self.u:
            chance = self.tail(u, total, largest)
            if self.terms.has_atoms:
                chance += tie * (total + largest > u)
            chance *= weights
            yield chance

    def tally(self, rows: Any, batch: Batch, ceiling: Any = None) -> Tally:
        """`rows` holds the replications for each u."""
        tail = self.tail_at(self.u)
        if self.fixed:
            largest_alone = -np.expm1(self.fixed * np.log1p(-tail))
        else:
            largest_alone = self.load * tail / (1 - self.load + self.load * tail)
        ceiling = self.load if ceiling is None else ceiling
        return tally_values(rows, batch.size, floor=largest_alone * (1 - 1e-8), ceiling=ceiling)

    def kroese_ceiling(self) -> Array:
        """N P(Y > u / N) bounds a replication; an N past the one that is exceeded once in a
        million counts by how much rarer it is."""
        if self.terms.light_tailed and not self.fixed:
            return np.full(self.u.shape, self.load)
        count = self.fixed or 1 + math.log(1e-6) / math.log(self.load)
        counts = count * 2.0 ** np.arange(0, 0.1 if self.fixed else 8, 0.25)
        tails = self.tail_at((self.u[:, None] / counts).ravel()).reshape(-1, len(counts))
        return self.load * (tails * counts * self.load ** (counts - count)).max(axis=1)
