"""The estimator that conditions on the largest discounted claim.

Without ties, exactly one claim of a ruined path has the largest present value. Given a claim at t,
the others still form a Poisson process. So

    psi = int lam P(an extra claim at t is the largest, and the path with it is ruined) dt

and that claim's size can be integrated out. Interest breaks the ties among atoms.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.compiled.heavy_paths import around_extra_claim
from ruinkernels.compiled.sums import tail_beyond
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.surplus.estimators.heavy_tails.one_jump import one_jump_bound
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import INTEREST_OR_HORIZON, POSITIVE_PREMIUM
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.problem import COUNT_MULTIPLES
from ruinkernels.sampling.batch import MOST_STEPS, Batch
from ruinkernels.sampling.law_tables import hazard_table, sampler
from ruinkernels.sampling.tally import Tally, tally_values

# A path ends early where later claims matter by about this share; less makes paths longer. That is
# an estimate and no bound, so the interval allows for `LATE_MARGIN` times as much.
LATE_CLAIMS = 1e-6
LATE_MARGIN = 10
LEAST_CLAIMS = 0.1  # on an average path; at a lower rate, ruin by two claims would never be drawn
# The extra claim's time has these multiples of the slowest rate at which a claim's threat fades.
# They sway only the variance, and are not derived.
TIME_SCALES = np.array([1.0, 5.0, 25.0])
FLAT_DISCOUNT = 1e-6  # where delta times the span is below this, that time is drawn uniformly


class _ExtraClaims(NamedTuple):
    moments: Array  # the time of each path's extra claim
    density: Array  # q at that time


def span_of(s: Surplus) -> float:
    """Return the horizon, or if sooner the time after which discounted claims hardly matter.

    Under a tail index a, the threat of a claim at t fades at least like exp(-min(a, 1) delta t).
    The second term allows for the number of claims, about lam / delta, that fade together.
    """
    if s.delta == 0:
        return s.horizon
    fade = math.log(1 / LATE_CLAIMS) / min(s.law.tail_index, 1) + math.log1p(s.claim_rate / s.delta)
    return min(s.horizon, fade / s.delta)


FEW_CLAIMS = Need[Surplus](
    "at most 1e7 claims before the horizon, or before interest makes them harmless",
    lambda s: s.claim_rate * span_of(s) <= MOST_STEPS,
)


def _extra_claims(s: Surplus, batch: Batch, span: float) -> _ExtraClaims:
    """Draw the extra claims' times from an equal mixture of exponentials, cut off at `span`.

    The lighter the tail, the sooner discounting makes a claim harmless; hence several rates.
    """
    draws = batch.uniforms(s.law.key, "moment")
    if s.delta * span < FLAT_DISCOUNT:
        return _ExtraClaims(draws * span, np.full(batch.size, 1 / span))
    rates = s.delta * min(s.law.tail_index, 1) * TIME_SCALES[:, None]
    masses = -np.expm1(-rates * span)
    which, draws = np.divmod(draws * len(rates), 1.0)  # one draw picks the rate and the time
    moments = np.choose(which.astype(int), -np.log1p(-draws * masses) / rates)
    return _ExtraClaims(moments, (rates / masses * np.exp(-rates * moments)).mean(axis=0))


def _largest_claim_ceiling(s: Surplus, span: float) -> Array:
    """Return the ceiling of a value at each u, given that ruin by n claims needs one above u / n.

    A count past the one that is exceeded about once in a million weighs by how much rarer it is.
    """
    mean = s.claim_rate * span
    rare_count = mean + 5 * math.sqrt(mean) + 3  # five standard deviations, and more at a low mean
    counts = np.ceil(rare_count * COUNT_MULTIPLES)
    # The chance that the path's own claims and the extra one reach each count, in millionths.
    rarity = np.minimum(1e6 * special.pdtrc(counts - 2, mean), 1)
    rarity[0] = 1
    return np.minimum(mean * (s.law.tail(s.u[:, None] / counts) * rarity).max(axis=1), 1)


def _cost(s: Surplus) -> float:
    """Estimate the seconds per replication: its overhead, its claims, and a value for each u."""
    return 1e-7 + 1e-8 * s.claim_rate * span_of(s) + 2e-8 * len(s.u)


@SURPLUS.method(
    "estimator",
    POSITIVE_PREMIUM,
    INTEREST_OR_HORIZON,
    FEW_CLAIMS,
    Need("a claim law without atoms, or interest", lambda s: not s.law.has_atoms or s.delta > 0),
    inner=("u",),
    cost=_cost,
)
def largest_claim(s: Surplus, batch: Batch) -> Tally:
    """Conditions on the time of the largest discounted claim; for heavy tails and a large u.

    A path gets one extra claim at a time t drawn from a density q. The value is lam / q(t) times
    the chance that this claim is the largest in present value and that the path is then ruined.

    Leaving the extra claim out, let B be the path's largest discounted claim, and A its greatest
    discounted net loss from t on. With G the tail of a claim, the value is

        L lam / q(t) G(exp(delta t) B)                if the path is ruined before t
        L lam / q(t) G(exp(delta t) max(B, u - A))    otherwise

    A path runs for a span S: the horizon, or until later claims hardly matter. Its K claims are
    drawn at the rate m = max(lam, 0.1 / S), so the likelihood ratio L is 1 unless they are rare:

        L = exp((m - lam) S) (lam / m)^K
    """
    span = span_of(s)
    extra = _extra_claims(s, batch, span)
    rate = s.claim_rate
    drawn_rate = max(rate, LEAST_CLAIMS / span)  # the kernel's time is scaled by this, not by lam
    path = around_extra_claim(
        batch.key(s.law.key),
        batch.first,
        moments=extra.moments * drawn_rate,
        sampler=sampler(s.law),
        premium=s.premium / drawn_rate,
        growth=s.delta / drawn_rate,
        horizon=span * drawn_rate,
    )
    weights = rate / extra.density * math.exp((drawn_rate - rate) * span)
    weights *= (rate / drawn_rate) ** path.claims
    accrual = np.exp(np.minimum(s.delta * extra.moments, 700))  # short of overflow
    hazards = hazard_table(s.law)

    def replications(u: float) -> Array:
        excess = np.where(path.before > u, 0.0, path.after - u) * accrual
        return weights * tail_beyond(hazards, 0.0, excess, path.largest * accrual)

    tally = tally_values(
        map(replications, s.u),
        batch.size,
        floor=one_jump_bound(s),
        ceiling=_largest_claim_ceiling(s, span),
    )
    if span < s.horizon:
        tally.bias = LATE_MARGIN * LATE_CLAIMS * tally.mean * tally.scale
    return tally
