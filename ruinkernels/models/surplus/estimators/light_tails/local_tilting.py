"""The estimator that tilts by the Lundberg exponent of each level.

Here the mean time between claims is the unit of time, and the income at the level x is
premium + growth x. Under the tilt r, claims come at the rate M(r), so the surplus falls at the
speed M'(r) - income. The tilt r(x) of a level solves

    M(r) - 1 - r income = time_tilt

and psi is then about exp(time_tilt horizon - int_0^u r(x) dx) at most. For each cell:

1. Find the least time_tilt >= 0 at which the surplus falls from u to ruin within the horizon.
2. Integrate r(x) over a fine grid of levels, up to where ruin has become negligible.
3. Merge those levels into layers, each with its mean tilt, and draw paths through them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.tilted_paths import Leaps, tilted_descents
from ruinkernels.compiled.tilted_sums import SearchTables
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.estimators.noise import method as noise
from ruinkernels.models.surplus.estimators.noise.controls import plan_for
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import GENERAL_AXES, LIGHT_TAIL, POSITIVE_PREMIUM
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.bisection import bisect, geometric_mean
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.strata import search_tables
from ruinkernels.sampling.tally import Tally, tally_values
from ruinkernels.sampling.tilt_curve import Curve, curve_of

# Any tilt is unbiased. So these figures, and the grids of tilts and levels below, trade only the
# variance against the time to set a cell up. None is derived.
LAYERS = 96  # at most; each has its own search tables
DESCENT_LEVELS = 64  # over which the time of a descent is averaged
LEAST_TIME_TILT, MOST_TIME_TILT = 1e-3, 1e4  # the bracket of the tilt in time, times the horizon
BISECTIONS = 20  # narrow that bracket to a relative 2e-5

# The last layer ends where the bound has fallen by exp of this, to 4e-18 of its value at u. A path
# that gets there counts as safe, and the interval allows for that.
HEADROOM = 40.0
# Times the bound, which a value can exceed as layers and strata only approximate r(x). Not derived.
CEILING_MARGIN = 20
CLAIM_SECONDS = 2e-7
LEAP_BIAS = 1e-8  # the most ruin that all leaps of a path overlook, as a share of the bound


def _least_time_tilt(curve: Curve, income: Array, distance: float, horizon: float) -> float:
    """Return the least tilt in time at which the surplus falls by `distance` within the horizon.

    `income` holds the income at evenly spaced levels on the way.
    """

    def in_time(time_tilt: float) -> bool:
        speed = curve.slope_at(curve.tilt_at(income, time_tilt)) - income
        return not (speed.min() <= 0 or np.mean(distance / speed) > horizon)

    if math.isinf(horizon) or in_time(0.0):
        return 0.0
    low, high = LEAST_TIME_TILT / horizon, MOST_TIME_TILT / horizon
    return bisect(in_time, low, high, steps=BISECTIONS, midpoint=geometric_mean)


def _fine_levels(mean_claim: float, growth: float, u: float) -> Array:
    """Return levels in even steps up to u, then in growing ones to far above u and break-even."""
    reach = 1e7 * (u + mean_claim) + mean_claim / (growth or 1)
    above = np.geomspace(mean_claim / 50, reach, 3000)
    return np.unique(np.concatenate([np.linspace(0, u, 1000), u + above]))


def _layer_edges(curve: Curve, tilts: Array) -> Array:
    """Return the indices of the fine levels that bound the layers, given the tilts between them.

    Layers take equal steps in log M'(r), which measures a tilt's effect on the claims.
    """
    effect = np.log(curve.slope_at(tilts))
    progress = effect - effect[0] + 1e-12  # a constant tilt gives one layer, and not 0 / 0
    layer = np.floor(progress / progress[-1] * (LAYERS - 1))
    return np.concatenate([[0], np.flatnonzero(np.diff(layer)) + 1, [len(tilts)]])


@dataclass(frozen=True)
class Layers:
    """The tilt as a step function of the level."""

    tops: Array
    tilts: Array
    bound: float  # about the Chernoff bound on psi
    bias: float  # the same from the last top, where paths are given up
    claims: float  # roughly how many a path takes


@lru_cache(maxsize=512)
def layers_for(law: Law, premium: float, growth: float, u: float, horizon: float) -> Layers:
    """Return the layers of one cell, by the steps in this module's docstring."""
    curve = curve_of(law)
    distance = u + law.m1  # ruin overshoots 0 by about a claim
    on_the_way = (np.arange(DESCENT_LEVELS) + 0.5) / DESCENT_LEVELS * distance
    income = premium + growth * on_the_way
    time_tilt = _least_time_tilt(curve, income, distance, horizon)

    levels = _fine_levels(law.m1, growth, u)
    tilts = curve.tilt_at(premium + growth * (levels[1:] + levels[:-1]) / 2, time_tilt)
    exponent = np.append(0, np.cumsum(tilts * np.diff(levels)))  # int_0^level r(x) dx
    at_u = float(np.interp(u, levels, exponent))
    end = min(int(np.searchsorted(exponent, at_u + HEADROOM)) + 1, len(tilts))
    edges = _layer_edges(curve, tilts[:end])

    # For the cost alone. Where the drift vanishes, diffusion still covers the distance.
    outgo = curve.slope_at(curve.tilt_at(income, time_tilt))
    speed = np.abs(outgo - premium - growth * on_the_way) + law.moment(2) / (2 * distance)
    claims = min(float(np.mean(distance / speed)), horizon) + 5

    time_term = time_tilt * horizon if time_tilt else 0.0  # an infinite horizon has no such tilt
    return Layers(
        tops=levels[edges[1:]],
        tilts=np.diff(exponent[edges]) / np.diff(levels[edges]),
        bound=math.exp(min(time_term - at_u, 0)),
        bias=math.exp(min(time_term - exponent[end], 0)),
        claims=claims,
    )


