"""The tail of a random sum, `load` P(Y_1 + ... + Y_N > u), for the surplus and the sum model.

G is the tail of a term Y. Most estimators draw all terms but one, with total T and largest B, and
integrate that one out. It is the largest and takes the sum past u with the chance

    G(max(u - T, B)) + P(Y = B) 1{T + B > u} / (k + 1)

where k of the drawn terms equal B. The second part serves laws with atoms: a tie for the largest is
settled by lot, so that exactly one of the N terms is the largest.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ruinkernels.compiled import sums
from ruinkernels.compiled.sums import Proposal, Sums, WeightedCounts
from ruinkernels.compiled.tilted_sums import TiltedSums
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, sampler
from ruinkernels.sampling.tally import Tally, tally_values

PLAIN = Proposal(sums.PLAIN)
# This share of stretched counts is about `COUNT_STRETCH` times as large. More of either draws long
# sums more often, but takes time, and a weight can reach 1 / (1 - share). Neither is derived.
STRETCHED_COUNTS = 0.1
COUNT_STRETCH = 3.0
RARE_COUNT = 1e-6  # a ceiling allows in full for every count that is exceeded this often
# Multiples of that count which a ceiling also tries, in quarter octaves.
COUNT_MULTIPLES = 2.0 ** np.arange(0, 8, 0.25)
FLOOR_SLACK = 1e-8  # relative; keeps a floor below psi in spite of the tables' error


@dataclass(frozen=True)
class RandomSum:
    """A sum of N terms. N is `fixed`, or if that is 0 geometric, with P(N > n) = `load`^n."""

    terms: Law
    u: Array
    load: float = 1.0
    fixed: int = 0

    @property
    def mean_count(self) -> float:
        return self.fixed or 1 / (1 - self.load)

    @property
    def spare_share(self) -> float:
        """The share of terms that may come from another law while four moments stay finite.

        With this share w, a term's likelihood ratio is at most 1 / (1 - w). The product is then
        below e for a fixed count, and at most load^(-N / 4) for a geometric one.
        """
        return 1 / (self.fixed + 1) if self.fixed else 1 - self.load**0.25

    def counts(self, batch: Batch) -> Array:
        """Draw N for each replication."""
        if self.fixed:
            return np.full(batch.size, self.fixed)
        return sums.geometric_counts(batch.uniforms(self.terms.key, "count"), self.load)

    def stretched_counts(self, batch: Batch) -> WeightedCounts:
        """Draw counts of which a few are stretched, with their likelihood ratios."""
        if self.fixed:
            return WeightedCounts(self.counts(batch), np.ones(batch.size))
        draws = batch.uniforms(self.terms.key, "count")
        return sums.mixed_counts(draws, self.load, STRETCHED_COUNTS, COUNT_STRETCH)

    def draw(
        self,
        batch: Batch,
        counts: Array,
        proposal: Proposal = PLAIN,
        drop_largest: bool = False,
        purpose: str = "",
    ) -> Sums:
        """Draw sums of `counts` terms. Two draws are independent if their `purpose` differs."""
        key = batch.key(self.terms.key, purpose)
        return sums.draw_sums(key, batch.first, counts, sampler(self.terms), proposal, drop_largest)

    def tail(self, u: float, total: Array, least: Array) -> Array:
        """Return P(Y > max(u - total, least)), for `least` >= 0."""
        return sums.tail_beyond(hazard_table(self.terms), u, total, least)

    def tail_at(self, levels: Array) -> Array:
        """Return G at each level, from the same table as the replications."""
        return self.tail(0.0, -levels, np.zeros(len(levels)))

    def tie_chance(self, drawn: Sums | TiltedSums) -> Array | float:
        """Return the chance that one more term equals the largest drawn, and wins the tie."""
        if not self.terms.has_atoms:
            return 0.0
        values, shares = self.terms.atoms
        place = np.minimum(np.searchsorted(values, drawn.largest), len(values) - 1)
        return np.where(values[place] == drawn.largest, shares[place], 0.0) / (drawn.ties + 1)

    def last_is_largest(self, drawn: Sums | TiltedSums, weights: Array) -> Iterator[Array]:
        """Yield, for each u, `load` times `weights` times the chance in the module docstring."""
        total, largest = drawn.total, drawn.largest
        tie = self.tie_chance(drawn)
        weights = self.load * weights
        for u in self.u:
            chance = self.tail(u, total, largest)
            if self.terms.has_atoms:
                chance += tie * (total + largest > u)
            chance *= weights
            yield chance

    def tally(
        self, rows: Iterable[Array], batch: Batch, ceiling: Array | float | None = None
    ) -> Tally:
        """Tally `rows`, the replications of each u. The floor is the chance of a term above u."""
        tail = self.tail_at(self.u)
        if self.fixed:
            largest_alone = -np.expm1(self.fixed * np.log1p(-tail))
        else:
            largest_alone = self.load * tail / (1 - self.load + self.load * tail)
        ceiling = self.load if ceiling is None else ceiling
        floor = largest_alone * (1 - FLOOR_SLACK)
        return tally_values(rows, batch.size, floor=floor, ceiling=ceiling)

    def kroese_ceiling(self) -> Array:
        """Return the ceiling of an Asmussen-Kroese replication, for each u.

        As max(u - T, B) >= u / N, one is at most about `load` N G(u / N). A geometric N has no
        limit, so an N past the rare count is discounted by how much rarer it is.
        """
        if self.terms.light_tailed and not self.fixed:
            return np.full(self.u.shape, self.load)
        if self.fixed:
            count = float(self.fixed)
            counts = np.array([count])
        else:
            count = 1 + math.log(RARE_COUNT) / math.log(self.load)
            counts = count * COUNT_MULTIPLES
        tails = self.tail_at((self.u[:, None] / counts).ravel()).reshape(-1, len(counts))
        return self.load * (tails * counts * self.load ** (counts - count)).max(axis=1)
