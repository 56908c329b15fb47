"""Whole sample paths of the surplus, for plotting. The estimators keep far less, far faster.

With Z the log return so far, the surplus is exp(Z) times u less the discounted net loss.
"""

import math

import numpy as np

from ruinkernels.core.paths import SurplusPath
from ruinkernels.floats import Array
from ruinkernels.models.surplus import ties
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.law_tables import few_quantiles
from ruinkernels.validation import ParameterError

MOST_POINTS = 2e7  # of all paths together: a budget of memory
GRID_POINTS = 500  # between the claims, where interest or noise bends a path
MOST_GROWTH = 300.0  # of the log return; it keeps the surplus finite
# A figure shows about this many times the claims in which ruin is decided, within these counts.
SHOWN_SPANS, FEWEST_SHOWN, MOST_SHOWN, SHOWN_GROWTH = 1.5, 30, 30_000, 2.0


def _claim_times(s: Surplus, rng: np.random.Generator) -> Array:
    if s.waits is None:
        factor = rng.gamma(s.rate_cv**-2, s.rate_cv**2) if s.rate_cv else 1.0
        return np.sort(rng.uniform(0, s.horizon, rng.poisson(factor * s.claim_rate * s.horizon)))
    end, times = ties.untied_time(s, s.horizon), np.zeros(1)
    while times[-1] <= end:
        waits = few_quantiles(s.waits, rng.standard_exponential(len(times) + 16))
        times = np.append(times, times[-1] + np.cumsum(waits))
    times = np.minimum(times[1:][times[1:] <= end], s.horizon)
    if s.check_interval:  # a claim that is due at a check comes in time for it
        checks = s.check_interval * np.rint(times / s.check_interval)
        times = np.where(np.abs(times - checks) <= ties.SUM_ROUNDING * checks, checks, times)
    return times


def _checks(s: Surplus) -> Array:
    if not s.check_interval:
        return np.empty(0)
    return s.check_interval * np.arange(1, s.checks_by(s.horizon) + 1)


def _path(s: Surplus, rng: np.random.Generator) -> SurplusPath:
    arrivals, checks = _claim_times(s, rng), _checks(s)
    grid = np.linspace(0, s.horizon, GRID_POINTS if s.delta or s.is_noisy else 2)
    # At one time a claim's two points stay together, and come before a check.
    time = np.concatenate([np.repeat(arrivals, 2), checks, grid])
    claims = np.zeros(len(time))
    claims[1 : 2 * len(arrivals) : 2] = few_quantiles(
        s.law, rng.standard_exponential(len(arrivals))
    )
    is_check = np.isin(np.arange(len(time)) - 2 * len(arrivals), np.arange(len(checks)))
    order = np.argsort(time, kind="stable")
    time, claims, is_check = time[order], claims[order], is_check[order]

    steps = np.diff(time, prepend=0.0)
    returns = s.delta * steps + s.volatility * np.sqrt(steps) * rng.standard_normal(len(time))
    discount = np.exp(-np.cumsum(returns))
    shares = np.divide(np.expm1(returns), returns, out=np.ones(len(time)), where=returns != 0)
    variances = (s.perturbation * discount * shares) ** 2 * steps
    gains = discount * (s.premium * steps * shares - claims)
    gains += np.sqrt(variances) * rng.standard_normal(len(time))
    present = s.u.item() + np.cumsum(gains)
    surplus = present / discount

    slack = ties.SUM_ROUNDING * max(s.u.item(), s.law.typical) * s.law.has_atoms
    fails = (present < -slack) & (is_check if s.check_interval else True)
    creeps = np.zeros(len(time), dtype=bool)
    if not s.check_interval:  # between two points, noise is a Brownian bridge
        lowest = (
            gains - np.sqrt(gains**2 + 2 * variances * rng.standard_exponential(len(time)))
        ) / 2
        creeps = (steps > 0) & (present - gains + lowest < -slack)
    if not (fails | creeps).any():
        return SurplusPath(time, surplus, False)
    last = int(np.argmax(fails | creeps))
    if creeps[last]:
        height = present[last] - gains[last]
        time[last] -= steps[last] * (1 - height / (height + abs(present[last])))
        surplus[last] = 0.0
    is_counted = not s.deficit or surplus[last] < -s.deficit - slack
    return SurplusPath(time[: last + 1], surplus[: last + 1], bool(is_counted))


def draw_paths(s: Surplus, count: int, seed: int) -> list[SurplusPath]:
    """Return paths for one value of each axis. A path does not depend on how many are drawn."""
    if math.isinf(s.horizon):
        raise ParameterError("horizon", "is infinite", "give the time that the paths run for")
    events = s.horizon * (2 * s.claim_rate + (1 / s.check_interval if s.check_interval else 0))
    if count * (events + GRID_POINTS) > MOST_POINTS:
        cause = f"is {count:,}, and each has about {events:,.0f} points: too many to hold"
        raise ParameterError("paths", cause, "ask for fewer, or for a shorter `horizon`")
    if s.delta * s.horizon + 8 * s.volatility * math.sqrt(s.horizon) > MOST_GROWTH:
        raise ParameterError("horizon", "lets the surplus grow beyond any number", "shorten it")
    return [_path(s, np.random.default_rng([seed, number])) for number in range(count)]


def _shown_horizon(s: Surplus) -> float:
    mean = min(s.law.m1, 4 * s.law.typical)
    reserve, drift = s.u.item() / mean + 1, abs(s.premium / s.claim_rate / mean - 1)
    claims = SHOWN_SPANS * min(reserve / max(drift, 1e-9), reserve**2)
    time = min(max(claims, FEWEST_SHOWN), MOST_SHOWN) / s.claim_rate
    if s.delta or s.volatility:
        time = min(time, SHOWN_GROWTH / max(s.delta, s.volatility**2 / 4))
    time = float(f"{max(time, 5 * s.check_interval):.1g}")
    return s.horizon if s.scaled.times.item() <= MOST_SHOWN else min(time, s.horizon)


@SURPLUS.illustration
def illustrate(s: Surplus, count: int, seed: int) -> list[SurplusPath]:
    return draw_paths(s.at(_shown_horizon(s), s.u), count, seed)
