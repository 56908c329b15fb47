"""Importance sampling with volatility, a Brownian term or a deficit; see `guides`."""

from ruinkernels.compiled.guided_paths import guided_values
from ruinkernels.models.surplus.estimators.guides import plan_for
from ruinkernels.models.surplus.estimators.stopping import STEP_VARIANCE, motion_of
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import (
    GENERAL_AXES,
    HEAVY_TAIL,
    INTEREST_OR_HORIZON,
    POSITIVE_PREMIUM,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.tally import Tally, tally_values

CEILING_MARGIN = 20  # over the plan's bound, which a value can exceed. It is not derived
LONGEST_PATH = 1e9  # claims, for the cost alone


def takes_guide(s: Surplus) -> bool:
    return bool(s.is_noisy or s.deficit)


def guided_tally(s: Surplus, batch: Batch) -> Tally:
    """For one cell."""
    plan, is_light = plan_for(s), s.law.light_tailed
    values = guided_values(
        batch.key(s.law.key, "guided"),
        batch.first,
        batch.size,
        u=s.u.item(),
        horizon=s.scaled.times.item(),
        deficit=s.deficit,
        by_tail=bool(s.deficit or not is_light),
        motion=motion_of(s, STEP_VARIANCE, is_tilted=True),
        guide=plan.guide,
        claims=plan.claims,
    )
    ceiling, hidden = min(1.0, CEILING_MARGIN * plan.bound), plan.bound if is_light else None
    return tally_values([values], batch.size, ceiling=ceiling, hidden=hidden, bias=plan.bias)


def guided_cost(s: Surplus) -> float:
    """Seconds for a replication: for each cell, the steps of the longest path."""
    longest = s.at(s.horizons.max(), s.u.max())
    steps = 1 + 1 / motion_of(s, STEP_VARIANCE, is_tilted=True).longest_step
    claims = min(plan_for(longest).duration, LONGEST_PATH) + 5
    return 1e-7 * len(s.u) * len(s.horizons) * claims * steps


@SURPLUS.method(
    "estimator",
    HEAVY_TAIL,
    POSITIVE_PREMIUM,
    INTEREST_OR_HORIZON,
    supports=GENERAL_AXES,
    cost=guided_cost,
)
def added_claims(s: Surplus, batch: Batch) -> Tally:
    """Importance sampling for heavy tails: it tilts the noises, and adds claims of a ruinous size.

    A guess H(x) of psi counts both ways to ruin, by one claim and by bad returns. The noises are
    tilted by -H' / H, and claims above x / 2 are added at the rate lam S(x + y) / H(x). Before each
    claim the value gains the likelihood ratio times that claim's chance to bring the ruin.
    """
    return guided_tally(s, batch)
