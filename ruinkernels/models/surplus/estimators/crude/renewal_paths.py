"""`crude` for renewal arrivals with a positive premium, where ruin can come only at a claim."""

import math

import numpy as np

from ruinkernels.compiled import paths
from ruinkernels.models.surplus import ties
from ruinkernels.models.surplus.estimators.crude import by_period, stopping
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.tally import Tally, tally_hits, tally_peaks


def tally(s: Surplus, batch: Batch, _step_variance: float) -> Tally:
    """Tally the ruined paths at each u, for one force of interest, price and horizon."""
    safe, bias, levels = -math.inf, 0.0, ties.untied_levels(s)
    if math.isinf(s.horizon):
        if s.ruin_is_certain:
            return tally_hits(np.full(s.u.shape, batch.size), batch.size)
        safe, bias = stopping.safe_for_renewal(s.at(math.inf, 0.0))
    losses = paths.greatest_losses(
        batch.key(s.law.key, "path"),
        batch.first,
        batch.size,
        sampler(s.law),
        sampler(s.interarrival_law),
        growths=s.deltas,
        premiums=s.premiums.ravel(),
        horizons=np.array([ties.untied_time(s, s.horizon)]),
        u_max=levels.max(),
        safe=np.full((1, 1), safe),
        most_steps=batch.most_steps(s.horizon),
    )
    return tally_peaks(losses.ravel(), levels, bias)


def cost(s: Surplus) -> float:
    """Estimate the seconds per replication: its overhead, and its claims."""
    claims = s.scaled.times.item()
    claims = by_period.claims_until_stopped(s, 1.0) if math.isinf(claims) else claims
    return 5e-8 + 2e-8 * stopping.steps_of(s, stopping.claims_until_ruin(s, claims))
