"""Estimators for a heavy tail and a finite horizon, on the ladder steps of the loss.

At a ladder step the loss reaches a new maximum. The step starts from a depth Z below the old one
and ends at a height Y above it. Without interest, each further step comes with the chance
load = 1 / (1 + rho), and

    P(Y > y, Z > z) = I(y + z),    I(x) = int_x^inf P(X > t) dt / E[X]

Given its depth, a step takes as long as a fresh surplus needs to gain Z. So the time of ruin can be
drawn from the depths alone, without the path between the steps.
"""

import math

from ruinkernels.compiled.heavy_paths import Tables, ladder_replications
from ruinkernels.compiled.sums import geometric_counts
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators.geometric_sum import as_random_sum
from ruinkernels.models.surplus.estimators.heavy_tails.one_jump import one_jump_bound
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import FINITE_HORIZON, PROFITABLE
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, quantile_table
from ruinkernels.sampling.tally import Tally, tally_values


def _ladder_tally(s: Surplus, batch: Batch, cap: float) -> Tally:
    """Tally one cell from the ladder steps whose depth is at most `cap`."""
    law, heights = s.law, ladder_law(s.law)
    scaled = s.scaled
    load = 1 / (1 + s.rho)
    going_on = load * -math.expm1(float(heights.log_tail(cap)))
    tables = Tables(
        claim_hazards=hazard_table(law),
        claim_quantiles=quantile_table(law),
        height_hazards=hazard_table(heights),
        height_quantiles=quantile_table(heights),
    )
    values, unfinished = ladder_replications(
        batch.key(law.key),
        batch.first,
        counts=geometric_counts(batch.uniforms(law.key, "count"), going_on),
        tables=tables,
        mean=law.m1,
        premium=scaled.premium,
        u=s.u.item(),
        horizon=scaled.times.item(),
        cap=cap,
        most_steps=batch.most_steps(s.horizon),
    )
    ceiling, floor = as_random_sum(s).kroese_ceiling(), one_jump_bound(s)
    return tally_values(
        [load * values], batch.size, ceiling=ceiling, floor=floor, unfinished=unfinished
    )


def _ladder_cost(s: Surplus) -> float:
    """Estimate the seconds per replication: 1 / rho + 1 ladder steps, and the claims in them."""
    span = min(s.horizon, (s.u.max() + s.law.m1) / s.premium / s.rho)
    return 1e-7 / s.rho + 1e-7 + 5e-9 * s.claim_rate * span


@SURPLUS.method("estimator", *PROFITABLE, FINITE_HORIZON, cost=_ladder_cost)
def ladder(s: Surplus, batch: Batch) -> Tally:
    """Asmussen-Kroese on the ladder steps of the loss, counted if those up to ruin come in time.

    With I the tail of a ladder height and load = 1 / (1 + rho):

    1. Draw N >= 1 with P(N > n) = load^n, and N - 1 steps. Their heights have the total T and the
       largest B.
    2. Draw one more, given that it is higher than max(u - T, B). Put it at a random place.
    3. Add up the depths until the heights pass u. Draw the time tau in which a fresh surplus gains
       that much.

    The value is

        load N I(max(u - T, B)) 1{tau <= horizon}

    Its error is bounded while the horizon grows with u; for a fixed one prefer `capped_ladder`.
    """
    return _ladder_tally(s, batch, cap=math.inf)


@SURPLUS.method("estimator", *PROFITABLE, FINITE_HORIZON, cost=_ladder_cost)
def capped_ladder(s: Surplus, batch: Batch) -> Tally:
    """`ladder` without the ladder steps that start from too deep to come by the horizon.

    No surplus gains more than cap = c horizon in time, so every step is drawn given that its depth
    is at most that. A step is such a one and higher than y with the chance

        g(y) = I(y) - I(y + cap)

    N then has P(N > n) = (load g(0))^n, and in the terms of `ladder` the value is

        load N g(max(u - T, B)) 1{tau <= horizon}
    """
    return _ladder_tally(s, batch, cap=s.premium * s.horizon)
