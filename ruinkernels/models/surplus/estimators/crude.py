"""Plain Monte Carlo, and the bounds that let an endless path stop."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ruinkernels.compiled import paths
from ruinkernels.core.method import Option
from ruinkernels.floats import Array
from ruinkernels.models.surplus.adjustment import adjustment_coefficient
from ruinkernels.models.surplus.estimators.geometric_sum import as_random_sum
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.estimators import count_hits
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.tally import Tally, count_above, tally_hits

OPT_IN_AXES = ("volatility",)  # `simulation` falls back on `crude`, and so supports these too
STOPPING_BIAS = 1e-7
STEP_VARIANCE = 1e-3
LOSSES_AT_ONCE = 48  # for each path; more would leave the processor's cache


def safe_level(s: Surplus) -> float:
    """A surplus from which ruin is less likely than `STOPPING_BIAS`: the least of three bounds."""
    law, rate, delta = s.law, s.claim_rate, s.delta
    # Markov's inequality for a power of the discounted claims that has a finite mean.
    power = min(1.0, 0.9 * law.tail_index, delta / s.volatility**2 if s.volatility else 1.0)
    decay = power * delta - (power * s.volatility) ** 2 / 2
    log_level = math.log(rate * law.moment(power) / (decay * STOPPING_BIAS)) / power
    levels = [math.exp(min(log_level, 690))]
    if not s.volatility and math.isfinite(law.moment(2)):
        # Above the break-even level the premium covers the mean claims; Kolmogorov bounds the rest.
        even = max(0.0, rate * law.m1 - s.premium) / delta
        levels.append(even + math.sqrt(rate * law.moment(2) / (2 * delta * STOPPING_BIAS)))
        for floor in even + law.m1 * 4.0 ** np.arange(10 * law.light_tailed):
            loading = (s.premium + delta * floor) / (rate * law.m1) - 1
            levels.append(floor - math.log(STOPPING_BIAS) / adjustment_coefficient(law, loading))
    return float(np.nanmin(levels))


def _path_hits(s: Surplus, batch: Batch, step_variance: float) -> Array:
    """With an infinite horizon, for positive interest only."""
    rate, order = s.claim_rate, np.argsort(s.horizons)
    safe = np.full(s.shape[:2], -np.inf)
    for index, one in s.economies() if np.isinf(s.horizons).any() else ():
        safe[index] = safe_level(one)
    draws = batch.key(s.law.key, "path"), batch.first, batch.size, sampler(s.law)
    levels = s.horizons[order] * rate, s.u.max()
    if s.volatility:
        longest = rate * min(step_variance / s.volatility**2, 0.02 / max(s.delta, 1e-300))
        model = s.delta / rate, s.premium / rate, *levels, safe.item()
        losses = paths.greatest_losses_with_volatility(
            *draws, *model, s.volatility / math.sqrt(rate), longest
        )
    else:
        losses = paths.greatest_losses(
            *draws, s.deltas / rate, s.premiums.ravel() / rate, *levels, safe
        )
    hits = np.array([count_above(row, s.u) for row in losses.reshape(-1, batch.size)])
    return hits.reshape(s.shape)[:, :, np.argsort(order)]


def _shared_paths(s: Surplus) -> Iterator[tuple[tuple[Array, ...], Surplus]]:
    """The parts of a grid that one set of paths serves. Volatility's time grid is not shared."""
    room = 1 if s.volatility else max(LOSSES_AT_ONCE // len(s.horizons), 1)
    prices = min(room, len(s.prices))
    with_interest, finite = s.deltas > 0, np.isfinite(s.horizons)
    for deltas, horizons in ((with_interest, finite | True), (~with_interest, finite)):
        rows, columns = np.flatnonzero(deltas), np.flatnonzero(horizons)
        for i in range(0, len(rows) if len(columns) else 0, room // prices):
            for j in range(0, len(s.prices), prices):
                index = (
                    rows[i : i + room // prices],
                    np.arange(len(s.prices))[j : j + prices],
                    columns,
                )
                part = replace(s, deltas=s.deltas[index[0]], prices=s.prices[index[1]])
                yield np.ix_(*index), part.at(s.horizons[columns], s.u)


def _path_length(s: Surplus) -> float:
    """About how many claims the longest path needs."""
    span = float(s.horizons[np.isfinite(s.horizons)].max(initial=0))
    if s.delta > 0 and np.isinf(s.horizons).any():
        start = s.law.typical + max(s.premium - s.claim_rate * s.law.m1, 0) / s.delta
        span = max(span, math.log1p(safe_level(s) / start) / s.delta)
    return span * s.claim_rate + 4


def _cost(s: Surplus) -> float:
    deltas, prices, horizons, _ = s.shape
    # The least interest has the longest paths.
    slowest = replace(
        s,
        deltas=np.sort(s.deltas[s.deltas > 0] if s.deltas.any() else s.deltas)[:1],
        prices=s.prices[:1],
    )
    step = 5e-9 + deltas * (2e-9 + 4e-10 * prices * horizons)
    if s.volatility:
        step = deltas * prices * 7e-8 * (1 + s.volatility**2 / (STEP_VARIANCE * s.claim_rate))
    ladders = 0.0
    if s.deltas.min() == 0 and np.isinf(s.horizons).any():
        ladders = float((3e-8 + 6e-9 / s.loadings[s.loadings > 0]).sum())
    return 2e-8 * deltas * prices * horizons + step * _path_length(slowest) + ladders


@SURPLUS.method(
    "estimator",
    supports=OPT_IN_AXES,
    inner=SURPLUS.vector,
    options=(Option("step_variance", number=STEP_VARIANCE),),
    cost=_cost,
)
def crude(s: Surplus, batch: Batch, step_variance: float) -> Tally:
    """The share of simulated paths that are ruined; one path serves a whole grid.

    Without interest an infinite horizon takes a geometric sum of ladder heights instead. With
    interest such a path stops once ruin is less likely than 1e-7, and the interval allows for
    that. `step_variance` is the variance of the log return over one step of its time grid.
    """
    tally, endless = Tally(s.shape), np.isinf(s.horizons)
    for index, part in _shared_paths(s):
        bias = np.where(np.isinf(part.horizons), STOPPING_BIAS, 0)[:, None]
        tally.put(index, tally_hits(_path_hits(part, batch, step_variance), batch.size, bias=bias))
    for economy, one in s.economies() if endless.any() else ():
        if one.ruin_is_certain:
            tally.put((*economy, endless), tally_hits(np.full(s.u.shape, batch.size), batch.size))
        elif one.delta == 0:
            tally.put((*economy, endless), count_hits(as_random_sum(one), batch))
    return tally
