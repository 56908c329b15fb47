"""The tilts that steer `compiled.guided_paths` at each level x. The claim rate is scaled to 1.

With a(x) = (s^2 + sigma^2 x^2) / 2, the tilt r(x) of a level solves

    K(r) + a(x) r^2 - r (premium + growth x) = time_tilt,

where K(r) = M(r) - 1 for a light tail, and the first two terms of that for a heavy one. The tilt in
time is the least at which the tilted surplus falls from u to ruin within the horizon.

- A light tail tilts the claims and both noises by r(x), as `local_tilting` does.
- A heavy one guesses H(x) = exp(time_tilt horizon - int r) + S(x + y) times the time that the
  surplus stays near x, where S is the claims' tail and y the deficit. It tilts the noises by
  -H' / H, and adds large claims at the rate S(x + y) / H(x).

Any guide is unbiased, so the figures here sway only the variance. None is derived.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short

from ruinkernels.compiled.guided_paths import SPACING, Guide, TiltedClaims
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.bisection import arithmetic_mean, bisect, geometric_mean
from ruinkernels.sampling.law_tables import hazard, hazard_table, quantile_table
from ruinkernels.sampling.strata import Strata, search_tables
from ruinkernels.sampling.tilt_curve import curve_of

FARTHEST = 1e80  # the last level, in typical claims
HEADROOM = 40.0  # the levels end sooner where the guess has fallen by exp of this
DESCENT_LEVELS = 64  # over which the time of a descent is averaged
LEAST_TIME_TILT, MOST_TIME_TILT = 1e-3, 1e4  # the bracket of the tilt in time, times the horizon
LOG_TILTS, BISECTIONS = 200.0, 26  # tilts are sought over so many factors of e below the largest
ROW_SPACING = 0.04  # in log(M - 1), between rows of tilted claims
LEAST_EXCESS = 1e-8  # levels with a smaller M - 1 share a row
MOST_SQUARE = 10  # a heavy tail's second moment counts as at most this many squared claims
LARGE_FROM = 5  # typical claims: the level from which large claims are added
SLOPE_WINDOW = 15  # levels over which a tail's slope is averaged, to smooth its jumps
FALLS = 300  # levels: the deepest fall by bad returns that a guess looks at
TILT_SHARE = 0.8  # with a horizon, since a guess that ignores the time left asks for too much
LEAST_DRIFT = 0.25  # of the growth, which volatility cannot take away from the time near a level
MOST_PULL = 10  # on the return's noise, times the root of the time that it may last


@dataclass(frozen=True)
class Plan:
    """The change of measure for one cell, and what is known of its paths beforehand."""

    guide: Guide
    claims: TiltedClaims
    bound: float  # about the most that a path's value can be
    bias: float  # about psi from the last level
    duration: float  # of a path, roughly


@dataclass(frozen=True)
class _Exponent:
    """The equation of r(x) in this module's docstring."""

    s: Surplus
    outgo: Callable[[Array], Array]  # K(r) / r
    speed: Callable[[Array], Array]  # K'(r)
    largest: float  # the largest tilt to try

    def half_variances(self, x: Array) -> Array:
        return self.s.half_variance + (self.s.volatility * x) ** 2 / (2 * self.s.claim_rate)

    def incomes(self, x: Array) -> Array:
        premium, growth, _ = self.s.scaled
        return premium + growth * x

    def tilts(self, x: Array, time_tilt: float) -> Array:
        a, income = self.half_variances(x), self.incomes(x)

        def is_beyond(logs: Array) -> Array:
            r = np.exp(logs)
            return self.outgo(r) + a * r - income > time_tilt / r

        top = np.full(x.shape, math.log(self.largest))
        steps = BISECTIONS
        return np.exp(
            bisect(is_beyond, top - LOG_TILTS, top, steps=steps, midpoint=arithmetic_mean)
        )

    def descent(self, time_tilt: float) -> float:
        """Return the time from u to ruin; inf if the tilted surplus does not fall all the way."""
        unit = min(self.s.law.m1, self.s.law.typical)
        edges = unit * np.expm1(
            np.linspace(0, math.log(2 + self.s.u.item() / unit), DESCENT_LEVELS)
        )
        x = (edges[1:] + edges[:-1]) / 2
        r = self.tilts(x, time_tilt)
        speeds = self.speed(r) + 2 * self.half_variances(x) * r - self.incomes(x)
        return float((np.diff(edges) / speeds).sum()) if speeds.min() > 0 else math.inf

    def time_tilt(self) -> float:
        horizon = self.s.scaled.times.item()
        if math.isinf(horizon) or self.descent(0.0) <= horizon:
            return 0.0
        low, high = LEAST_TIME_TILT / horizon, MOST_TIME_TILT / horizon
        return bisect(
            lambda k: self.descent(k) <= horizon, low, high, steps=16, midpoint=geometric_mean
        )


def _exponent(s: Surplus) -> _Exponent:
    law = s.law
    if law.light_tailed:
        curve = curve_of(law)
        outgo = curve.excess / curve.tilts
        return _Exponent(
            s, lambda r: np.interp(r, curve.tilts, outgo), curve.slope_at, curve.tilts[-1]
        )
    mean = min(law.m1, MOST_SQUARE * law.typical)
    square = min(law.moment(2), MOST_SQUARE * mean**2)
    return _Exponent(s, lambda r: mean + square * r / 2, lambda r: mean + square * r, 1e3 / mean)


