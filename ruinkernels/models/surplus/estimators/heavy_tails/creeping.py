"""Asmussen and Kroese's estimator for a surplus with a Brownian term."""

import math

from ruinkernels.compiled.first_passages import largest_height_values
from ruinkernels.compiled.sums import geometric_counts
from ruinkernels.core.method import Need
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators.geometric_sum import FEW_LADDER_STEPS, as_random_sum
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import CLASSICAL
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, quantile_table
from ruinkernels.sampling.tally import Tally, tally_values


@SURPLUS.method(
    "estimator",
    Need("a `perturbation`", lambda s: s.perturbation > 0),
    *CLASSICAL,
    FEW_LADDER_STEPS,
    supports=("perturbation",),
    cost=lambda s: 1e-7 + 3e-8 / s.rho,
)
def creeping_ladder(s: Surplus, batch: Batch) -> Tally:
    """Asmussen-Kroese with a Brownian term, by which the loss creeps up between ladder heights.

    The greatest loss is E_0 + (H_1 + E_1) + ... + (H_N + E_N), where each E is exponential with the
    mean m = perturbation^2 / (2 c). With load = 1 / (1 + rho), N >= 1 and G the tail of a height,

        (1 - load) exp(-u / m) + load N G(max(u - T, B))

    is the value. T is the total of all but the last height, and B the largest height among them.
    """
    heights, load, u = ladder_law(s.law), 1 / (1 + s.rho), s.u.item()
    creep = s.perturbation**2 / (2 * s.premium)
    values = largest_height_values(
        batch.key(s.law.key),
        batch.first,
        geometric_counts(batch.uniforms(s.law.key, "count"), load),
        quantile_table(heights),
        hazard_table(heights),
        creep,
        u,
    )
    without_height = (1 - load) * math.exp(-u / creep)
    # Half of u may come from creeping, and still leave half to the heights.
    ceiling = as_random_sum(s.at(s.horizons, u / 2)).kroese_ceiling() + without_height
    floor = load * heights.tail(u)
    return tally_values([load * values + without_height], batch.size, ceiling=ceiling, floor=floor)
