"""Importance sampling for renewal arrivals and a light tail.

At the surplus x a claim is tilted by r, and the inter-arrival time before it by -s. With M the
claim's generating function and k the inter-arrival time's Laplace transform,

    M(r) k(s) = 1,    s = r (c + delta x) + time_tilt.

The tilt in time is 0, or else what brings ruin by the horizon. Without it or interest, r is the
adjustment coefficient R, and a path's likelihood ratio at ruin is exp(-R loss). Both laws are
tilted by their strata, so that ratio is exact whatever r and s are.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.renewal_paths import PathParameters, TiltedLaw, tilted_walks
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus import ties
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import LIGHT_TAIL, POSITIVE_PREMIUM, RENEWAL, WAITS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.bisection import bisect, geometric_mean
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.strata import search_tables, strata_by_means
from ruinkernels.sampling.tally import Tally, tally_values

# None of these can bias the estimate. They trade its variance against the time to find the tilts.
LAYERS = 32
LEAST_TILT, MOST_TILT = 1e-9, 200.0  # over the standard deviation of a step
ROOT_STEPS, ROUGH_STEPS, TIME_TILT_STEPS = 60, 26, 10
LEAST_TIME_TILT, MOST_TIME_TILT = 1e-2, 1e4  # over the horizon
# With interest a path is given up so many standard deviations of the claims' present value, or
# typical claims, above u and the level at which the income covers the mean claims.
TOP_DEVIATIONS, LEAST_DEVIATION = 10.0, 4.0
LOST_SAFETY = 10.0  # times the estimated share of psi in the paths that are given up
UNDERFLOW = 720.0  # beyond this exponent every value is 0 in floating point


class _Tilts(NamedTuple):
    """The tilts of the claims and of the inter-arrival times, by layer."""

    of_claims: Array
    of_interarrivals: Array


def _tilts(s: Surplus, incomes: Array, time_tilt: float, steps: int = ROUGH_STEPS) -> _Tilts:
    claims, waits = strata_by_means(s.law), strata_by_means(s.interarrival_law)
    spread = math.sqrt(s.step_variance) if 0 < s.step_variance < math.inf else s.law.typical

    def is_beyond(tilts: Array) -> Array:
        return claims.tilt(tilts).log_mgf + waits.tilt(-tilts * incomes - time_tilt).log_mgf > 0

    ends = LEAST_TILT / spread, min(MOST_TILT / spread, s.law.mgf_limit)
    low, high = (np.full(incomes.shape, end) for end in ends)
    tilts = bisect(is_beyond, low, high, steps=steps, midpoint=lambda a, b: np.sqrt(a * b))
    return _Tilts(tilts, -tilts * incomes - time_tilt)


def _descent_time(s: Surplus, incomes: Array, depths: Array, time_tilt: float) -> float:
    """Return the time that the tilted drift takes to fall through `depths` of each layer."""
    claims, waits = strata_by_means(s.law), strata_by_means(s.interarrival_law)
    tilts = _tilts(s, incomes, time_tilt)
    outgo = claims.mean_sizes(claims.tilt(tilts.of_claims))
    speeds = outgo / waits.mean_sizes(waits.tilt(tilts.of_interarrivals)) - incomes
    return float(np.sum(depths / speeds)) if np.all(speeds > 0) else math.inf


def _least_time_tilt(s: Surplus, incomes: Array, depths: Array) -> float:
    """Return the least tilt in time at which the descent ends within the horizon."""

    def is_in_time(time_tilt: float) -> bool:
        return _descent_time(s, incomes[depths > 0], depths[depths > 0], time_tilt) <= s.horizon

    if math.isinf(s.horizon) or is_in_time(0.0):
        return 0.0
    low, high = LEAST_TIME_TILT / s.horizon, MOST_TIME_TILT / s.horizon
    return bisect(is_in_time, low, high, steps=TIME_TILT_STEPS, midpoint=geometric_mean)


def _top(s: Surplus) -> float:
    """Return the surplus at which a path is given up; inf without interest."""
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
    strata = strata_by_means(law)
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
    time_tilt = _least_time_tilt(s, incomes, depths) if u else 0.0
    tilts = _tilts(s, incomes, time_tilt, ROOT_STEPS)
    above = tilts.of_claims @ (top / LAYERS - depths) if s.delta else math.inf
    return _Plan(
        claims=_tilted(s.law, tilts.of_claims),
        waits=_tilted(s.interarrival_law, tilts.of_interarrivals),
        top=top,
        exponent=max(tilts.of_claims @ depths - (time_tilt * s.horizon if time_tilt else 0), 0),
        lost=min(LOST_SAFETY * math.exp(-above), 1),
    )


def walk_cost(s: Surplus) -> float:
    """Estimate the seconds per replication over all u: its overhead, and its claims."""
    margin = max(abs(s.rho), math.sqrt(s.scaled.growth), 1e-9)
    claims = np.minimum((s.u / s.law.m1 + 1) / margin + 1, s.scaled.times.item())
    return float(np.sum(1e-7 + 8e-8 * claims))


def _one_level(s: Surplus, batch: Batch) -> Tally:
    plan, values, cut = _plan(s), np.zeros(batch.size), 0
    if plan.exponent < UNDERFLOW and s.u.item() < ties.least_safe_capital(s):
        parameters = PathParameters(s.premium, s.delta, ties.untied_time(s, s.horizon))
        u, key = ties.untied_levels(s).item(), batch.key(s.law.key)
        tables, most_steps = (plan.claims, plan.waits), batch.most_steps(s.horizon)
        values, cut = tilted_walks(
            key, batch.first, batch.size, u, plan.top, parameters, *tables, most_steps
        )
    bound = math.exp(-plan.exponent)
    bias = plan.lost * values.mean()
    return tally_values(
        [values], batch.size, ceiling=bound, hidden=bound, bias=bias, unfinished=cut
    )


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
    version=2,
)
def renewal_tilting(s: Surplus, batch: Batch) -> Tally:
    """`tilting` for renewal arrivals, with interest too: it also tilts the inter-arrival times."""
    tally = Tally(s.u.shape)
    for i, u in enumerate(s.u):
        tally.put(slice(i, i + 1), _one_level(s.at(s.horizons, u), batch))
    return tally
