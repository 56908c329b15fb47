"""`crude` for renewal arrivals with income, and nothing between claims: one economy at a time."""

import math

import numpy as np

from ruinkernels.compiled import paths
from ruinkernels.models.surplus import ties
from ruinkernels.models.surplus.estimators import single_paths, stopping
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.tally import Tally, count_above, tally_hits


def tally_renewal_paths(s: Surplus, batch: Batch) -> Tally:
    """Along u, for one horizon."""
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
        sampler(s.wait_law),
        growths=s.deltas,
        premiums=s.premiums.ravel(),
        horizons=np.array([ties.untied_time(s, s.horizon)]),
        u_max=levels.max(),
        safe=np.full((1, 1), safe),
    )
    return tally_hits(count_above(losses.ravel(), levels), batch.size, bias=bias)


def renewal_path_cost(s: Surplus) -> float:
    """Seconds for a replication: its overhead, and its claims."""
    claims = s.scaled.times.item()
    return 5e-8 + 1e-8 * (single_paths.endless_claims(s, 1.0) if math.isinf(claims) else claims)
