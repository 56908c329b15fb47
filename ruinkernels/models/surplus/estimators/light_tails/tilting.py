"""Siegmund's importance sampler, for a light tail and no interest.

Under the tilt by the adjustment coefficient R, ruin is certain, and a path's likelihood ratio at
ruin is exp(-R W), where W is its loss then. So

    psi(u) = exp(-R u) E[exp(-R (W - u))]

W is the first sum of ladder heights above u. Under the tilt, a height has a density proportional to
exp(R y) P(X > y).
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.paths import overshoots
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators.light_tails.local_tilting import (
    descent_cost,
    local_tilting,
)
from ruinkernels.models.surplus.estimators.light_tails.renewal_tilting import (
    renewal_tilting,
    walk_cost,
)
from ruinkernels.models.surplus.estimators.noise.method import has_noise_or_deficit
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import (
    GENERAL_AXES,
    LIGHT_TAIL,
    NO_INTEREST,
    POSITIVE_PREMIUM,
    WAITS,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import MOST_STEPS, Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.tally import Tally, tally_values

LEVELS_AT_ONCE = 200  # a budget of memory: their overshoots take 40 MB in a full batch
UNDERFLOW = 720.0  # beyond this R u every value is 0 in floating point, so no sum need go further


def _mean_height(s: Surplus) -> float:
    """Return the mean of a ladder height, which the tilt only raises."""
    return s.law.moment(2) / (2 * s.law.m1)


def _tilting_cost(s: Surplus) -> float:
    """Estimate the seconds per replication: overhead, ladder heights, and a value for each u."""
    if s.waits:
        return walk_cost(s)
    if math.isfinite(s.horizon) or has_noise_or_deficit(s):
        return descent_cost(s)
    distance = min(s.u.max(), UNDERFLOW / s.coefficients.item())
    return 3e-8 + 5e-9 * min(distance / _mean_height(s), MOST_STEPS) + 1e-8 * len(s.u)


def _by_whole_paths(s: Surplus, batch: Batch) -> Tally:
    tally = Tally(s.u.shape)
    for i, u in enumerate(s.u):
        tally.put(slice(i, i + 1), local_tilting(s.at(s.horizons, u), batch))
    return tally


def _replications(s: Surplus, batch: Batch, r: float, levels: Array) -> Iterator[Array]:
    """Yield exp(-R W) for each ascending level. All levels see the same ladder heights."""
    heights = sampler(ladder_law(s.law, r))
    key = batch.key(s.law.key)
    for start in range(0, len(levels), LEVELS_AT_ONCE):
        some = levels[start : start + LEVELS_AT_ONCE]
        excesses = overshoots(key, batch.first, batch.size, heights, some)
        for u, excess in zip(some, excesses, strict=True):
            yield exponentials(excess, r, -r * u)


@SURPLUS.method(
    "estimator",
    NO_INTEREST,
    LIGHT_TAIL,
    POSITIVE_PREMIUM,
    Need(
        "an adjustment coefficient", lambda s: np.isfinite(s.coefficients) | (s.horizon < math.inf)
    ),
    Need(  # nearer than that, the tilted law reaches beyond what can be tabulated
        "an adjustment coefficient at least 1e-7 short of where the generating function diverges",
        lambda s: ~(s.coefficients > (1 - 1e-7) * s.law.mgf_limit) | (s.horizon < math.inf),
    ),
    Need("a finite horizon or no `volatility`", lambda s: not s.volatility or s.horizon < math.inf),
    Need(
        "no `volatility`, `perturbation` or `deficit`, if there is a `waiting_time`",
        lambda s: not (s.waits and (s.is_noisy or s.deficit)),
    ),
    supports=(*GENERAL_AXES, *WAITS),
    inner=("u",),
    version=2,
    cost=_tilting_cost,
)
def tilting(s: Surplus, batch: Batch) -> Tally:
    """Siegmund's importance sampler: exp(-R W), W the loss at ruin under the tilt R.

    Only the ladder steps of the loss matter, so it draws their tilted heights. A finite horizon
    takes whole paths, with the tilt that brings ruin in time, for each u apart: `local_tilting`.
    So do volatility, a Brownian term and a deficit. Renewal arrivals take `renewal_tilting`.
    """
    if s.waits:
        return renewal_tilting(s, batch)
    if math.isfinite(s.horizon) or has_noise_or_deficit(s):
        return _by_whole_paths(s, batch)
    r = s.coefficients.item()
    order = np.argsort(s.u)
    levels = np.minimum(s.u[order], UNDERFLOW / r)
    bounds = np.exp(-r * levels)  # Lundberg's, which no replication exceeds
    # No path is drawn to a level beyond reach. Its values are 0, with the bound for their bias.
    near = np.count_nonzero(levels <= batch.most_steps(s.horizon) * _mean_height(s))
    rows = chain(_replications(s, batch, r, levels[:near]), [np.zeros(1)] * (len(levels) - near))
    bias = np.where(np.arange(len(levels)) < near, 0.0, bounds)
    tally = Tally(s.u.shape)
    tally.put(order, tally_values(rows, batch.size, ceiling=bounds, hidden=bounds, bias=bias))
    return tally
