"""Plain Monte Carlo.

A path is ruined when its greatest discounted net loss exceeds u. Its claims do not depend on the
interest, the premium, the horizon or u, so one set of paths serves a whole grid of them. Problems
that these shared paths cannot serve take another of the `SIMULATORS`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import paths
from ruinkernels.core.method import Option
from ruinkernels.floats import Array
from ruinkernels.laws import Exponential
from ruinkernels.models.surplus.estimators.crude import (
    by_period,
    first_passages,
    renewal_paths,
    stopping,
)
from ruinkernels.models.surplus.estimators.geometric_sum import FEW_LADDER_STEPS, as_random_sum
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import GENERAL_AXES, WAITS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.estimators import count_hits
from ruinkernels.sampling.batch import MOST_STEPS, Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.tally import Tally, count_peaks, tally_hits

# `simulation` falls back on `crude`, and so supports these too.
OPT_IN_AXES = (*GENERAL_AXES, "check_interval", "rate_cv", *WAITS)
UNIT_INTERARRIVAL = Exponential(1.0)  # the inter-arrival time, in units of its mean
LOSSES_AT_ONCE = 48  # for each path; more would leave the processor's cache


def _safe_levels(s: Surplus) -> Array:
    """Return where paths may stop, by interest and price; -inf if every horizon is finite."""
    safe = np.full((len(s.deltas), len(s.prices)), -np.inf)
    if np.isinf(s.horizons).any():
        for index, one in s.by_interest_and_price():
            safe[index] = stopping.safe_level(one)
    return safe


def _greatest_losses(s: Surplus, batch: Batch, step_variance: float) -> Array:
    """Draw each path's greatest loss by sorted horizon; with volatility, at one price and delta."""
    key = batch.key(s.law.key, "path")
    rate, most_steps = s.claim_rate, batch.most_steps(s.horizons.max())
    if s.volatility:
        return paths.greatest_losses_with_volatility(
            key,
            batch.first,
            batch.size,
            sampler(s.law),
            motion=stopping.motion_of(s, step_variance),
            horizons=np.sort(s.scaled.times),
            u_max=s.u.max(),
            safe=_safe_levels(s).item(),
            most_steps=most_steps,
        )
    # `Surplus.scaled` holds one pair of interest and premium, and these paths serve many.
    return paths.greatest_losses(
        key,
        batch.first,
        batch.size,
        sampler(s.law),
        sampler(UNIT_INTERARRIVAL),
        growths=s.deltas / rate,
        premiums=s.premiums.ravel() / rate,
        horizons=np.sort(s.horizons) * rate,
        u_max=s.u.max(),
        safe=_safe_levels(s),
        most_steps=most_steps,
    )


