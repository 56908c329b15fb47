"""Plain Monte Carlo.

A path is ruined when its greatest discounted net loss exceeds u. Its claims do not depend on the
interest, the premium, the horizon or u, so one set of paths serves a whole grid of them.
Checks, an uncertain rate and a net premium of 0 or less take `single_paths` instead, and a Brownian
term or a deficit `passages`. Renewal arrivals take the latter too, or else `renewal_paths`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import paths
from ruinkernels.core.method import Option
from ruinkernels.floats import Array
from ruinkernels.laws import Exponential
from ruinkernels.models.surplus.estimators.geometric_sum import as_random_sum
from ruinkernels.models.surplus.estimators.passages import (
    passage_cost,
    takes_passages,
    tally_passages,
)
from ruinkernels.models.surplus.estimators.renewal_paths import (
    renewal_path_cost,
    tally_renewal_paths,
)
from ruinkernels.models.surplus.estimators.single_paths import (
    single_path_cost,
    takes_single_paths,
    tally_single_paths,
)
from ruinkernels.models.surplus.estimators.stopping import (
    STEP_VARIANCE,
    STOPPING_BIAS,
    longest_step,
    safe_level,
)
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import GENERAL_AXES, WAITS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.estimators import count_hits
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.tally import Tally, count_above, tally_hits

# `simulation` falls back on `crude`, and so supports these too.
OPT_IN_AXES = (*GENERAL_AXES, "check_interval", "rate_cv", *WAITS)
POISSON_WAITS = Exponential(1.0)  # in the mean time between claims
LOSSES_AT_ONCE = 48  # for each path; more would leave the processor's cache


def _safe_levels(s: Surplus) -> Array:
    """By interest and price; -inf where there is no infinite horizon to stop short of."""
    safe = np.full((len(s.deltas), len(s.prices)), -np.inf)
    if np.isinf(s.horizons).any():
        for index, one in s.economies():
            safe[index] = safe_level(one)
    return safe


def _greatest_losses(s: Surplus, batch: Batch, step_variance: float) -> Array:
    """Of each path, for ascending horizons. With volatility, for one economy only."""
    key = batch.key(s.law.key, "path")
    rate = s.claim_rate
    if s.volatility:
        scaled = s.scaled
        return paths.greatest_losses_with_volatility(
            key,
            batch.first,
            batch.size,
            sampler(s.law),
            growth=scaled.growth,
            premium=scaled.premium,
            horizons=np.sort(scaled.times),
            u_max=s.u.max(),
            safe=_safe_levels(s).item(),
            volatility=s.volatility / math.sqrt(rate),
            longest_step=longest_step(s, step_variance),
        )
    # `Surplus.scaled` holds one economy, and these paths serve many.
    return paths.greatest_losses(
        key,
        batch.first,
        batch.size,
        sampler(s.law),
        sampler(POISSON_WAITS),
        growths=s.deltas / rate,
        premiums=s.premiums.ravel() / rate,
        horizons=np.sort(s.horizons) * rate,
        u_max=s.u.max(),
        safe=_safe_levels(s),
    )


def _path_hits(s: Surplus, batch: Batch, step_variance: float) -> Array:
    """The ruined paths of each cell. With an infinite horizon, for positive interest only."""
    losses = _greatest_losses(s, batch, step_variance)
    hits = np.array([count_above(row, s.u) for row in losses.reshape(-1, batch.size)])
    horizon_ranks = np.argsort(np.argsort(s.horizons))
    return hits.reshape(s.shape)[:, :, horizon_ranks]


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
    """These indices with every price, in parts of about `LOSSES_AT_ONCE` losses a path at most.

    Volatility's time grid is not shared, so it takes one economy at a time.
    """
    economies = 1 if s.volatility else max(LOSSES_AT_ONCE // len(s.horizons), 1)
    prices = np.arange(len(s.prices))
    prices_at_once = min(economies, len(prices))
    deltas_at_once = economies // prices_at_once
    for i in range(0, len(deltas), deltas_at_once):
        for j in range(0, len(prices), prices_at_once):
            yield _Subgrid(deltas[i : i + deltas_at_once], prices[j : j + prices_at_once], horizons)


def _shared_paths(s: Surplus) -> Iterator[_Subgrid]:
    """The parts of a grid that one set of paths serves. Without interest, no path is endless."""
    with_interest = s.deltas > 0
    yield from _split(s, np.flatnonzero(with_interest), np.arange(len(s.horizons)))
    finite = np.flatnonzero(np.isfinite(s.horizons))
    if len(finite):
        yield from _split(s, np.flatnonzero(~with_interest), finite)


def _path_length(s: Surplus) -> float:
    """About how many claims the longest path needs."""
    span = float(s.horizons[np.isfinite(s.horizons)].max(initial=0))
    if s.delta > 0 and np.isinf(s.horizons).any():
        # The time in which interest takes a claim, and the net income's present value, to safety.
        start = s.law.typical + max(s.premium - s.claim_rate * s.law.m1, 0) / s.delta
        span = max(span, math.log1p(safe_level(s) / start) / s.delta)
    return span * s.claim_rate + 4  # a path runs on for a few claims until it is next checked


def _shared_cost(s: Surplus) -> float:
    """Seconds for a replication: counting its hits, its claims, and any sums of ladder heights.

    A claim costs its draw, a discount for each interest and a peak for each loss. With volatility
    it costs the steps of the time grid instead, for each economy apart.
    """
    deltas, prices, horizons, _ = s.shape
    # The least interest has the longest paths.
    interests = s.deltas[s.deltas > 0] if s.deltas.any() else s.deltas
    slowest = replace(s, deltas=np.sort(interests)[:1], prices=s.prices[:1])
    if s.volatility:
        claim = deltas * prices * 7e-8 * (1 + s.volatility**2 / (STEP_VARIANCE * s.claim_rate))
    else:
        claim = 5e-9 + deltas * (2e-9 + 4e-10 * prices * horizons)
    ladders = 0.0
    if s.deltas.min() == 0 and np.isinf(s.horizons).any():
        ladders = float((3e-8 + 6e-9 / s.loadings[s.loadings > 0]).sum())
    return 2e-8 * deltas * prices * horizons + claim * _path_length(slowest) + ladders


def _cost(s: Surplus) -> float:
    if s.waits and not takes_passages(s):
        return sum(
            renewal_path_cost(one.at(t, s.u)) for _, one in s.economies() for t in s.horizons
        )
    if takes_passages(s):
        return sum(passage_cost(one.at(t, s.u)) for _, one in s.economies() for t in s.horizons)
    if not takes_single_paths(s):
        return _shared_cost(s)
    return sum(
        sum(single_path_cost(one.at(horizon, s.u)) for horizon in s.horizons)
        if takes_single_paths(one)
        else _shared_cost(one)
        for _, one in s.economies()
    )


def _tally_shared(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    tally = Tally(s.shape)
    for subgrid in _shared_paths(s):
        part = subgrid.of(s)
        hits = _path_hits(part, batch, step_variance)
        bias = np.where(np.isinf(part.horizons), STOPPING_BIAS, 0)[:, None]
        tally.put(np.ix_(*subgrid), tally_hits(hits, batch.size, bias=bias))
    endless = np.isinf(s.horizons)
    if endless.any():
        for economy, one in s.economies():
            if one.ruin_is_certain:
                all_paths = np.full(s.u.shape, batch.size)
                tally.put((*economy, endless), tally_hits(all_paths, batch.size))
            elif one.delta == 0:
                tally.put((*economy, endless), count_hits(as_random_sum(one), batch))
    return tally


def _tally_renewal(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    tally = Tally(s.shape)
    for economy, one in s.economies():
        for i, horizon in enumerate(s.horizons):
            part = one.at(horizon, s.u)
            if not takes_passages(part):
                tally.put((*economy, i), tally_renewal_paths(part, batch))
            else:
                tally.put((*economy, i), tally_passages(part, batch, step_variance))
    return tally


@SURPLUS.method(
    "estimator",
    supports=OPT_IN_AXES,
    inner=SURPLUS.vector,
    options=(Option("step_variance", number=STEP_VARIANCE),),
    cost=_cost,
)
def crude(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """The share of simulated paths that are ruined; one path serves a whole grid.

    Without interest or checks an infinite horizon takes a geometric sum of ladder heights. Any
    other endless path stops once ruin is less likely than 1e-7, and the interval allows for
    that. `step_variance` is the variance of the log return over one step of its time grid.
    With checks, a period of 30 claims or more is one draw where its total can be tabulated.
    A Brownian term is followed between claims as a Brownian bridge.
    """
    if s.waits:
        return _tally_renewal(s, batch, step_variance)
    if not (takes_single_paths(s) or takes_passages(s)):
        return _tally_shared(s, batch, step_variance)
    tally, by_horizon = Tally(s.shape), tally_passages if takes_passages(s) else tally_single_paths
    for economy, one in s.economies():
        if not (takes_single_paths(one) or takes_passages(one)):
            tally.put(economy, _tally_shared(one, batch, step_variance))
            continue
        for i, horizon in enumerate(s.horizons):
            tally.put((*economy, i), by_horizon(one.at(horizon, s.u), batch, step_variance))
    return tally
