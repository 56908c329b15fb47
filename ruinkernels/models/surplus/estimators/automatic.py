"""Which estimator suits a cell. The choice depends on the cell's own parameters alone."""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ruinkernels.core.cells import Cells
from ruinkernels.laws import Law
from ruinkernels.models.surplus.estimators.local_tilting import rough_bound
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.pilot import best_by_pilot, run_chosen

COMMON = 0.3  # where a bound on psi is above this, plain paths are as good and serve every u


def _candidates(s: Surplus) -> list[str]:
    """For one horizon."""
    endless = math.isinf(s.horizon)
    if s.volatility or (endless and s.ruin_is_certain):
        return ["crude"]
    if endless and s.delta == 0:
        return ["tilting" if SURPLUS.methods["tilting"].applies(s) else "truncated_tilting"]
    if s.law.light_tailed:
        return ["local_tilting"]
    names = ["crude", "capped_ladder", "largest_claim"]
    return [name for name in names if SURPLUS.methods[name].applies(s)]


@lru_cache(maxsize=256)
def _choose(
    law: Law,
    economy: tuple[float, float, str],
    delta: float,
    price: float,
    horizon: float,
    u: tuple[float, ...],
) -> tuple[list[str], Any]:
    s = Surplus(
        law, *economy, np.array([delta]), np.array([price]), np.array([horizon]), np.array(u)
    )
    names, at = _candidates(s), partial(s.at, horizon)
    if len(names) > 1:
        return best_by_pilot([SURPLUS.methods[name] for name in names], at, s.u)
    if names == ["local_tilting"] and 1 <= horizon * s.claim_rate < math.inf:
        return ["crude" if rough_bound(at(one)) > COMMON else names[0] for one in s.u], False
    return names * len(u), False


def _cost(s: Surplus) -> float:
    total = 0.0
    for horizon in s.horizons:
        part = s.at(horizon, s.u)
        method = SURPLUS.methods[_candidates(part)[-1]]
        shared = "u" in method.inner
        total += method.cost(part) if shared else len(s.u) * method.cost(s.at(horizon, s.u.max()))
    return total


@SURPLUS.method("estimator", inner=("u",), cost=_cost)
def simulation(s: Surplus, batch: Batch) -> Cells:
    """The estimator that suits each cell; the cube's `estimator` says which."""
    economy = s.claim_rate, s.volatility, s.pricing
    names, suspect = _choose(
        s.law, economy, s.delta, s.prices.item(), s.horizon, tuple(s.u.tolist())
    )
    cells = run_chosen(SURPLUS, names, partial(s.at, s.horizons), s.u, batch)
    cells.data["suspect"] = np.array(suspect, dtype=float)
    return cells
