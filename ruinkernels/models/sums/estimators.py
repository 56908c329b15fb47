"""Estimators for the sum model. All but `tilting` are shared with the surplus model."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.tilted_sums import SearchTables, draw_tilted_sums
from ruinkernels.floats import EPSILON
from ruinkernels.laws import Law
from ruinkernels.models.sums.approximations import LIGHT_TAIL
from ruinkernels.models.sums.model import SUM, Sum
from ruinkernels.numerics.bisection import bisect, geometric_mean
from ruinkernels.random_sums.estimators import add_estimators, count_hits
from ruinkernels.random_sums.problem import RandomSum
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.pilot import run_chosen
from ruinkernels.sampling.strata import Strata, search_tables
from ruinkernels.sampling.tally import Tally

# The bracket of a tilt, times a typical claim: from almost no tilt, to one that leaves a bounded
# law little but its top. The bisections narrow it to a relative 3e-14.
LEAST_TILT, MOST_TILT = 1e-9, 1e6
BISECTIONS = 50
CEILING_MARGIN = 3  # times Chernoff's bound, which nominal sizes let a value exceed; not derived
# Up to this tail index the mean is infinite, or so much of it comes from rare claims that it says
# little about where a sum usually lies. The figure is not derived.
WILD_TAIL_INDEX = 1.5


def _as_random_sum(s: Sum) -> RandomSum:
    s = s.in_whole_numbers or s
    if s.law.has_atoms and not s.law.is_discrete:
        # Three claims at a cap of 0.1 do not exceed 0.3, but their rounded sum does.
        return RandomSum(s.law, s.u * (1 + (s.n + 2) * EPSILON), fixed=s.n)
    return RandomSum(s.law, s.u, fixed=s.n)


add_estimators(SUM, _as_random_sum)


@SUM.method("estimator", inner=("u",), cost=lambda s: 3e-8 + 4e-9 * s.n)
def crude(s: Sum, batch: Batch) -> Tally:
    """The share of simulated sums above u."""
    return count_hits(_as_random_sum(s), batch)


class _Tilt(NamedTuple):
    strata: Strata
    rate: float
    log_mgf: float
    search: SearchTables


@lru_cache(maxsize=128)
def _tilt_to(law: Law, mean: float) -> _Tilt:
    """Return the tilt that gives the law's strata this mean, or the nearest in the bracket."""
    strata = Strata.of(law)

    def overshoots(rate: float) -> bool:
        return strata.mean_sizes(strata.tilt(np.array([rate]))).item() > mean

    low, high = LEAST_TILT / law.typical, min(MOST_TILT / law.typical, law.mgf_limit)
    rate = bisect(overshoots, low, high, steps=BISECTIONS, midpoint=geometric_mean)
    tilted = strata.tilt(np.array([rate]))
    return _Tilt(strata, rate, tilted.log_mgf.item(), search_tables(tilted.chances))


def _tilting_cost(s: Sum) -> float:
    """Return the seconds for a replication: for each u, an overhead and n tilted claims."""
    return len(s.u) * (5e-8 + 3e-8 * s.n)


@SUM.method("estimator", LIGHT_TAIL, cost=_tilting_cost)
def tilting(s: Sum, batch: Batch) -> Tally:
    """Importance sampling: 1{S > u} exp(n K(t) - t S), with claims tilted to the mean u / n.

    The tilt t acts on the law's strata. So K is the log generating function of their nominal sizes,
    and the S in the exponent is the total of those, which makes the ratio exact.
    """
    total = _as_random_sum(s)
    u, law = total.u.item(), total.terms
    level = u
    if s.in_whole_numbers is not None:
        level += 0.5  # a whole sum must pass u, not just reach it
    within_reach = level < s.n * law.high
    tilt = _tilt_to(law, level / s.n if within_reach else 0.0)
    drawn = draw_tilted_sums(
        batch.key(law.key),
        batch.first,
        counts=total.counts(batch),
        rows=np.zeros(batch.size, dtype=np.int64),
        quantiles=quantile_table(law),
        strata=tilt.strata.arrays,
        search=tilt.search,
    )
    nominal = np.where(drawn.total > u, drawn.nominal, 1e300)  # which gives a miss the value 0
    values = exponentials(nominal, tilt.rate, s.n * tilt.log_mgf)
    bound = math.exp(min(s.n * tilt.log_mgf - tilt.rate * u, 0))
    tally = total.tally([values], batch, ceiling=min(1.0, CEILING_MARGIN * bound))
    tally.hidden = np.array(bound)
    return tally


@SUM.method("estimator", inner=("u",), cost=_tilting_cost)
def simulation(s: Sum, batch: Batch) -> Tally:
    """The estimator that suits each cell; the cube's `estimator` says which."""
    if s.n == 1:
        names = ["conditional"] * len(s.u)  # which has no variance there
    else:
        usual_claim = s.law.m1 if s.law.tail_index > WILD_TAIL_INDEX else s.law.low
        for_rare = "tilting" if s.law.light_tailed else "truncated_tilting"
        names = np.where(s.u <= s.n * usual_claim, "crude", for_rare).tolist()
    return run_chosen(SUM, names, s.at, s.u, batch)