def _tilted_claims(law: Law, strata: Strata, tilts: Array) -> TiltedClaims:
    tilted = strata.tilt(tilts)
    return TiltedClaims(
        tilts=tilts,
        rates=np.exp(tilted.log_mgf),
        search=search_tables(tilted.chances),
        strata=strata.arrays,
        quantiles=quantile_table(law),
        hazards=hazard_table(law),
    )


def _claim_rows(law: Law, tilts: Array) -> tuple[Array, TiltedClaims]:
    """Return each level's row, and the rows' tilted claims. Similar tilts share a row."""
    curve = curve_of(law)
    effects = np.maximum(np.interp(tilts, curve.tilts, curve.excess, left=0), LEAST_EXCESS)
    _, rows = np.unique(np.rint(np.log(effects) / ROW_SPACING), return_inverse=True)
    return rows, _tilted_claims(law, curve.strata, np.bincount(rows, tilts) / np.bincount(rows))


def _log_slopes(logs: Array, x: Array) -> Array:
    """Return minus the derivative of `logs` in x, smoothed and at least 0."""
    by_level = scipy.ndimage.uniform_filter1d(-np.gradient(logs), SLOPE_WINDOW, mode="nearest")
    return np.asarray(np.maximum(by_level, 0) / np.gradient(x))


def _log_one_claim(s: Surplus, x: Array) -> tuple[Array, Array]:
    """Return log S(x + y), and the log of the time for which the surplus stays near x."""
    premium, growth, times = s.scaled
    log_tails = -hazard(s.law, x + s.deficit)
    slopes = _log_slopes(log_tails, x)
    index = slopes * x
    drift = np.maximum(growth - index * s.volatility**2 / (2 * s.claim_rate), LEAST_DRIFT * growth)
    leaving = index * drift + slopes * max(premium - s.law.m1, 0)
    return log_tails, -np.log(np.maximum(leaving, max(1 / times.item(), 1e-300)))


def _after_bad_returns(s: Surplus, log_tails: Array) -> Array:
    """Raise each log tail to that of the likeliest fall in half the horizon, then one claim.

    It matters where the tail is steep, as a Weibull one is far out.
    """
    if math.isinf(s.horizon) or not s.volatility:
        return log_tails
    best, variance = log_tails.copy(), s.volatility**2 * s.horizon / 2
    for levels in range(1, FALLS):
        fallen = log_tails[:-levels] - (levels * SPACING) ** 2 / (2 * variance)
        best[levels:] = np.maximum(best[levels:], fallen)
    return best


@lru_cache(maxsize=64)
def plan_for(s: Surplus) -> Plan:
    """Return the change of measure for one cell."""
    law, u, horizon, exponent = s.law, s.u.item(), s.scaled.times.item(), _exponent(s)
    unit = min(law.m1, law.typical)
    edges = unit * np.expm1(np.arange(0, math.log(FARTHEST + 1e6 * u / unit), SPACING))
    x, start = (edges[1:] + edges[:-1]) / 2, int(math.log1p(u / unit) / SPACING)
    time_tilt = exponent.time_tilt()
    tilts = exponent.tilts(x, time_tilt)
    time_term = time_tilt * horizon if time_tilt else 0.0
    areas = tilts * np.diff(edges)
    fallen = np.cumsum(areas) - areas / 2
    duration = min(exponent.descent(time_tilt), horizon)
    if law.light_tailed:
        log_guesses, large_rates = time_term - fallen, np.zeros(len(x))
        end = int(np.searchsorted(fallen, fallen[start] + HEADROOM + time_term)) + 2
        rows, claims = _claim_rows(law, tilts[:end])
        # A claim from the level x brings the value exp(fallen(x) - fallen(u)) S(x + y) at most.
        log_worth = min(np.max((fallen - hazard(law, x + s.deficit))[:end]), 0) if s.deficit else 0
        bound = math.exp(min(time_term - float(np.interp(u, x, fallen)), 0) + log_worth)
        log_relative = fallen[start] - fallen
    else:
        log_tails, log_times = _log_one_claim(s, x)
        log_tails = _after_bad_returns(s, log_tails)
        log_share = float(law.log_tail(s.deficit + unit) - law.log_tail(unit))
        by_many = np.minimum(time_term - fallen, 0) + log_share
        log_guesses = np.logaddexp(by_many, np.minimum(log_tails + log_times, 0))
        tilts = _log_slopes(log_guesses, x) * (1 if math.isinf(horizon) else TILT_SHARE)
        if s.volatility:
            lasting = min(horizon, s.claim_rate / s.delta if s.delta else math.inf)
            most = MOST_PULL * math.sqrt(s.claim_rate / lasting) / (s.volatility * x)
            tilts = np.minimum(tilts, most)
        large_rates = np.exp(log_tails - log_guesses)
        if math.isfinite(horizon):  # late in a path, the guess for many claims is far too high
            large_rates[:start] = np.maximum(large_rates[:start], large_rates[start])
        large_rates[x <= LARGE_FROM * unit] = 0.0
        log_relative = log_guesses - log_guesses[start]
        end = start + int(np.argmax(np.append(log_relative[start:], -np.inf) < -HEADROOM)) + 1
        rows, claims = np.zeros(len(x), dtype=int), _tilted_claims(law, Strata.of(law), np.zeros(1))
        bound = 1.0
        pace = max(s.delta / 10, (s.volatility / (3 + math.log1p(u / unit))) ** 2) / s.claim_rate
        duration = min(horizon, 1 / (pace or 1e-300), 30 * math.exp(log_times[start]))
    guide = Guide(unit, tilts[:end], rows[:end], large_rates[:end], log_relative[:end])
    return Plan(guide, claims, bound, math.exp(min(log_guesses[:end][-1], 0)), duration)
