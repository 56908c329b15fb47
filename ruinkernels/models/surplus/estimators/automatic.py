"""The table by which `simulation` chooses an estimator, from the cell's own parameters alone."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import islice
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ruinkernels.core.method import Method, Need, is_served
from ruinkernels.models.surplus import needs
from ruinkernels.models.surplus.estimators.crude.by_period import needs_single_paths
from ruinkernels.models.surplus.estimators.crude.method import OPT_IN_AXES, crude
from ruinkernels.models.surplus.estimators.heavy_tails.conditioned import conditioned
from ruinkernels.models.surplus.estimators.heavy_tails.creeping import creeping_ladder
from ruinkernels.models.surplus.estimators.heavy_tails.each_claim import each_claim
from ruinkernels.models.surplus.estimators.heavy_tails.ladder import capped_ladder
from ruinkernels.models.surplus.estimators.heavy_tails.largest_claim import largest_claim
from ruinkernels.models.surplus.estimators.light_tails.leaping import leaping, leaps_of, may_leap
from ruinkernels.models.surplus.estimators.light_tails.local_tilting import (
    local_tilting,
    rough_bound,
)
from ruinkernels.models.surplus.estimators.light_tails.period_tilting import (
    period_table,
    period_tilting,
)
from ruinkernels.models.surplus.estimators.light_tails.renewal_tilting import renewal_tilting
from ruinkernels.models.surplus.estimators.light_tails.tilting import tilting
from ruinkernels.models.surplus.estimators.noise.method import added_claims, has_noise_or_deficit
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.truncated_tilting import truncated_tilting
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.pilot import Chosen, best_by_pilot, run_chosen
from ruinkernels.sampling.tally import Tally

Estimator = Callable[..., Tally]
# Where a bound on psi is above this, plain paths are as good and serve every u. It is not derived.
COMMON = 0.3
COSTED_QUANTILES = (1 / 6, 1 / 2, 5 / 6)  # of u, whose mean cost stands for that of every u


class Rule(NamedTuple):
    """The candidates for a kind of problem. If several apply, a pilot run decides among them."""

    when: tuple[Need[Surplus], ...]
    each_of: tuple[Estimator, ...] = ()  # every one that applies is a candidate
    first_of: tuple[Estimator, ...] = ()  # and so is the first of these that applies


CERTAIN_RUIN = Need[Surplus]("certain ruin in the long run", lambda s: s.ruin_is_certain)
SINGLE_PATHS = Need("discrete monitoring, an uncertain claim rate or no income", needs_single_paths)
NOISE_OR_DEFICIT = Need("volatility, a Brownian term or a deficit", has_noise_or_deficit)
GEOMETRIC_SUM = (needs.INFINITE_HORIZON, needs.NO_INTEREST)  # then psi is such a sum's tail
RULES = (  # the first that holds is taken
    Rule((needs.INFINITE_HORIZON, CERTAIN_RUIN), each_of=(crude,)),
    Rule((needs.RENEWAL, *GEOMETRIC_SUM), first_of=(tilting, truncated_tilting, crude)),
    Rule((needs.RENEWAL, needs.LIGHT_TAIL), each_of=(crude,), first_of=(tilting, renewal_tilting)),
    Rule((needs.RENEWAL,), each_of=(crude, each_claim)),
    Rule((SINGLE_PATHS,), each_of=(crude, period_tilting)),
    Rule((NOISE_OR_DEFICIT, needs.HEAVY_TAIL), each_of=(crude, creeping_ladder, added_claims)),
    Rule(GEOMETRIC_SUM, first_of=(tilting, truncated_tilting, crude)),
    Rule((needs.LIGHT_TAIL,), first_of=(local_tilting, crude)),  # then see `_for_light_tail`
    Rule((), each_of=(crude, capped_ladder, largest_claim, conditioned)),
)
# These apply only if their tables can be built, which takes too long for a cost estimate to try.
TABLES: dict[Estimator, Callable[[Surplus], object]] = {
    leaping: leaps_of,
    period_tilting: period_table,
}


def _applicable(s: Surplus, estimators: tuple[Estimator, ...]) -> Iterator[Method[Surplus]]:
    return (method for e in estimators if (method := SURPLUS.methods[e.__name__]).applies(s))


def _candidates(s: Surplus) -> list[Method[Surplus]]:
    """Return the candidates for one horizon, without building any of their tables."""
    rule = next(rule for rule in RULES if is_served(s, rule.when, OPT_IN_AXES))
    return [*_applicable(s, rule.each_of), *islice(_applicable(s, rule.first_of), 1)]


def _for_light_tail(s: Surplus) -> Method[Surplus]:
    """Return the quickest estimator for one cell to which `local_tilting` applies."""
    # With less than one claim expected by the horizon, a high bound need not make ruin common.
    is_common = 1 <= s.scaled.times.item() < math.inf and rough_bound(s) > COMMON
    estimator = crude if is_common else leaping if may_leap(s) else local_tilting
    return SURPLUS.methods[estimator.__name__]


def _has_tables(method: Method[Surplus], s: Surplus) -> bool:
    return all(build(s) for estimator, build in TABLES.items() if estimator is method.compute)


@lru_cache(maxsize=256)
def _choose(s: Surplus) -> Chosen:
    """Choose an estimator for each u of one horizon."""
    methods = [method for method in _candidates(s) if _has_tables(method, s)]
    at, first = partial(s.at, s.horizons), methods[0]
    if len(methods) > 1:
        return best_by_pilot(methods, at, s.u)
    if first.compute is local_tilting:
        wanted = [(_for_light_tail(cell), cell) for cell in map(at, s.u)]
        return Chosen([m.name if _has_tables(m, cell) else first.name for m, cell in wanted])
    return Chosen([first.name] * len(s.u))


def _cost(s: Surplus) -> float:
    """Estimate the seconds per replication from each horizon's last candidate, without a pilot."""
    total = 0.0
    for horizon in s.horizons:
        part = s.at(horizon, s.u)
        method = _candidates(part)[-1]
        if "u" in method.inner:
            total += method.cost(part)
        elif method.compute is local_tilting:
            cells = [s.at(horizon, u) for u in np.quantile(s.u, COSTED_QUANTILES)]
            total += len(s.u) * fmean(_for_light_tail(cell).cost(cell) for cell in cells)
        else:
            total += len(s.u) * method.cost(s.at(horizon, s.u.max()))
    return total


@SURPLUS.method(
    "estimator",
    supports=OPT_IN_AXES,
    inner=("u",),
    cost=_cost,
    version=3,
)
def simulation(s: Surplus, batch: Batch) -> Tally:
    """The estimator that suits each cell; the cube's `estimator` says which."""
    chosen = _choose(s)
    tally = run_chosen(SURPLUS, chosen.names, partial(s.at, s.horizons), s.u, batch)
    tally.suspect = chosen.suspect
    return tally
