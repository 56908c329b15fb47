"""`crude` for a Brownian term or a deficit, and for renewal arrivals where something happens
between claims: one economy and one horizon at a time."""

import math

import numpy as np

from ruinkernels.compiled.first_passages import (
    Arrivals,
    Rules,
    passages_by_claim,
    passages_by_ladder,
)
from ruinkernels.floats import Array
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus import ties
from ruinkernels.models.surplus.estimators import single_paths, stopping
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.tally import Tally, tally_hits

# Where ruin is certain but the surplus has no drift, its time has no mean. A path is left
# unfinished after so many claims, and the interval allows for that.
MOST_CLAIMS = 1e6


def takes_passages(s: Surplus) -> bool:
    """Whether any economy does."""
    between_claims = s.check_interval or s.volatility or np.any(s.premiums <= 0)
    return bool(s.perturbation or s.deficit or (s.waits is not None and between_claims))


def _safe_levels(s: Surplus, scores: Array, factors: Array) -> tuple[Array, float]:
    if math.isfinite(s.horizon):
        return np.zeros(len(scores)), 0.0
    if s.ruin_is_certain:
        return np.full(len(scores), np.inf), 0.0
    if s.waits and not s.delta:
        level, bias = stopping.safe_for_renewal(s.any_ruin().always_checked().at(math.inf, 0.0))
        return np.full(len(scores), level), bias
    if s.delta > 0:
        safe, bias = single_paths.safe_levels(s.any_ruin(), scores, factors, 1.0)
        return safe + stopping.level_for_noise(s), 2 * bias
    return single_paths.safe_levels(s.any_ruin(), scores, factors, 1.0)


def _end(s: Surplus) -> float:
    last = s.last_checks.item()
    return ties.untied_time(s, last) if s.waits and last else last


def tally_passages(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """Along u."""
    endless = math.isinf(s.horizon)
    if endless and s.ruin_is_certain and not s.deficit:
        return tally_hits(np.full(s.u.shape, batch.size), batch.size)
    scores, factors = single_paths.drawn_rates(s, batch)
    key, order = batch.key(s.law.key, "passage"), np.argsort(s.u)
    levels, ranks, loads = s.u[order], np.argsort(order), factors / (1 + s.rho)
    has_ladder = endless and not (s.delta or s.volatility or s.check_interval or s.waits)
    is_ladder_finite = not s.deficit or (s.rho > 0 and not s.rate_cv)  # else sure ruin is no answer
    if has_ladder and s.premium > 0 and is_ladder_finite:
        creep = s.perturbation**2 / (2 * s.premium)
        heights, in_doubt = quantile_table(ladder_law(s.law)), loads[loads < 1]
        hits = passages_by_ladder(key, batch.first, in_doubt, heights, creep, s.deficit, levels)
        return tally_hits(hits[ranks] + batch.size - len(in_doubt), batch.size)
    safe, bias = _safe_levels(s, scores, factors)
    rules = Rules(
        interval=s.check_interval * s.claim_rate,
        end=_end(s) * s.claim_rate,
        deficit=s.deficit,
        slack=single_paths.tie_slack(s) if not s.perturbation else 0.0,
        most_claims=MOST_CLAIMS if np.isinf(safe).any() else math.inf,
    )
    motion, claims = stopping.motion_of(s, step_variance), quantile_table(s.law)
    arrivals = Arrivals(s.waits is not None, quantile_table(s.waits or s.law))
    rates = factors * s.claim_rate if s.waits else factors
    hits, unfinished = passages_by_claim(
        key, batch.first, rates, claims, arrivals, motion, rules, levels, safe
    )
    return tally_hits(hits[ranks], batch.size, bias=bias + unfinished[ranks] / batch.size)


def passage_cost(s: Surplus) -> float:
    """Seconds for a replication: its overhead, and its steps."""
    claims = s.claim_rate * s.last_checks.item()
    if math.isinf(claims):
        claims = single_paths.endless_claims(s, 1.0)
        if s.ruin_is_certain and s.deficit:
            fall = -s.rho * s.law.m1 if math.isfinite(s.law.m1) else s.law.typical
            claims = 10 * math.sqrt(MOST_CLAIMS)
            if fall > 0 and not s.volatility:
                claims = min(1 + s.u.max() / fall, MOST_CLAIMS)
    steps = 1 + 1 / stopping.motion_of(s, stopping.STEP_VARIANCE).longest_step
    if s.check_interval:
        steps += 1 / (s.check_interval * s.claim_rate)
    return 1e-7 + 7e-8 * claims * steps
