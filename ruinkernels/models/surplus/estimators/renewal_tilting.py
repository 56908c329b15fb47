"""Importance sampling for renewal arrivals and a light tail: the claims and the waits are tilted.

At the surplus x a claim is tilted by r, and the wait before it by -s, where

    M(r) k(s) = 1,    s = r (c + delta x) + haste.

The haste is 0, or else what brings ruin by the horizon. Without it or interest, r is the adjustment
coefficient, and a path's likelihood ratio at ruin is exp(-R loss). Both laws are tilted by their
strata, so that ratio is exact whatever r and s are.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.renewal_paths import Economy, TiltedLaw, tilted_walks
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus import ties
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import LIGHT_TAIL, POSITIVE_PREMIUM, RENEWAL, WAITS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.bisection import bisect, geometric_mean
from ruinkernels.numerics.legendre import gauss
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard, quantile_table, quantiles
from ruinkernels.sampling.strata import Strata, search_tables
from ruinkernels.sampling.tally import Tally, tally_values

# None of these can bias the estimate. They trade its variance against the time to find the tilts.
LAYERS = 32
MOST_OWN_STRATA = 2000  # up to so many atoms each have a stratum
LEAST_TILT, MOST_TILT = 1e-9, 200.0  # over the standard deviation of a step
ROOT_STEPS, ROUGH_STEPS, HASTE_STEPS = 60, 26, 10
LEAST_HASTE, MOST_HASTE = 1e-2, 1e4  # over the horizon
# With interest a path is given up so many standard deviations of the claims' present value, or
# typical claims, above u and the level at which the income covers the mean claims.
TOP_DEVIATIONS, LEAST_DEVIATION = 10.0, 4.0
LOST_SAFETY = 10.0
UNDERFLOW = 720.0  # beyond this exponent every value is 0 in floating point


@lru_cache(maxsize=32)
def _strata(law: Law) -> Strata:
    """A stratum's nominal size is its mean, so that a small loading is not lost in them."""
    sizes, _ = law.atoms
    if law.is_discrete and len(sizes) <= MOST_OWN_STRATA:
        starts = np.append(0.0, hazard(law, sizes[:-1]))
        return Strata(starts, np.append(-np.expm1(-np.diff(starts)), 1.0), sizes)
    strata, (nodes, weights) = Strata.of(law), gauss(4)
    hazards = strata.starts[:, None] - np.log1p(-strata.shares[:, None] * nodes)
    return replace(strata, sizes=quantiles(law, hazards) @ weights)


class _Tilts(NamedTuple):
    """By layer."""

    of_claims: Array
    of_waits: Array


def _tilts(s: Surplus, incomes: Array, haste: float, steps: int = ROUGH_STEPS) -> _Tilts:
    claims, waits = _strata(s.law), _strata(s.wait_law)
    spread = math.sqrt(s.step_variance) if 0 < s.step_variance < math.inf else s.law.typical

    def is_beyond(tilts: Array) -> Array:
        return claims.tilt(tilts).log_mgf + waits.tilt(-tilts * incomes - haste).log_mgf > 0

    ends = LEAST_TILT / spread, min(MOST_TILT / spread, s.law.mgf_limit)
    low, high = (np.full(incomes.shape, end) for end in ends)
    tilts = bisect(is_beyond, low, high, steps=steps, midpoint=lambda a, b: np.sqrt(a * b))
    return _Tilts(tilts, -tilts * incomes - haste)


def _descent_time(s: Surplus, incomes: Array, depths: Array, haste: float) -> float:
    """How long the tilted drift takes through so much of each layer."""
    claims, waits = _strata(s.law), _strata(s.wait_law)
    tilts = _tilts(s, incomes, haste)
    outgo = claims.mean_sizes(claims.tilt(tilts.of_claims))
    speeds = outgo / waits.mean_sizes(waits.tilt(tilts.of_waits)) - incomes
    return float(np.sum(depths / speeds)) if np.all(speeds > 0) else math.inf


