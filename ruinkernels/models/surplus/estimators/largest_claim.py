"""The estimator that conditions on the largest discounted claim."""

import math

import numpy as np
from scipy import special

from ruinkernels.compiled.heavy_paths import around_extra_claim
from ruinkernels.compiled.sums import tail_beyond
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.surplus.estimators.one_jump import one_jump_bound
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, sampler
from ruinkernels.sampling.tally import Tally, tally_values

LATE_CLAIMS = 1e-6  # `largest_claim` ends an endless path where later claims matter by this share
LEAST_CLAIMS = 0.1  # on an average path; at a lower rate, ruin by two claims would never be drawn
TIME_SCALES = np.array([1.0, 5.0, 25.0])


def _span(s: Surplus) -> float:
    """The horizon, or if sooner the time after which discounting leaves claims no weight."""
    if s.delta == 0:
        return s.horizon
    fade = math.log(1 / LATE_CLAIMS) / min(s.law.tail_index, 1) + math.log1p(s.claim_rate / s.delta)
    return min(s.horizon, fade / s.delta)


def _extra_moments(s: Surplus, batch: Batch, span: float) -> tuple[Array, Array]:
    """Times of the extra claim, and their density: a mixture of truncated exponentials, because
    the lighter the tail, the sooner discounting makes a claim harmless."""
    draws = batch.uniforms(s.law.key, "moment")
    if s.delta * span < 1e-6:
        return draws * span, np.full(batch.size, 1 / span)
    rates = s.delta * min(s.law.tail_index, 1) * TIME_SCALES[:, None]
    masses = -np.expm1(-rates * span)
    which, draws = np.divmod(draws * len(rates), 1.0)
    moments = np.choose(which.astype(int), -np.log1p(-draws * masses) / rates)
    return moments, (rates / masses * np.exp(-rates * moments)).mean(axis=0)


def _largest_claim_ceiling(s: Surplus, span: float) -> Array:
    """Ruin by n claims needs one above u / n. A count past the one that is exceeded about once in
    a million weighs by how much rarer it is."""
    mean = s.claim_rate * span
    counts = np.ceil((mean + 5 * math.sqrt(mean) + 3) * 2.0 ** np.arange(0, 8, 0.25))
    rarity = np.minimum(1e6 * special.pdtrc(counts - 2, mean), 1)
    rarity[0] = 1
    return np.minimum(mean * (s.law.tail(s.u[:, None] / counts) * rarity).max(axis=1), 1)


@SURPLUS.method(
    "estimator",
    Need("interest or a finite horizon", lambda s: s.delta > 0 or s.horizon < math.inf),
    Need("a claim law without atoms, or interest", lambda s: not s.law.has_atoms or s.delta > 0),
    inner=("u",),
    cost=lambda s: 1e-7 + 1e-8 * s.claim_rate * _span(s) + 2e-8 * len(s.u),
)
def largest_claim(s: Surplus, batch: Batch) -> Tally:
    """Conditions on the time of the largest discounted claim; for heavy tails and a large u.

    A path gets one extra claim at a time t drawn from a density q. The value is lam / q(t) times
    the chance that this claim is the largest in present value and that the path is then ruined.
    """
    span, rate = _span(s), s.claim_rate
    moments, density = _extra_moments(s, batch, span)
    drawn = max(rate, LEAST_CLAIMS / span)
    model = sampler(s.law), s.premium / drawn, s.delta / drawn, span * drawn
    largest, before, after, claims = around_extra_claim(
        batch.key(s.law.key), batch.first, moments * drawn, *model
    )
    weights = rate / density * math.exp((drawn - rate) * span) * (rate / drawn) ** claims
    growth, hazards = np.exp(np.minimum(s.delta * moments, 700)), hazard_table(s.law)

    def replications(u: float) -> Array:
        room = np.where(before > u, 0.0, after - u) * growth
        return weights * tail_beyond(hazards, 0.0, room, largest * growth)

    known = {"floor": one_jump_bound(s), "ceiling": _largest_claim_ceiling(s, span)}
    tally = tally_values(map(replications, s.u), batch.size, **known)
    if span < s.horizon:
        tally.bias = 10 * LATE_CLAIMS * tally.mean * tally.scale
    return tally
