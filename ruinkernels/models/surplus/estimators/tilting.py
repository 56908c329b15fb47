"""Siegmund's importance sampler, for a light tail."""

import math
from collections.abc import Iterator

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.paths import overshoots
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators.local_tilting import descent_cost, local_tilting
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import (
    LIGHT_TAIL,
    NO_INTEREST,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.tally import Tally, tally_values

LEVELS_AT_ONCE = 200
UNDERFLOW = 720.0


def _tilting_cost(s: Surplus) -> float:
    if math.isfinite(s.horizon):
        return descent_cost(s)
    distance = min(s.u.max(), UNDERFLOW / s.coefficients.item())
    return 3e-8 + 1e-8 * (distance * s.law.m1 / s.law.moment(2) + len(s.u))


@SURPLUS.method(
    "estimator",
    NO_INTEREST,
    LIGHT_TAIL,
    Need(
        "an adjustment coefficient", lambda s: np.isfinite(s.coefficients) | (s.horizon < math.inf)
    ),
    Need(  # nearer than that, the tilted law reaches beyond what can be tabulated
        "a coefficient at least 1e-7 short of where the generating function ends",
        lambda s: ~(s.coefficients > (1 - 1e-7) * s.law.mgf_limit) | (s.horizon < math.inf),
    ),
    inner=("u",),
    cost=_tilting_cost,
)
def tilting(s: Surplus, batch: Batch) -> Tally:
    """Siegmund's importance sampler: exp(-R W), W the loss at ruin under the tilt R.

    Only the records of the loss matter, so it draws those: tilted ladder heights. A finite horizon
    takes whole paths, with the tilt that brings ruin in time, for each u apart.
    """
    if math.isfinite(s.horizon):
        tally = Tally(s.u.shape)
        for i, u in enumerate(s.u):
            tally.put(slice(i, i + 1), local_tilting(s.at(s.horizons, u), batch))
        return tally
    r = s.coefficients.item()
    heights, key = sampler(ladder_law(s.law, r)), batch.key(s.law.key)
    order = np.argsort(s.u)
    levels = np.minimum(s.u[order], UNDERFLOW / r)

    def rows() -> Iterator[Array]:
        for start in range(0, len(levels), LEVELS_AT_ONCE):
            some = levels[start : start + LEVELS_AT_ONCE]
            for u, excess in zip(
                some, overshoots(key, batch.first, batch.size, heights, some), strict=True
            ):
                yield exponentials(excess, r, -r * u)

    tally, bounds = Tally(s.u.shape), np.exp(-r * levels)
    tally.put(order, tally_values(rows(), batch.size, ceiling=bounds, hidden=bounds))
    return tally