def _haste(s: Surplus, incomes: Array, depths: Array) -> float:
    def is_in_time(haste: float) -> bool:
        return _descent_time(s, incomes[depths > 0], depths[depths > 0], haste) <= s.horizon

    if math.isinf(s.horizon) or is_in_time(0.0):
        return 0.0
    low, high = LEAST_HASTE / s.horizon, MOST_HASTE / s.horizon
    return bisect(is_in_time, low, high, steps=HASTE_STEPS, midpoint=geometric_mean)


def _top(s: Surplus) -> float:
    if not s.delta:
        return math.inf
    even = max(s.claim_rate * s.law.m1 - s.premium, 0) / s.delta
    spread = math.sqrt(s.law.moment(2) / (2 * s.scaled.growth))
    return s.u.item() + even + TOP_DEVIATIONS * max(spread, LEAST_DEVIATION * s.law.typical)


class _Plan(NamedTuple):
    claims: TiltedLaw
    waits: TiltedLaw
    top: float
    exponent: float  # a likelihood ratio is about exp of minus this at most
    lost: float  # the share of psi that lies in the paths which are given up


def _tilted(law: Law, tilts: Array) -> TiltedLaw:
    strata = _strata(law)
    log_mgf, chances = strata.tilt(tilts)
    return TiltedLaw(quantile_table(law), strata.arrays, search_tables(chances), tilts, log_mgf)


@lru_cache(maxsize=128)
def _plan(s: Surplus) -> _Plan:
    u, top, span = s.u.item(), _top(s), ties.loss_span(s)
    if span:  # the least loss that exceeds u
        u = (ties.whole_spans(s.u, span).item() + 1) * float(span)
    levels, depths = np.zeros(1), np.array([u])
    if s.delta:
        starts = np.arange(LAYERS) * top / LAYERS
        levels, depths = starts + top / LAYERS / 2, np.clip(u - starts, 0, top / LAYERS)
    incomes = s.premium + s.delta * levels
    haste = _haste(s, incomes, depths) if u else 0.0
    tilts = _tilts(s, incomes, haste, ROOT_STEPS)
    above = tilts.of_claims @ (top / LAYERS - depths) if s.delta else math.inf
    return _Plan(
        claims=_tilted(s.law, tilts.of_claims),
        waits=_tilted(s.wait_law, tilts.of_waits),
        top=top,
        exponent=max(tilts.of_claims @ depths - (haste * s.horizon if haste else 0), 0),
        lost=min(LOST_SAFETY * math.exp(-above), 1),
    )


def walk_cost(s: Surplus) -> float:
    """Seconds for a replication at each u: its overhead, and its claims."""
    margin = max(abs(s.rho), math.sqrt(s.scaled.growth), 1e-9)
    claims = np.minimum((s.u / s.law.m1 + 1) / margin + 1, s.scaled.times.item())
    return float(np.sum(1e-7 + 8e-8 * claims))


def _one_level(s: Surplus, batch: Batch) -> Tally:
    plan, values = _plan(s), np.zeros(batch.size)
    if plan.exponent < UNDERFLOW and s.u.item() < ties.least_safe_capital(s):
        economy = Economy(s.premium, s.delta, ties.untied_time(s, s.horizon))
        u, key = ties.untied_levels(s).item(), batch.key(s.law.key)
        values = tilted_walks(
            key, batch.first, batch.size, u, plan.top, economy, plan.claims, plan.waits
        )
    bound = math.exp(-plan.exponent)
    bias = plan.lost * values.mean()
    return tally_values([values], batch.size, ceiling=bound, hidden=bound, bias=bias)


@SURPLUS.method(
    "estimator",
    RENEWAL,
    LIGHT_TAIL,
    POSITIVE_PREMIUM,
    Need(
        "an adjustment coefficient, interest or a finite horizon",
        lambda s: s.delta > 0 or s.horizon < math.inf or np.isfinite(s.coefficients),
    ),
    supports=WAITS,
    inner=("u",),
    cost=walk_cost,
)
def renewal_tilting(s: Surplus, batch: Batch) -> Tally:
    """`tilting` for renewal arrivals, and with interest too: it tilts the claims and the waits."""
    tally = Tally(s.u.shape)
    for i, u in enumerate(s.u):
        tally.put(slice(i, i + 1), _one_level(s.at(s.horizons, u), batch))
    return tally
