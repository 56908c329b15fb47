"""The estimator that tilts by the Lundberg exponent of each level."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ruinkernels.compiled.tilted_paths import tilted_descents
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import LIGHT_TAIL
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.strata import Bands, search_tables
from ruinkernels.sampling.tally import Tally, tally_values

LAYERS = 96
HEADROOM = 40.0  # the last layer ends where the bound has fallen by exp of this


@dataclass(frozen=True)
class _Curve:
    """M(r) - 1 and M'(r) of the banded law on a dense grid of tilts. Any tilt is unbiased, so
    interpolation on this grid costs efficiency at worst."""

    bands: Bands
    tilts: Array
    excess: Array
    slope: Array

    def tilt_at(self, income: Array, haste: float) -> Array:
        """The root of M(r) - 1 - r income = haste."""
        return np.interp(income, (self.excess - haste) / self.tilts, self.tilts, left=0.0)


@lru_cache(maxsize=16)
def _curve(law: Law) -> _Curve:
    bands = Bands.of(law)
    tilts = np.geomspace(1e-7, 1e3, 900) / max(law.m1, law.typical)
    if math.isfinite(law.mgf_limit):
        near = law.mgf_limit * (1 - np.geomspace(1e-4, 0.5, 200))
        tilts = np.unique(np.concatenate([tilts[tilts < near[-1]], near, [law.mgf_limit]]))
    log_mgf, chances = bands.tilt(tilts)
    usable = log_mgf < 40
    mgf = np.exp(log_mgf[usable])
    slope = mgf * (chances[usable] * bands.sizes).sum(axis=1)
    return _Curve(bands, tilts[usable], np.expm1(log_mgf[usable]), slope)


def _haste(curve: _Curve, income: Array, distance: float, horizon: float) -> float:
    """The least haste at which the tilted surplus falls through `distance` within the horizon."""

    def too_slow(haste: float) -> bool:
        speed = np.interp(curve.tilt_at(income, haste), curve.tilts, curve.slope) - income
        return bool(speed.min() <= 0 or np.mean(distance / speed) > horizon)

    if math.isinf(horizon) or not too_slow(0.0):
        return 0.0
    low, high = 1e-3 / horizon, 1e4 / horizon
    for _ in range(20):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if too_slow(middle) else (low, middle)
    return low


@dataclass(frozen=True)
class Layers:
    """The tilt of each layer of levels; `bound` and `bias` are probabilities."""

    tops: Array
    tilts: Array
    bound: float
    bias: float
    claims: float  # about as many as a path takes


@lru_cache(maxsize=512)
def layers_for(law: Law, premium: float, growth: float, u: float, horizon: float) -> Layers:
    curve, distance = _curve(law), u + law.m1
    below = (np.arange(64) + 0.5) / 64 * distance
    haste = _haste(curve, premium + growth * below, distance, horizon)
    steps = np.geomspace(law.m1 / 50, 1e7 * distance + law.m1 / (growth or 1), 3000)
    levels = np.unique(np.concatenate([np.linspace(0, u, 1000), u + steps]))
    tilts = curve.tilt_at(premium + growth * (levels[1:] + levels[:-1]) / 2, haste)
    exponent = np.append(0, np.cumsum(tilts * np.diff(levels)))
    at_u = float(np.interp(u, levels, exponent))
    end = min(int(np.searchsorted(exponent, at_u + HEADROOM)) + 1, len(tilts))
    # A new layer wherever the tilt has moved by a share of its effect on one claim.
    effect = np.log(np.interp(tilts[:end], curve.tilts, curve.slope))
    progress = effect - effect[0] + 1e-12
    marks = np.floor(progress / progress[-1] * (LAYERS - 1))
    last = np.append(np.flatnonzero(np.diff(marks)) + 1, end)
    edges = np.append(0, last)
    layer_tilts = np.diff(exponent[edges]) / np.diff(levels[edges])
    spare = haste * horizon if haste else 0.0
    speeds = np.interp(curve.tilt_at(premium + growth * below, haste), curve.tilts, curve.slope)
    drift = np.abs(speeds - premium - growth * below) + law.moment(2) / (2 * distance)
    claims = min(float(np.mean(distance / drift)), horizon) + 5
    bound, bias = (math.exp(min(spare - x, 0)) for x in (at_u, exponent[end]))
    return Layers(levels[last], layer_tilts, bound, bias, claims)


def _layers(s: Surplus, u: float, horizon: float) -> Layers:
    rate = s.claim_rate
    return layers_for(s.law, s.premium / rate, s.delta / rate, float(u), float(horizon) * rate)


def rough_bound(s: Surplus) -> float:
    """About the Chernoff bound on psi for one u and one horizon."""
    return _layers(s, s.u.item(), s.horizon).bound


@lru_cache(maxsize=8)
def _claim_tables(law: Law, tilts: tuple[float, ...]) -> tuple[Array, Array, Array]:
    log_mgf, chances = _curve(law).bands.tilt(np.array(tilts))
    return np.exp(log_mgf), *search_tables(chances)


def descent_cost(s: Surplus) -> float:
    return 6e-8 * len(s.u) * len(s.horizons) * _layers(s, s.u.max(), s.horizons.max()).claims


RUIN_IN_DOUBT = Need[Surplus](
    "a positive loading, interest or a finite horizon",
    lambda s: np.isfinite(s.horizons)[:, None] | (not s.ruin_is_certain),
)


@SURPLUS.method("estimator", LIGHT_TAIL, RUIN_IN_DOUBT, cost=descent_cost)
def local_tilting(s: Surplus, batch: Batch) -> Tally:
    """Importance sampling for light tails, with the tilt that suits the income at each level.

    The tilt r at level x solves lam (M(r) - 1) - r p(x) = s, where s >= 0 is the least that makes
    the mean descent fit in the horizon. The tilt is a step function of the level and of the claim,
    and the weight matches it exactly.
    """
    u, rate = s.u.item(), s.claim_rate
    layers = _layers(s, u, s.horizon)
    rates, cumulative, guide = _claim_tables(s.law, tuple(layers.tilts))
    values = tilted_descents(
        batch.key(s.law.key),
        batch.first,
        batch.size,
        u,
        s.horizon * rate,
        s.premium / rate,
        s.delta / rate,
        layers.tops,
        layers.tilts,
        rates,
        quantile_table(s.law),
        _curve(s.law).bands.as_array(),
        cumulative,
        guide,
    )
    ceiling = min(1.0, 20 * layers.bound)
    return tally_values(
        [values], batch.size, ceiling=ceiling, hidden=layers.bound, bias=layers.bias
    )
