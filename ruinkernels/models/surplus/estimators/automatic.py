"""Which estimator suits a cell. The choice depends on the cell's own parameters alone."""

import math
from functools import lru_cache, partial
from statistics import fmean

import numpy as np

from ruinkernels.models.surplus.estimators.crude import OPT_IN_AXES
from ruinkernels.models.surplus.estimators.guided import takes_guide
from ruinkernels.models.surplus.estimators.leaping import may_leap
from ruinkernels.models.surplus.estimators.local_tilting import rough_bound
from ruinkernels.models.surplus.estimators.passages import takes_passages
from ruinkernels.models.surplus.estimators.period_tilting import has_few_periods
from ruinkernels.models.surplus.estimators.single_paths import takes_single_paths
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.pilot import Chosen, best_by_pilot, run_chosen
from ruinkernels.sampling.tally import Tally

# Where a bound on psi is above this, plain paths are as good and serve every u. It is not derived.
COMMON = 0.3
COSTED_QUANTILES = (1 / 6, 1 / 2, 5 / 6)  # of u, for the time of them all


def _applicable(s: Surplus, *names: str) -> list[str]:
    return [name for name in names if SURPLUS.methods[name].applies(s)]


def _for_renewal(s: Surplus) -> list[str]:
    if math.isinf(s.horizon) and s.delta == 0:
        return _applicable(s, "tilting", "truncated_tilting", "crude")[:1] or ["crude"]
    if s.law.light_tailed:
        return ["crude", *_applicable(s, "tilting", "renewal_tilting")[:1]]
    return ["crude", *_applicable(s, "each_claim")]


def _candidates(s: Surplus) -> list[str]:
    """For one horizon; a pilot run decides among several. `crude` serves what no other does."""
    endless = math.isinf(s.horizon)
    if endless and s.ruin_is_certain:
        return ["crude"]
    if s.waits:
        return _for_renewal(s)
    if takes_single_paths(s):  # whether the total can be tabulated takes long to find out
        may_tilt = not takes_passages(s) and has_few_periods(s)
        return ["crude", "period_tilting"] if may_tilt else ["crude"]
    if takes_guide(s) and not s.law.light_tailed:
        return _applicable(s, "crude", "creeping_ladder", "added_claims")
    if endless and s.delta == 0:
        return _applicable(s, "tilting", "truncated_tilting", "crude")[:1]
    if s.law.light_tailed:
        return _applicable(s, "local_tilting", "crude")[:1]
    return _applicable(s, "crude", "capped_ladder", "largest_claim", "conditioned")


def _for_light_tail(s: Surplus) -> str:
    """For one cell that `local_tilting` serves."""
    # With less than one claim expected by the horizon, a high bound need not make ruin common.
    if 1 <= s.scaled.times.item() < math.inf and rough_bound(s) > COMMON:
        return "crude"
    return "leaping" if may_leap(s) else "local_tilting"


@lru_cache(maxsize=256)
def _choose(s: Surplus) -> Chosen:
    names = _applicable(s, *_candidates(s))
    at = partial(s.at, s.horizons)
    if len(names) > 1:
        return best_by_pilot([SURPLUS.methods[name] for name in names], at, s.u)
    if names == ["local_tilting"]:
        return Chosen([_applicable(at(u), _for_light_tail(at(u)), *names)[0] for u in s.u])
    return Chosen(names * len(s.u))


def _cost(s: Surplus) -> float:
    """Seconds for a replication of each horizon's last candidate, with no pilot run to choose."""
    total = 0.0
    for horizon in s.horizons:
        part = s.at(horizon, s.u)
        method = SURPLUS.methods[_candidates(part)[-1]]
        if "u" in method.inner:
            total += method.cost(part)
        elif method.name == "local_tilting":
            cells = [s.at(horizon, u) for u in np.quantile(s.u, COSTED_QUANTILES)]
            total += len(s.u) * fmean(SURPLUS.methods[_for_light_tail(c)].cost(c) for c in cells)
        else:
            total += len(s.u) * method.cost(s.at(horizon, s.u.max()))
    return total


@SURPLUS.method(
    "estimator",
    supports=OPT_IN_AXES,
    inner=("u",),
    cost=_cost,
    revised=("volatility", "delta", "horizon"),
)
def simulation(s: Surplus, batch: Batch) -> Tally:
    """The estimator that suits each cell; the cube's `estimator` says which."""
    chosen = _choose(s)
    tally = run_chosen(SURPLUS, chosen.names, partial(s.at, s.horizons), s.u, batch)
    tally.suspect = chosen.suspect
    return tally
