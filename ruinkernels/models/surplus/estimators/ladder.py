"""Estimators for a heavy tail and a finite horizon, on the records of the loss."""

import math

from ruinkernels.compiled.heavy_paths import ladder_replications
from ruinkernels.compiled.sums import geometric_counts
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators.geometric_sum import as_random_sum
from ruinkernels.models.surplus.estimators.one_jump import one_jump_bound
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import (
    FINITE_HORIZON,
    PROFITABLE,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, quantile_table
from ruinkernels.sampling.tally import Tally, tally_values


def _ladder_tally(s: Surplus, batch: Batch, cap: float) -> Tally:
    law, heights, u = s.law, ladder_law(s.law), s.u.item()
    load = 1 / (1 + s.rho)
    going_on = load * -math.expm1(float(heights.log_tail(cap)))
    counts = geometric_counts(batch.uniforms(law.key, "count"), going_on)
    tables = hazard_table(law), quantile_table(law), hazard_table(heights), quantile_table(heights)
    model = law.m1, s.premium / s.claim_rate, u, s.horizon * s.claim_rate, cap
    values = load * ladder_replications(batch.key(law.key), batch.first, counts, tables, *model)
    return tally_values(
        [values], batch.size, ceiling=as_random_sum(s).kroese_ceiling(), floor=one_jump_bound(s)
    )


def _ladder_cost(s: Surplus) -> float:
    return (
        1e-7 / s.rho
        + 1e-7
        + 5e-9 * s.claim_rate * min(s.horizon, (s.u.max() + s.law.m1) / s.premium / s.rho)
    )


@SURPLUS.method("estimator", *PROFITABLE, FINITE_HORIZON, cost=_ladder_cost)
def ladder(s: Surplus, batch: Batch) -> Tally:
    """Asmussen-Kroese on the records of the loss, counted if those up to ruin come in time.

    Its error is bounded while the horizon grows with u; for a fixed one prefer `capped_ladder`.
    """
    return _ladder_tally(s, batch, math.inf)


@SURPLUS.method("estimator", *PROFITABLE, FINITE_HORIZON, cost=_ladder_cost)
def capped_ladder(s: Surplus, batch: Batch) -> Tally:
    """`ladder` without the records that start from too deep to come by the horizon."""
    return _ladder_tally(s, batch, s.premium * s.horizon)
