"""Importance sampling with volatility, a Brownian term or a deficit; see `controls`."""

import math

from ruinkernels.compiled.guided_paths import guided_values
from ruinkernels.models.surplus.estimators.crude.stopping import (
    STEP_VARIANCE,
    claims_until_ruin,
    motion_of,
    steps_of,
)
from ruinkernels.models.surplus.estimators.noise.controls import plan_for
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import (
    GENERAL_AXES,
    HEAVY_TAIL,
    INTEREST_OR_HORIZON,
    POSITIVE_PREMIUM,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import MOST_STEPS, Batch
from ruinkernels.sampling.tally import Tally, tally_values

CEILING_MARGIN = 20  # over the plan's bound, which a value can exceed. It is not derived
LEAST_KEPT = 1e-9  # of psi, in the paths that stay below the last level; it averts a division by 0


def has_noise_or_deficit(s: Surplus) -> bool:
    """Return whether the problem has volatility, a Brownian term or a deficit."""
    return bool(s.is_noisy or s.deficit)


def guided_tally(s: Surplus, batch: Batch) -> Tally:
    """Tally one cell from paths that `plan_for` steers towards ruin."""
    plan, is_light = plan_for(s), s.law.light_tailed
    values, cut = guided_values(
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
        most_steps=batch.most_steps(s.horizon),
    )
    ceiling, hidden = min(1.0, CEILING_MARGIN * plan.bound), plan.bound if is_light else None
    # The guess at the last level may be far out where its ratio to that at u is not.
    lost = math.exp(min(plan.guide.log_guesses[-1], 0))
    bias = max(plan.bias, values.mean() * lost / max(1 - lost, LEAST_KEPT))
    return tally_values(
        [values], batch.size, ceiling=ceiling, hidden=hidden, bias=bias, unfinished=cut
    )


def guided_cost(s: Surplus) -> float:
    """Estimate the seconds per replication: for each cell, the steps of the longest path."""
    longest = s.at(s.horizons.max(), s.u.max())
    claims = claims_until_ruin(longest, min(plan_for(longest).duration, MOST_STEPS)) + 5
    return 2e-7 * len(s.u) * len(s.horizons) * steps_of(longest, claims, level=s.u.max() / 2)


@SURPLUS.method(
    "estimator",
    HEAVY_TAIL,
    POSITIVE_PREMIUM,
    INTEREST_OR_HORIZON,
    supports=GENERAL_AXES,
    cost=guided_cost,
    version=2,
)
def added_claims(s: Surplus, batch: Batch) -> Tally:
    """Importance sampling for heavy tails: it tilts the noises, and adds claims of a ruinous size.

    A guess H(x) of psi counts both ways to ruin, by one claim and by bad returns. The noises are
    tilted by -H' / H, and claims above x / 2 are added at the rate lam S(x + y) / H(x). Before each
    claim the value gains the likelihood ratio times that claim's chance to bring the ruin.
    """
    return guided_tally(s, batch)
