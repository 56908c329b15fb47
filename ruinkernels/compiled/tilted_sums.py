"""Terms from a law whose strata are reweighted; `sampling.strata` builds the tables.

One uniform draw picks a stratum by its tilted chance. A second picks a term from the law itself,
given that it lies in that stratum.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.streams import next_uniform, seeded
from ruinkernels.floats import Array


class StrataArrays(NamedTuple):
    """The fields of `Strata`, in a form that a kernel takes."""

    starts: Array
    shares: Array
    sizes: Array


class SearchTables(NamedTuple):
    """The tables from which a stratum is picked. Both have a row for each tilt."""

    cumulative: Array  # the strata's cumulative chances, ending in 1
    guide: Array  # for each of some equal parts of (0, 1), the first stratum that it can pick


class TiltedSums(NamedTuple):
    """The summary of each replication's terms. The likelihood ratio needs the last two fields."""

    total: Array
    largest: Array  # 0 if there are no terms
    ties: Array  # how many terms equal the largest
    nominal: Array  # the total of their strata's sizes
    highest: Array  # the highest of their strata


@inline
def pick(cumulative: Array, guide: Array, draw: float) -> int:
    """Return the first index at which `cumulative` exceeds a uniform draw."""
    place = guide[int(draw * len(guide))]
    while cumulative[place] <= draw:
        place += 1
    return place


@inline
def draw_in_stratum(quantiles: Table, start: float, share: float, draw: float) -> float:
    """Turn a uniform draw into a term of the stratum that holds `share` of the tail at `start`."""
    return look_up(quantiles, start - math.log1p(-share * draw))


@kernel
def draw_tilted_sums(
    key: Array,
    first: int,
    counts: Array,
    rows: Array,
    quantiles: Table,
    strata: StrataArrays,
    search: SearchTables,
) -> TiltedSums:
    """Draw sums of `counts[i]` terms each, whose strata follow row `rows[i]` of `search`."""
    starts, shares, sizes = strata
    size = len(counts)
    out = TiltedSums(
        total=np.zeros(size),
        largest=np.zeros(size),
        ties=np.zeros(size),
        nominal=np.zeros(size),
        highest=np.zeros(size, dtype=np.int64),
    )
    state = seeded(key, first)  # lane 0 picks the strata, and lane 1 the terms in them
    for i in range(size):
        cumulative, guide = search.cumulative[rows[i]], search.guide[rows[i]]
        total = largest = ties = nominal = 0.0
        highest = 0
        for _ in range(counts[i]):
            j = pick(cumulative, guide, next_uniform(state, 0))
            term = draw_in_stratum(quantiles, starts[j], shares[j], next_uniform(state, 1))
            ties = 1.0 if term > largest else ties + (term == largest)
            total += term
            largest = max(largest, term)
            nominal += sizes[j]
            highest = max(highest, j)
        out.total[i] = total
        out.largest[i] = largest
        out.ties[i] = ties
        out.nominal[i] = nominal
        out.highest[i] = highest
    return out
