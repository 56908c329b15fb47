"""Tilting any law exactly: cut it into strata, reweight those, and leave their insides alone.

Stratum j has the chance p_j and the nominal size x_j. Under the tilt r it is drawn with the chance

    p_j exp(r x_j) / M(r),    where M(r) = sum_j p_j exp(r x_j).

The likelihood ratio of a draw is then M(r) exp(-r x_j), with no integral to approximate. So the
choice of strata sways only the variance. They are ranges of the cumulative hazard, not of the size,
which lets one set suit every law, with or without atoms.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.lookup import Table
from ruinkernels.compiled.tilted_sums import SearchTables, StrataArrays
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.numerics.legendre import gauss
from ruinkernels.sampling.law_tables import hazard, quantiles, read_table

MOST_OWN_STRATA = 2000  # up to so many atoms each have a stratum in `strata_by_means`
GUIDE = 512  # entries of a guide table: more shorten the search, but take more of the cache
LAST_START = 900  # a hazard well beyond 745, where a tail underflows
MOST_BREAKS = 500  # a budget of time: only a law's largest atoms and kinks start strata
LEAST_LOG_CHANCE = -690  # keeps a chance a normal float
# Narrower strata follow a true exponential tilt more closely, and take longer to reweight.
_HAZARDS = np.concatenate(
    [
        [0],
        np.geomspace(1e-7, 0.02, 20),  # the smallest claims
        np.expm1(np.arange(0.04, 2.6, 0.02)),  # the body, in widths from 0.02 to 0.26
        np.arange(13, LAST_START, 0.5),  # the far tail
    ]
)


class Tilted(NamedTuple):
    """Strata under several tilts."""

    log_mgf: Array  # log M(r), for each tilt
    chances: Array  # by tilt and stratum


@dataclass(frozen=True)
class Strata:
    """A law cut into ranges of its cumulative hazard. Each array is by stratum."""

    starts: Array  # the cumulative hazard at which each begins
    shares: Array  # its part of the tail from there
    sizes: Array  # its median, which serves as its nominal size

    @classmethod
    def of(cls, law: Law, cuts: Array | None = None) -> "Strata":
        """Cut a law into narrow strata, and also at `cuts`, but not past the last of those."""
        starts = np.append(_HAZARDS, hazard(law, law.breaks[-MOST_BREAKS:]))
        if cuts is not None:
            starts = np.append(starts[starts < hazard(law, cuts[-1:])], hazard(law, cuts))
        starts = np.unique(np.append(starts[starts < LAST_START], 0.0))
        # One stratum holds all that is at the top of a bounded law, within the tables' error.
        at_top = np.searchsorted(quantiles(law, starts), law.high * (1 - 1e-9))
        starts = starts[: at_top + 1]
        shares = np.append(-np.expm1(-np.diff(starts)), 1.0)
        return cls(starts, shares, sizes=quantiles(law, starts - np.log1p(-shares / 2)))

    @classmethod
    def of_table(cls, table: Table, deepest: float, cap: float) -> "Strata":
        """Cut a law into strata, from a table of quantiles that ends at the hazard `deepest`.

        The last stratum holds all from just below the size `cap`, and no nominal size exceeds that.
        """
        starts = _HAZARDS[deepest > _HAZARDS]
        starts = starts[: max(np.count_nonzero(read_table(table, starts) <= cap), 1)]
        shares = np.append(-np.expm1(-np.diff(starts)), 1.0)
        medians = read_table(table, starts - np.log1p(-shares / 2))
        return cls(starts, shares, sizes=np.minimum(medians, cap))

    @property
    def log_masses(self) -> Array:
        return np.log(self.shares) - self.starts

    @property
    def arrays(self) -> StrataArrays:
        return StrataArrays(self.starts, self.shares, self.sizes)

    def tilt(self, rates: Array, last: Array | int | None = None) -> Tilted:
        """Reweight the strata by each tilt in `rates`. With `last`, those past it are cut off."""
        logs = self.log_masses + rates[:, None] * self.sizes
        if last is not None:
            cut_off = np.arange(len(self.sizes)) > np.broadcast_to(last, rates.shape)[:, None]
            logs[cut_off] = -np.inf
        peaks = logs.max(axis=1, keepdims=True)
        masses = np.exp(np.maximum(logs - peaks, LEAST_LOG_CHANCE))
        totals = masses.sum(axis=1, keepdims=True)
        return Tilted((peaks + np.log(totals))[:, 0], masses / totals)

    def mean_sizes(self, tilted: Tilted) -> Array:
        """Return the mean nominal size under each tilt, M'(r) / M(r)."""
        return (tilted.chances * self.sizes).sum(axis=1)


@lru_cache(maxsize=32)
def strata_by_means(law: Law) -> Strata:
    """Return strata whose nominal sizes are their means, which preserves a small loading."""
    sizes, _ = law.atoms
    if law.is_discrete and len(sizes) <= MOST_OWN_STRATA:
        starts = np.append(0.0, hazard(law, sizes[:-1]))
        return Strata(starts, np.append(-np.expm1(-np.diff(starts)), 1.0), sizes)
    strata, (nodes, weights) = Strata.of(law), gauss(4)
    hazards = strata.starts[:, None] - np.log1p(-strata.shares[:, None] * nodes)
    return replace(strata, sizes=quantiles(law, hazards) @ weights)


def search_tables(chances: Array) -> SearchTables:
    """Return each row's cumulative chances, and a guide table of where to start a search."""
    cumulative = np.cumsum(chances, axis=1)
    cumulative /= cumulative[:, -1:]
    marks = np.arange(GUIDE) / GUIDE
    guide = np.array([np.searchsorted(row, marks, side="right") for row in cumulative])
    return SearchTables(cumulative, guide)
