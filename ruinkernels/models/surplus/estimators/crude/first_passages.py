"""`crude` for a Brownian term, a deficit, or renewal arrivals with events between the claims."""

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
from ruinkernels.models.surplus.estimators.crude import by_period, stopping
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.tally import Tally, tally_hits

# Where ruin is certain but the surplus has no drift, its time has no mean. A path is left
# unfinished after so many steps, and the interval allows for that.
MOST_DRIFTLESS_STEPS = 1e6
# Volatility alone moves a surplus this many times the level at which anything else rivals it.
FAR_ABOVE = 1e3


def needs_first_passages(s: Surplus) -> bool:
    """Return whether any price needs paths that record how each level is first passed."""
    between_claims = s.check_interval or s.volatility or np.any(s.premiums <= 0)
    return bool(s.perturbation or s.deficit or (s.waits is not None and between_claims))


def _safe_levels(s: Surplus, scores: Array, factors: Array) -> tuple[Array, float]:
    """Return the surplus at which each path may stop, and the bias of stopping there."""
    if math.isfinite(s.horizon):
        return np.zeros(len(scores)), 0.0
    if s.ruin_is_certain:
        return np.full(len(scores), np.inf), stopping.STOPPING_BIAS if s.volatility else 0.0
    if s.waits and not s.delta:
        level, bias = stopping.safe_for_renewal(s.any_ruin().always_checked().at(math.inf, 0.0))
        return np.full(len(scores), level), bias
    if s.delta > 0:
        safe, bias = by_period.safe_levels(s.any_ruin(), scores, factors, 1.0)
        return safe + stopping.level_for_noise(s), 2 * bias
    return by_period.safe_levels(s.any_ruin(), scores, factors, 1.0)


def _level_to_skip_to(s: Surplus) -> float:
    """Return a surplus to which a higher one may be put back, if volatility alone brings ruin.

    Its logarithm then has no drift, and returns after a time with no mean. Meanwhile it spends
    2 / volatility^2 in each factor of e, so a claim of half the surplus is too rare to matter.
    """
    if not s.volatility or s.delta or s.horizon < math.inf or s.check_interval or s.waits:
        return math.inf
    variance = s.volatility**2
    rivals = (abs(s.premium) + s.claim_rate * s.law.typical) / variance
    levels = FAR_ABOVE * (rivals + s.perturbation / s.volatility) * np.exp(np.arange(100))
    chances = 2 * s.claim_rate / variance * np.cumsum(s.law.tail(levels / 2)[::-1])[::-1]
    return levels[chances * MOST_DRIFTLESS_STEPS < stopping.STOPPING_BIAS].min(initial=math.inf)


def _end(s: Surplus) -> float:
    """Return the last time at which solvency is monitored, just past any claim that is due then."""
    last = s.last_checks.item()
    return ties.untied_time(s, last) if s.waits and last else last


def tally(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """Tally the ruined paths at each u, from ladder heights where those serve."""
    is_ultimate, most_steps = math.isinf(s.horizon), batch.most_steps(s.horizon)
    if is_ultimate and s.ruin_is_certain and not s.deficit:
        return tally_hits(np.full(s.u.shape, batch.size), batch.size)
    scores, factors = by_period.drawn_rates(s, batch)
    key, order = batch.key(s.law.key, "passage"), np.argsort(s.u)
    levels, ranks, loads = s.u[order], np.argsort(order), factors / (1 + s.rho)
    has_ladder = is_ultimate and not (s.delta or s.volatility or s.check_interval or s.waits)
    # With a deficit even a path that is surely ruined must be followed, and its ladder has no end.
    is_ladder_finite = not s.deficit or (s.rho > 0 and not s.rate_cv)
    if has_ladder and s.premium > 0 and is_ladder_finite:
        creep = s.perturbation**2 / (2 * s.premium)
        heights, in_doubt = quantile_table(ladder_law(s.law)), loads[loads < 1]
        hits, unfinished = passages_by_ladder(
            key, batch.first, in_doubt, heights, creep, s.deficit, levels, most_steps
        )
        hits += batch.size - len(in_doubt)
        return tally_hits(hits[ranks], batch.size, bias=unfinished[ranks] / batch.size)
    safe, bias = _safe_levels(s, scores, factors)
    rules = Rules(
        interval=s.check_interval * s.claim_rate,
        end=_end(s) * s.claim_rate,
        deficit=s.deficit,
        slack=by_period.tie_slack(s) if not s.perturbation else 0.0,
        skip_to=_level_to_skip_to(s),
        most_steps=min(MOST_DRIFTLESS_STEPS if np.isinf(safe).any() else math.inf, most_steps),
    )
    motion, claims = stopping.motion_of(s, step_variance), quantile_table(s.law)
    arrivals = Arrivals(s.waits is not None, quantile_table(s.waits or s.law))
    rates = factors * s.claim_rate if s.waits else factors
    hits, unfinished = passages_by_claim(
        key, batch.first, rates, claims, arrivals, motion, rules, levels, safe
    )
    return tally_hits(hits[ranks], batch.size, bias=bias + unfinished[ranks] / batch.size)


def cost(s: Surplus) -> float:
    """Estimate the seconds per replication: its overhead, and its steps."""
    claims = s.claim_rate * s.last_checks.item()
    if math.isinf(claims):
        claims = by_period.claims_until_stopped(s, 1.0)
        if s.ruin_is_certain and s.deficit:
            claims = 10 * math.sqrt(MOST_DRIFTLESS_STEPS)
            if math.isfinite(level := _level_to_skip_to(s)):
                claims = 4 * math.log(level / s.law.typical) * s.claim_rate / s.volatility**2
            elif s.rho < 0 and not s.rate_cv:
                claims = MOST_DRIFTLESS_STEPS
    claims = stopping.claims_until_ruin(s, claims)
    checks = claims / (s.check_interval * s.claim_rate) if s.check_interval else 0.0
    return 1e-7 + 7e-8 * stopping.steps_of(s, claims, checks)
