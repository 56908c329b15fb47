"""The estimator that tilts each period's aggregate claims, for discrete monitoring to a horizon.

Let Z be a period's discounted claims, q its premium, v its discount, and K the log generating
function of Z - q. Period k, from 0, is drawn under the tilt r v^k. If ruin comes after m periods,
with the discounted loss W > u, its likelihood ratio is

    exp(K(r) + ... + K(r v^(m-1)) - r W).

r makes the worst of these, over m, as small as it can be. Z is tilted by its strata, whose nominal
sizes are capped where ruin is certain, so any tail has a generating function.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short

from ruinkernels.aggregate.quantiles import Draws, may_be_tabulated, tabulated
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.surplus.estimators.crude.by_period import periods_of
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import read_table
from ruinkernels.sampling.strata import Strata
from ruinkernels.sampling.tally import Tally, tally_unmet, tally_values

MOST_PERIODS = 400  # a budget of time: each is a pass over the batch
LEAST_TILT, MOST_TILT = 1e-4, 300.0  # times the range of the nominal sizes
CEILING_MARGIN = 20  # times the bound, since a draw differs from its nominal size. Not derived.


class _Plan(NamedTuple):
    """The tilted law of each period's aggregate claims. Arrays are by period, from 0."""

    draws: Draws
    strata: Strata
    income: float
    discounts: Array
    log_ratios: Array  # by period and stratum, as is `cumulative`
    cumulative: Array
    bound: float


def _has_few_periods(s: Surplus) -> bool:
    periods = periods_of(s)
    return bool(periods and periods.number <= MOST_PERIODS and may_be_tabulated(periods.aggregate))


def period_table(s: Surplus) -> Draws | None:
    """Build the quantile table of a period's claims. Return None if it is not accurate."""
    periods = periods_of(s)
    return tabulated(periods.aggregate) if periods else None


@lru_cache(maxsize=64)
def _plan(s: Surplus) -> _Plan:
    periods, draws = periods_of(s), period_table(s)
    assert periods is not None and draws is not None  # the method's need
    (aggregate, length, count), u = periods, s.u.item()
    income, discounts = s.income_by(length), np.exp(-aggregate.growth * np.arange(count))
    strata = Strata.of_table(draws.quantiles, draws.deepest, cap=u + income * discounts.sum())
    least, spread = strata.sizes[0], max(float(np.ptp(strata.sizes)), s.law.typical)
    strata = Strata(strata.starts, strata.shares, strata.sizes - least)

    def log_bound(log_tilt: float) -> float:
        tilts = math.exp(log_tilt) / spread * discounts
        steps = strata.tilt(tilts).log_mgf + tilts * (least - income)
        return float(np.cumsum(steps).max() - tilts[0] * u)

    limits = math.log(LEAST_TILT), math.log(MOST_TILT)
    best = scipy.optimize.minimize_scalar(log_bound, bounds=limits, method="bounded")
    chances = strata.tilt(math.exp(best.x) / spread * discounts).chances
    log_ratios = strata.log_masses - np.log(chances)
    bound = min(CEILING_MARGIN * math.exp(min(best.fun, 0)), 1)
    return _Plan(draws, strata, income, discounts, log_ratios, np.cumsum(chances, axis=1), bound)


def _cost(s: Surplus) -> float:
    periods = periods_of(s)
    return 1e-7 * (1 + min(periods.number, MOST_PERIODS) if periods else 1)


# The quick test, for a dry run. Only building the table shows whether it is accurate enough.
FEW_PERIODS = Need(
    f"up to {MOST_PERIODS} monitoring times (one, with `rate_cv`) or no net premium, and "
    "a period's aggregate claims without atoms",
    _has_few_periods,
)


@SURPLUS.method("estimator", FEW_PERIODS, supports=("check_interval", "rate_cv"), cost=_cost)
def period_tilting(s: Surplus, batch: Batch) -> Tally:
    """Tilts the aggregate claims of each monitoring period, drawn at once from a table."""
    if period_table(s) is None:
        return tally_unmet(FEW_PERIODS)
    plan, strata = _plan(s), _plan(s).strata
    values, alive = np.zeros(batch.size), np.arange(batch.size)
    loss, log_ratio = np.zeros((2, batch.size))
    for k, discount in enumerate(plan.discounts):
        which, within = (batch.uniforms(s.law.key, f"{use} {k}")[alive] for use in ("which", "in"))
        stratum = np.searchsorted(plan.cumulative[k, :-1], which, side="right")
        hazards = strata.starts[stratum] - np.log1p(-within * strata.shares[stratum])
        loss += discount * (read_table(plan.draws.quantiles, hazards) - plan.income)
        log_ratio += plan.log_ratios[k, stratum]
        ruined = loss > s.u.item()
        values[alive[ruined]] = np.exp(log_ratio[ruined])
        alive, loss, log_ratio = alive[~ruined], loss[~ruined], log_ratio[~ruined]
    bias = len(plan.discounts) * math.exp(-plan.draws.deepest)
    return tally_values([values], batch.size, ceiling=plan.bound, hidden=plan.bound, bias=bias)