def layers_of(s: Surplus) -> Layers:
    """Return the layers for the largest u and the longest horizon."""
    scaled = s.scaled
    u, horizon = float(s.u.max()), float(scaled.times.max())
    return layers_for(s.law, scaled.premium, scaled.growth, u, horizon)


def rough_bound(s: Surplus) -> float:
    """Return roughly the Chernoff bound on psi, for one u and one horizon."""
    return plan_for(s).bound if noise.has_noise_or_deficit(s) else layers_of(s).bound


class _TiltedClaims(NamedTuple):
    rates: Array  # M(r) in each layer
    search: SearchTables


@lru_cache(maxsize=8)
def _tilted_claims(law: Law, tilts: tuple[float, ...]) -> _TiltedClaims:
    tilted = curve_of(law).strata.tilt(np.array(tilts))
    return _TiltedClaims(np.exp(tilted.log_mgf), search_tables(tilted.chances))


def tally_descents(s: Surplus, batch: Batch, leaps: Leaps | None = None) -> Tally:
    """Tally the tilted paths of one cell, claim by claim unless `leaps` are given."""
    scaled = s.scaled
    layers = layers_of(s)
    claims = _tilted_claims(s.law, tuple(layers.tilts))
    values, cut = tilted_descents(
        batch.key(s.law.key),
        batch.first,
        batch.size,
        u=s.u.item(),
        horizon=scaled.times.item(),
        premium=scaled.premium,
        growth=scaled.growth,
        tops=layers.tops,
        tilts=layers.tilts,
        rates=claims.rates,
        quantiles=quantile_table(s.law),
        strata=curve_of(s.law).strata.arrays,
        search=claims.search,
        leaps=leaps,
        most_steps=batch.most_steps(s.horizon),
    )
    ceiling = min(1.0, CEILING_MARGIN * layers.bound)
    bias = layers.bias + (LEAP_BIAS * layers.bound if leaps else 0.0)
    return tally_values(
        [values], batch.size, ceiling=ceiling, hidden=layers.bound, bias=bias, unfinished=cut
    )


def descent_cost(s: Surplus) -> float:
    """Estimate the seconds per replication: for each cell, the claims of the longest descent."""
    if noise.has_noise_or_deficit(s):
        return noise.guided_cost(s)
    return CLAIM_SECONDS * len(s.u) * len(s.horizons) * layers_of(s).claims


RUIN_IN_DOUBT = Need[Surplus](
    "a positive loading, interest or a finite horizon",
    lambda s: np.isfinite(s.horizons)[:, None] | (not s.ruin_is_certain),
)


@SURPLUS.method(
    "estimator",
    LIGHT_TAIL,
    POSITIVE_PREMIUM,
    RUIN_IN_DOUBT,
    supports=GENERAL_AXES,
    cost=descent_cost,
    version=2,
)
def local_tilting(s: Surplus, batch: Batch) -> Tally:
    """Importance sampling for light tails, with the tilt that suits the income at each level.

    The tilt r at level x solves lam (M(r) - 1) - r (c + delta x) = s, where s >= 0 is the least
    that makes the mean descent fit in the horizon. The tilt is a step function of the level and of
    the claim, and the weight matches it exactly.

    Stratum j of the claim law has the chance p_j and the nominal size x_j. While the surplus is in
    layer i, claims come at the rate lam M_i, and from stratum j with the chance

        p_j exp(r_i x_j) / M_i,    M_i = sum_j p_j exp(r_i x_j)

    A path that is ruined in time, after a time t_i in each layer, has the value

        exp(lam sum_i (M_i - 1) t_i - sum over its claims of r_i x_j)

    which is its likelihood ratio. One that outlasts the horizon or the last layer has the value 0.
    With volatility, a Brownian term or a deficit, the noises are tilted too; see `noise.controls`.
    """
    if noise.has_noise_or_deficit(s):
        return noise.guided_tally(s, batch)
    return tally_descents(s, batch)
