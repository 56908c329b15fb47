"""Plain Monte Carlo, and the bounds that let an endless path stop."""

import math

import numpy as np

from ruinkernels.checks import Array
from ruinkernels.compiled import paths
from ruinkernels.interface import Cells, Option
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.estimators import count_hits
from ruinkernels.sampling.random_sum import RandomSum
from ruinkernels.sampling.tables import sampler
from ruinkernels.sampling.tally import count_above, tally_hits
from ruinkernels.surplus.adjustment import adjustment_coefficient
from ruinkernels.surplus.model import SURPLUS, Surplus

STOPPING_BIAS = 1e-7
STEP_VARIANCE = 1e-3


def as_random_sum(s: Surplus) -> RandomSum:
    """Pollaczek-Khinchine: the greatest loss is a geometric sum of ladder heights."""
    return RandomSum(ladder_law(s.law), s.u, load=1 / (1 + s.rho))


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
    rate, order = s.claim_rate, np.argsort(s.horizons)
    safe = safe_level(s) if np.isinf(s.horizons).any() else math.inf
    model = sampler(s.law), s.premium / rate, s.delta / rate, s.horizons[order] * rate
    arguments = batch.key(s.law.key, "path"), batch.first, batch.size, *model, s.u.max(), safe
    if s.volatility:
        longest = rate * min(step_variance / s.volatility**2, 0.02 / max(s.delta, 1e-300))
        noise = s.volatility / math.sqrt(rate)
        losses = paths.greatest_losses_with_volatility(*arguments, noise, longest)
    else:
        losses = paths.greatest_losses(*arguments)
    return np.array([count_above(row, s.u) for row in losses])[np.argsort(order)]


def path_length(s: Surplus) -> float:
    """About how many claims the longest path needs."""
    span = float(s.horizons[np.isfinite(s.horizons)].max(initial=0))
    if s.delta > 0 and np.isinf(s.horizons).any():
        start = s.law.typical + max(s.premium - s.claim_rate * s.law.m1, 0) / s.delta
        span = max(span, math.log1p(safe_level(s) / start) / s.delta)
    return span * s.claim_rate + 4


def crude_cost(s: Surplus) -> float:
    ladder = 1 / s.rho if s.delta == 0 and s.rho > 0 and np.isinf(s.horizons).any() else 0
    step = 7e-8 * (1 + s.volatility**2 / (STEP_VARIANCE * s.claim_rate)) if s.volatility else 8e-9
    return 2e-8 * len(s.horizons) + step * path_length(s) + 5e-9 * ladder


@SURPLUS.method(
    "estimator",
    inner=("horizon", "u"),
    options=(Option("step_variance", number=STEP_VARIANCE),),
    cost=crude_cost,
)
def crude(s: Surplus, batch: Batch, step_variance: float = STEP_VARIANCE) -> Cells:
    """The share of simulated paths that are ruined; one path serves every u and horizon.

    Without interest an infinite horizon takes a geometric sum of ladder heights instead. With
    interest such a path stops once ruin is less likely than 1e-7, and the interval allows for
    that. `step_variance` is the variance of the log return over one step of its time grid.
    """
    cells = Cells(s.shape[1:])
    by_path = np.isfinite(s.horizons) | (s.delta > 0)
    if by_path.any():
        part = s.at(s.horizons[by_path], s.u)
        bias = np.where(np.isinf(part.horizons), STOPPING_BIAS, 0)[:, None]
        cells.put(
            by_path, tally_hits(_path_hits(part, batch, step_variance), batch.size, bias=bias)
        )
    if not by_path.all() and s.ruin_is_certain:
        cells.put(~by_path, tally_hits(np.full(s.u.shape, batch.size), batch.size))
    elif not by_path.all():
        cells.put(~by_path, count_hits(as_random_sum(s), batch))
    return cells
