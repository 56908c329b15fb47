"""The estimator that tilts each period's total, for a finite number of checks.

Let Z be a period's discounted claims, q its premium, v its discount, and K the log generating
function of Z - q. Period k, from 0, is drawn under the tilt r v^k. If ruin comes after m periods,
with the discounted loss W > u, its likelihood ratio is

    exp(K(r) + ... + K(r v^(m-1)) - r W).

r makes the worst of these, over m, as small as it can be. Z is tilted by its strata, whose nominal
sizes are capped where a total is sure to ruin; so any tail has a generating function.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short

from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.surplus.estimators.single_paths import periods_of
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.totals.draws import Draws, may_be_tabulated, tabulated
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import read_table
from ruinkernels.sampling.strata import Strata
from ruinkernels.sampling.tally import Tally, tally_values

MOST_PERIODS = 400  # a budget of time: each is a pass over the batch
LEAST_TILT, MOST_TILT = 1e-4, 300.0  # times the range of the nominal sizes; the first is as none
CEILING_MARGIN = 20  # over the bound, since a total differs from its nominal size. Not derived.


class _Plan(NamedTuple):
    """By period, from 0."""

    draws: Draws
    strata: Strata
    income: float
    discounts: Array
    log_ratios: Array  # then by stratum, as is the next
    cumulative: Array
    bound: float


def has_few_periods(s: Surplus) -> bool:
    """The part of the method's need that is quick to test."""
    periods = periods_of(s)
    return bool(periods and periods.number <= MOST_PERIODS and may_be_tabulated(periods.total))


def _draws(s: Surplus) -> Draws | None:
    periods = periods_of(s)
    return tabulated(periods.total) if periods and has_few_periods(s) else None


@lru_cache(maxsize=64)
def _plan(s: Surplus) -> _Plan:
    periods, draws = periods_of(s), _draws(s)
    assert periods is not None and draws is not None  # the method's need
    (total, length, count), u = periods, s.u.item()
    income, discounts = s.income_by(length), np.exp(-total.growth * np.arange(count))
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


@SURPLUS.method(
    "estimator",
    Need(
        f"up to {MOST_PERIODS} checks (one, with `rate_cv`) or no net premium, and a period's "
        "total without atoms",
        lambda s: _draws(s) is not None,
    ),
    supports=("check_interval", "rate_cv"),
    cost=_cost,
)
def period_tilting(s: Surplus, batch: Batch) -> Tally:
    """Tilts the total of each period between checks, drawn at once from a table of its law."""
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