def _tally_paths(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """Tally the ruined paths of each cell. An infinite horizon needs positive interest."""
    losses = _greatest_losses(s, batch, step_variance).reshape(-1, batch.size)
    counts = np.array([count_peaks(row, s.u) for row in losses]).swapaxes(0, 1)
    hits, unfinished = counts.reshape(2, *s.shape)[..., np.argsort(np.argsort(s.horizons)), :]
    bias = unfinished / batch.size
    if np.isinf(s.horizons).any():
        for index, one in s.by_interest_and_price():
            bias[(*index, np.isinf(s.horizons))] += stopping.bias_of_safe_level(one)
    return tally_hits(hits, batch.size, bias=bias)


class _Subgrid(NamedTuple):
    """Indices along three axes of a problem."""

    deltas: Array
    prices: Array
    horizons: Array

    def of(self, s: Surplus) -> Surplus:
        return replace(
            s,
            deltas=s.deltas[self.deltas],
            prices=s.prices[self.prices],
            horizons=s.horizons[self.horizons],
        )


def _split(s: Surplus, deltas: Array, horizons: Array) -> Iterator[_Subgrid]:
    """Yield these indices with every price, in parts of about `LOSSES_AT_ONCE` losses a path.

    Volatility's time grid is not shared, so it takes one interest and one price at a time.
    """
    pairs_at_once = 1 if s.volatility else max(LOSSES_AT_ONCE // len(s.horizons), 1)
    prices = np.arange(len(s.prices))
    prices_at_once = min(pairs_at_once, len(prices))
    deltas_at_once = pairs_at_once // prices_at_once
    for i in range(0, len(deltas), deltas_at_once):
        for j in range(0, len(prices), prices_at_once):
            yield _Subgrid(deltas[i : i + deltas_at_once], prices[j : j + prices_at_once], horizons)


def _shared_paths(s: Surplus) -> Iterator[_Subgrid]:
    """Yield the subgrids that share paths, leaving out infinite horizons without interest."""
    with_interest = s.deltas > 0
    yield from _split(s, np.flatnonzero(with_interest), np.arange(len(s.horizons)))
    finite = np.flatnonzero(np.isfinite(s.horizons))
    if len(finite):
        yield from _split(s, np.flatnonzero(~with_interest), finite)


def _path_length(s: Surplus) -> float:
    """Estimate how many claims the longest path needs."""
    span = float(s.horizons[np.isfinite(s.horizons)].max(initial=0))
    if s.delta > 0 and np.isinf(s.horizons).any():
        # The time in which interest takes a claim, and the net income's present value, to safety.
        start = s.law.typical + max(s.premium - s.claim_rate * s.law.m1, 0) / s.delta
        span = max(span, math.log1p(stopping.safe_level(s) / start) / s.delta)
    # A path runs on for a few claims before its end is noticed.
    return stopping.claims_until_ruin(s, span * s.claim_rate) + 4


def _shared_cost(s: Surplus) -> float:
    """Estimate the seconds per replication: counting hits, claims, and any ladder heights.

    A claim costs its draw, a discount for each interest and a peak for each loss. With volatility
    it costs the steps of the time grid instead, for each pair of interest and price.
    """
    deltas, prices, horizons, _ = s.shape
    # The least interest and the highest premium have the longest paths.
    interests = s.deltas[s.deltas > 0] if s.deltas.any() else s.deltas
    slowest = replace(s, deltas=np.sort(interests)[:1], prices=s.prices[[s.premiums.argmax()]])
    if s.volatility:
        claim = deltas * prices * 7e-8
    else:
        claim = 5e-9 + deltas * (2e-9 + 4e-10 * prices * horizons)
    steps, ladders = stopping.steps_of(slowest, _path_length(slowest)), 0.0
    if s.deltas.min() == 0 and np.isinf(s.horizons).any():
        ladders = float(sum(3e-8 + 6e-9 * np.minimum(1 / s.loadings[s.loadings > 0], MOST_STEPS)))
    return 2e-8 * deltas * prices * horizons + claim * steps + ladders


def _tally_shared(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """Tally a whole grid from shared paths, and from ladder heights where those serve."""
    tally = Tally(s.shape)
    for subgrid in _shared_paths(s):
        tally.put(np.ix_(*subgrid), _tally_paths(subgrid.of(s), batch, step_variance))
    is_infinite = np.isinf(s.horizons)
    if is_infinite.any():
        for index, one in s.by_interest_and_price():
            if one.ruin_is_certain:
                all_paths = np.full(s.u.shape, batch.size)
                tally.put((*index, is_infinite), tally_hits(all_paths, batch.size))
            elif one.delta == 0 and FEW_LADDER_STEPS.holds(one):
                tally.put((*index, is_infinite), count_hits(as_random_sum(one), batch))
            elif one.delta == 0:  # these ladders end at the highest u, or are cut off
                ladders = by_period.tally(one.at(math.inf, s.u), batch, step_variance)
                tally.put((*index, is_infinite), ladders)
    return tally


class Simulator(NamedTuple):
    """A way to draw paths: when it is taken, its tally, and its seconds per replication."""

    is_taken: Callable[[Surplus], bool]
    tally: Callable[[Surplus, Batch, float], Tally]
    cost: Callable[[Surplus], float]


SHARED_PATHS = Simulator(lambda s: True, _tally_shared, _shared_cost)
# The first that is taken serves. All but the last take one interest, price and horizon a call.
SIMULATORS = (
    Simulator(first_passages.needs_first_passages, first_passages.tally, first_passages.cost),
    Simulator(lambda s: s.waits is not None, renewal_paths.tally, renewal_paths.cost),
    Simulator(by_period.needs_single_paths, by_period.tally, by_period.cost),
    SHARED_PATHS,
)


def _simulator_for(s: Surplus) -> Simulator:
    return next(simulator for simulator in SIMULATORS if simulator.is_taken(s))


def _parts(s: Surplus) -> Iterator[tuple[Simulator, tuple[slice | int, ...], Surplus]]:
    """Yield the parts of the grid that take one call, each with its simulator and its index."""
    if _simulator_for(s) is SHARED_PATHS:
        yield SHARED_PATHS, (slice(None),), s
        return
    for index, one in s.by_interest_and_price():
        simulator = _simulator_for(one)
        if simulator is SHARED_PATHS:
            yield simulator, index, one
        else:
            for i, horizon in enumerate(s.horizons):
                yield simulator, (*index, i), one.at(horizon, s.u)


@SURPLUS.method(
    "estimator",
    supports=OPT_IN_AXES,
    inner=SURPLUS.vector,
    options=(Option("step_variance", number=stopping.STEP_VARIANCE),),
    cost=lambda s: sum(simulator.cost(part) for simulator, _, part in _parts(s)),
    version=2,
)
def crude(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """The share of simulated paths that are ruined; one path serves a whole grid.

    Without interest or discrete monitoring, an infinite horizon takes a geometric sum of ladder
    heights. Otherwise its paths stop once ruin is less likely than 1e-7, and the interval allows
    for that, as it does for any that are cut off. `step_variance` is the variance of the log return
    over one step of its time grid, where the surplus is low.
    Under discrete monitoring, a period of 30 claims or more is one draw if its aggregate claims can
    be tabulated. A Brownian term is followed between claims as a Brownian bridge.
    """
    tally = Tally(s.shape)
    for simulator, index, part in _parts(s):
        tally.put(index, simulator.tally(part, batch, step_variance))
    return tally
