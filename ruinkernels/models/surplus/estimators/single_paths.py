"""`crude` for checks, an uncertain rate or no income: one economy and one horizon at a time."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.compiled import checked_paths
from ruinkernels.floats import Array
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators import stopping
from ruinkernels.models.surplus.estimators.stopping import STOPPING_BIAS, safe_level
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.totals.draws import Draws, may_be_tabulated, tabulated
from ruinkernels.models.surplus.totals.total import Total
from ruinkernels.numerics.gamma_scores import gamma_at_score
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.tally import Tally, count_above, tally_hits

FEWEST_TABULATED = 30  # claims a period; fewer are drawn in less time than a table takes to build
LEAST_FACTOR = 1e-100  # of the rate, which a wait divides by
MOST_SCORE = 9.0  # beyond that of any uniform draw
TIE_SLACK = 1e-7  # in typical claims: a loss this near to u equals it, but for a path's rounding
SETTLING = 25.0  # `delta` times the time in which a loss without income settles


def takes_single_paths(s: Surplus) -> bool:
    """Whether any economy does."""
    return bool(s.check_interval or s.rate_cv or np.any(s.premiums <= 0))


class LikePeriods(NamedTuple):
    total: Total  # of one
    length: float
    number: float


def periods_of(s: Surplus) -> LikePeriods | None:
    """None unless a path is a run of like periods."""
    length, count = s.last_checks.item(), 1.0
    if s.check_interval and (s.premium > 0 or math.isinf(length)):
        length, count = s.check_interval, s.checks_by(s.horizon)
    elif s.premium > 0:
        return None
    if s.volatility or (s.rate_cv and count > 1) or not length * count > 0 or math.isinf(length):
        return None
    total = Total(s.law, s.claim_rate * length, s.delta * length, s.rate_cv)
    return LikePeriods(total, length, count)


def _claims_a_step(s: Surplus) -> float:
    """How many claims one draw stands for, if a table can be had."""
    periods = periods_of(s)
    if periods and periods.total.claims >= FEWEST_TABULATED and may_be_tabulated(periods.total):
        return periods.total.claims
    return 1.0


@lru_cache(maxsize=256)
def _safe_with_interest(s: Surplus, factor: float) -> float:
    """For the rate `factor` times its mean. Without income: what the loss can still rise by."""
    known = s.with_rate(max(factor, LEAST_FACTOR))
    if s.premium > 0:
        return safe_level(known)
    return safe_level(replace(known, prices=np.zeros(1))) - s.premium / s.delta


def safe_levels(s: Surplus, scores: Array, factors: Array, step: float) -> tuple[Array, float]:
    """For each path, where it may stop; infinite if it is surely ruined. And the bias of that."""
    economy = s.at(math.inf, 0.0)
    if math.isfinite(s.horizon):
        return np.zeros(len(scores)), 0.0
    if s.delta == 0:
        level, bias = stopping.level_without_interest(economy, step)
        return np.where(factors < 1 + s.rho, level, np.inf), bias
    above, which = np.unique(np.ceil(scores), return_inverse=True)
    levels = [_safe_with_interest(economy, f) for f in gamma_at_score(s.rate_cv, above).tolist()]
    return np.array(levels)[which], STOPPING_BIAS


def endless_claims(s: Surplus, step: float) -> float:
    """About how many claims a path without a horizon lasts for, at `step` claims a draw."""
    if s.ruin_is_certain:
        return 0.0
    if s.delta > 0:
        return s.claim_rate * SETTLING / s.delta / (1 if s.premium <= 0 else 5)
    loading = max(s.rho, s.rate_cv)
    if loading <= 0:  # the surplus stands still
        return 1.0
    if not (s.check_interval or s.waits):
        return 1 / loading
    claims = stopping.highest_level_without_interest(s, step) / (loading * s.law.m1)
    if s.law.light_tailed:
        spread = s.step_variance / s.law.m1**2
        claims = min(claims, stopping.DIFFUSION_FALL * spread * (1 + loading) / loading**2)
    return claims


def _by_period(s: Surplus, batch: Batch, draws: Draws) -> tuple[Array, float]:
    periods = periods_of(s)
    assert periods is not None
    total, length, count = periods
    safe, bias = safe_levels(s, np.zeros(1), np.ones(1), total.claims)
    peaks = checked_paths.peaks_by_period(
        batch.key(s.law.key, "period"),
        batch.first,
        batch.size,
        draws.quantiles,
        income=s.income_by(length),
        factor=math.exp(-total.growth),
        periods=count,
        u_max=s.u.max(),
        safe=safe.item(),
    )
    if math.isinf(count):
        count = endless_claims(s, total.claims) / total.claims
    return peaks, bias + count * math.exp(-draws.deepest)


def drawn_rates(s: Surplus, batch: Batch) -> tuple[Array, Array]:
    """For each path, the normal score of its claim rate, and that rate over the mean one."""
    scores = np.zeros(batch.size)
    if s.rate_cv:
        scores = np.clip(special.ndtri(batch.uniforms(s.law.key, "rate")), -MOST_SCORE, MOST_SCORE)
    return scores, np.maximum(gamma_at_score(s.rate_cv, scores), LEAST_FACTOR)


def tie_slack(s: Surplus) -> float:
    return TIE_SLACK * s.law.typical if s.law.has_atoms or s.premium < 0 else 0.0


def _by_claim(s: Surplus, batch: Batch, step_variance: float) -> tuple[Array, float]:
    scores, factors = drawn_rates(s, batch)
    key, rate = batch.key(s.law.key, "single path"), s.claim_rate
    if math.isinf(s.horizon) and s.delta == 0 and not s.check_interval:
        heights = quantile_table(ladder_law(s.law))
        loads = factors / (1 + s.rho)
        return checked_paths.ladder_peaks(key, batch.first, loads, heights, s.u.max()), 0.0
    economy = checked_paths.Economy(
        premium=s.scaled.premium,
        growth=s.scaled.growth,
        volatility=s.volatility / math.sqrt(rate),
        longest_step=stopping.longest_step(s, step_variance) if s.volatility else math.inf,
        interval=s.check_interval * rate,
    )
    safe, bias = safe_levels(s, scores, factors, 1.0)
    slack = tie_slack(s)
    end, u_max = s.last_checks.item() * rate, s.u.max() + slack
    claims = quantile_table(s.law)
    peaks = checked_paths.peaks_by_claim(
        key, batch.first, factors, claims, economy, end, u_max, safe
    )
    return peaks - slack, bias


def tally_single_paths(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """Along u."""
    if math.isinf(s.horizon) and s.ruin_is_certain:
        return tally_hits(np.full(s.u.shape, batch.size), batch.size)
    periods = periods_of(s)
    draws = tabulated(periods.total) if periods and _claims_a_step(s) > 1 else None
    peaks, bias = _by_period(s, batch, draws) if draws else _by_claim(s, batch, step_variance)
    return tally_hits(count_above(peaks, s.u), batch.size, bias=bias)


def single_path_cost(s: Surplus) -> float:
    """Seconds for a replication: its overhead, its rate, and its draws."""
    step, claims = _claims_a_step(s), s.claim_rate * s.last_checks.item()
    if math.isinf(claims):
        claims = endless_claims(s, step)
    draw = 3e-8 + 7e-8 * s.volatility**2 / (stopping.STEP_VARIANCE * s.claim_rate)
    return 5e-8 + (1e-6 if s.rate_cv and step == 1 else 0) + draw * claims / step
