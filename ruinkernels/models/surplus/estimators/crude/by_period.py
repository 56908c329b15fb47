"""`crude` for discrete monitoring, an uncertain claim rate or a net premium of 0 or less."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.aggregate.claims import AggregateClaims
from ruinkernels.aggregate.quantiles import Draws, may_be_tabulated, tabulated
from ruinkernels.compiled import checked_paths
from ruinkernels.floats import Array
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators.crude import stopping
from ruinkernels.models.surplus.estimators.crude.stopping import safe_level
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.gamma_scores import gamma_at_score
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.tally import Tally, tally_hits, tally_peaks

FEWEST_TABULATED = 30  # claims a period; fewer are drawn in less time than a table takes to build
LEAST_FACTOR = 1e-100  # of the rate, by which an inter-arrival time is divided
MOST_SCORE = 9.0  # a normal score beyond that of any uniform draw
TIE_SLACK = 1e-7  # in typical claims: a loss this near to u equals it, but for a path's rounding
SETTLING = 25.0  # `delta` times the time in which a loss without income settles


def needs_single_paths(s: Surplus) -> bool:
    """Return whether any price needs paths that are drawn one at a time."""
    return bool(s.check_interval or s.rate_cv or np.any(s.premiums <= 0))


class IidPeriods(NamedTuple):
    """A path as a run of independent periods with the same law."""

    aggregate: AggregateClaims  # of one period
    length: float
    number: float


def periods_of(s: Surplus) -> IidPeriods | None:
    """Return the path's periods, or None unless they are independent and alike."""
    length, count = s.last_checks.item(), 1.0
    if s.check_interval and (s.premium > 0 or math.isinf(length)):
        length, count = s.check_interval, s.checks_by(s.horizon)
    elif s.premium > 0:
        return None
    if s.volatility or (s.rate_cv and count > 1) or not length * count > 0 or math.isinf(length):
        return None
    aggregate = AggregateClaims(s.law, s.claim_rate * length, s.delta * length, s.rate_cv)
    return IidPeriods(aggregate, length, count)


def _claims_a_step(s: Surplus) -> float:
    """Return how many claims one draw stands for: a period's if they may be tabulated, else 1."""
    periods = periods_of(s)
    if not periods or periods.aggregate.claims < FEWEST_TABULATED:
        return 1.0
    return periods.aggregate.claims if may_be_tabulated(periods.aggregate) else 1.0


@lru_cache(maxsize=256)
def _safe_with_interest(s: Surplus, factor: float) -> float:
    """Return a safe level at `factor` times the mean rate; without income, the loss to come."""
    known = s.with_rate(max(factor, LEAST_FACTOR))
    if s.premium > 0:
        return safe_level(known)
    return safe_level(replace(known, prices=np.zeros(1))) - s.premium / s.delta


def safe_levels(s: Surplus, scores: Array, factors: Array, step: float) -> tuple[Array, float]:
    """Return the surplus at which each path may stop (inf if ruin is certain), and the bias."""
    ultimate = s.at(math.inf, 0.0)
    if math.isfinite(s.horizon):
        return np.zeros(len(scores)), 0.0
    if s.delta == 0:
        level, bias = stopping.level_without_interest(ultimate, step)
        return np.where(factors < 1 + s.rho, level, np.inf), bias
    above, which = np.unique(np.ceil(scores), return_inverse=True)
    levels = [_safe_with_interest(ultimate, f) for f in gamma_at_score(s.rate_cv, above).tolist()]
    return np.array(levels)[which], stopping.bias_of_safe_level(s)


def claims_until_stopped(s: Surplus, step: float) -> float:
    """Estimate the claims of a path with an infinite horizon, at `step` claims a draw."""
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


def _by_period(s: Surplus, batch: Batch, draws: Draws) -> Tally:
    """Tally the ruined paths from one draw a period."""
    periods = periods_of(s)
    assert periods is not None
    aggregate, length, count = periods
    safe, bias = safe_levels(s, np.zeros(1), np.ones(1), aggregate.claims)
    peaks = checked_paths.peaks_by_period(
        batch.key(s.law.key, "period"),
        batch.first,
        batch.size,
        draws.quantiles,
        income=s.income_by(length),
        factor=math.exp(-aggregate.growth),
        periods=count,
        u_max=s.u.max(),
        safe=safe.item(),
        most_steps=batch.most_steps(count),
    )
    if math.isinf(count):
        count = claims_until_stopped(s, aggregate.claims) / aggregate.claims
    return tally_peaks(peaks, s.u, bias + count * math.exp(-draws.deepest))


def drawn_rates(s: Surplus, batch: Batch) -> tuple[Array, Array]:
    """Draw each path's claim rate. Return its normal score, and its ratio to the mean rate."""
    scores = np.zeros(batch.size)
    if s.rate_cv:
        scores = np.clip(special.ndtri(batch.uniforms(s.law.key, "rate")), -MOST_SCORE, MOST_SCORE)
    return scores, np.maximum(gamma_at_score(s.rate_cv, scores), LEAST_FACTOR)


def tie_slack(s: Surplus) -> float:
    """Return the margin by which a loss must exceed u, so that rounding cannot decide a tie."""
    return TIE_SLACK * s.law.typical if s.law.has_atoms or s.premium < 0 else 0.0


def _by_claim(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """Tally the ruined paths from one draw a claim."""
    scores, factors = drawn_rates(s, batch)
    key, most_steps = batch.key(s.law.key, "single path"), batch.most_steps(s.horizon)
    if math.isinf(s.horizon) and s.delta == 0 and not s.check_interval:
        loads, heights = factors / (1 + s.rho), quantile_table(ladder_law(s.law))
        peaks = checked_paths.ladder_peaks(key, batch.first, loads, heights, s.u.max(), most_steps)
        return tally_peaks(peaks, s.u, 0.0)
    safe, bias = safe_levels(s, scores, factors, 1.0)
    levels = s.u + tie_slack(s)
    peaks = checked_paths.peaks_by_claim(
        key,
        batch.first,
        factors,
        quantile_table(s.law),
        motion=stopping.motion_of(s, step_variance),
        interval=s.check_interval * s.claim_rate,
        end=s.last_checks.item() * s.claim_rate,
        u_max=levels.max(),
        safe=safe,
        most_steps=most_steps,
    )
    return tally_peaks(peaks, levels, bias)


def tally(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """Tally the ruined paths at each u."""
    if math.isinf(s.horizon) and s.ruin_is_certain:
        return tally_hits(np.full(s.u.shape, batch.size), batch.size)
    periods = periods_of(s)
    draws = tabulated(periods.aggregate) if periods and _claims_a_step(s) > 1 else None
    return _by_period(s, batch, draws) if draws else _by_claim(s, batch, step_variance)


def cost(s: Surplus) -> float:
    """Estimate the seconds per replication: its overhead, its rate, and its draws."""
    step, claims = _claims_a_step(s), s.claim_rate * s.last_checks.item()
    if math.isinf(claims):
        claims = claims_until_stopped(s, step)
    claims = stopping.claims_until_ruin(s, claims)
    draws = (7e-8 if s.volatility else 3e-8) * stopping.steps_of(s, claims / step)
    return 5e-8 + (1e-6 if s.rate_cv and step == 1 else 0) + draws
