"""The estimator that draws paths nearly as they run given ruin: for heavy tails, at any horizon.

Given ruin, a claim y at the surplus x comes at its own rate times H(x - y) / H(x), where H is psi
for the time that is left, and 1 below 0. That tilts the many ordinary claims and makes the large
ones likelier, each by as much as it matters.

A rough solve gives H. Any H leaves the estimate unbiased, so it is still a check on the solver.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.conditioned_paths import Weights, conditioned_ratios
from ruinkernels.floats import Array
from ruinkernels.models.surplus.estimators.heavy_tails.one_jump import one_jump_bound
from ruinkernels.models.surplus.exact.galerkin.solver import claim_scale, solve_by_elements
from ruinkernels.models.surplus.exact.volterra.solver import solve_volterra
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import HEAVY_TAIL, INTEREST_OR_HORIZON, POSITIVE_PREMIUM
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.strata import Strata, search_tables
from ruinkernels.sampling.tally import Tally, tally_values

# These sway only the variance and the time to set a cell up. None is derived.
TOLERANCE, MOST_ELEMENTS, LEVELS = 1e-3, 36, 3000
ULTIMATE_TOLERANCE = 4e-6  # for an infinite horizon, whose solve is quick in any case
SHARED_RANGE = 16  # the values of u within such a factor share one solve
SPANS, SPAN_RATIO = 14, 0.78  # of the time left, from each span to the next
LAYER_FALL, LAYER_RATIO, MOST_LAYERS = 0.4, 0.2, 400  # of log H, and of log x, across a layer
LEAST_LOG = -600.0
CEILING_MARGIN = 20  # times H(u), which a value can exceed since H is rough
# A path is given up where H has fallen by exp of this. The interval allows for H there.
HEADROOM, LOST_SAFETY = 12.0, 3.0
FARTHEST = 1e12  # the highest level, in multiples of the largest u


class _Guide(NamedTuple):
    weights: Weights
    strata: Strata
    log_psi: Array  # at the layers' edges, for the whole horizon


def _one_claim(s: Surplus, x: Array, times: Array) -> Array:
    """Return a rough lower bound on log H from a single large claim, by time and level."""
    spans = np.minimum(times, 1 / s.delta if s.delta else math.inf)[:, None]
    spans = np.minimum(spans, (x + claim_scale(s.law)) / s.premium)
    levels = (x + s.premium * spans) * np.exp(s.delta * spans)
    return np.clip(np.log(s.claim_rate * spans / 2) + s.law.log_tail(levels), LEAST_LOG, -1)


def _far_level(s: Surplus) -> float:
    """Return a level that no path reaches in time, or where psi is far smaller than at u."""
    even = max(s.claim_rate * s.law.m1 - s.premium, 0) if math.isfinite(s.law.m1) else 0.0
    spread = claim_scale(s.law) * math.sqrt(
        min(s.scaled.times.item(), 1 / (s.scaled.growth or 1e-300))
    )
    start = s.u.item() + even * min(s.horizon, 1 / (s.delta or 1e-300)) + 10 * spread
    levels = 2 * start * 2.0 ** np.arange(math.log2(FARTHEST))
    is_far = s.law.log_tail(levels) < s.law.log_tail(start) - HEADROOM
    far = float(levels[np.argmax(is_far)] if is_far.any() else levels[-1])
    if s.delta * s.horizon < math.log(FARTHEST):
        far = min(far, 1.01 * (s.u.item() + s.premium * s.horizon) * math.exp(s.delta * s.horizon))
    return far


def _rough_logs(s: Surplus, x: Array, times: Array) -> Array:
    """Return log H by time and level, from a coarse solve."""
    if math.isinf(s.horizon):
        psi = solve_volterra(s.at(math.inf, x), ULTIMATE_TOLERANCE).psi[None]
    else:
        psi = solve_by_elements(s.at(times, x), TOLERANCE, MOST_ELEMENTS).psi
    logs = np.fmax(np.log(np.minimum(psi, 1)), _one_claim(s, x, times))
    return np.minimum.accumulate(logs, axis=1)


@lru_cache(maxsize=8)
def _guide(s: Surplus) -> _Guide:
    """Return the claims' weights for one horizon. They serve every capital up to `s.u`."""
    unit = claim_scale(s.law)
    places = np.linspace(0, math.log1p(_far_level(s) / unit), LEVELS)
    x = unit * np.expm1(places)
    left = s.horizon * SPAN_RATIO ** np.arange(SPANS if math.isfinite(s.horizon) else 1)
    logs = _rough_logs(s, x, left * math.sqrt(SPAN_RATIO))

    progress = (logs[0, 0] - logs[0]) / LAYER_FALL + places / LAYER_RATIO
    marks = np.linspace(0, progress[-1], min(math.ceil(progress[-1]) + 2, MOST_LAYERS))
    edges = np.interp(marks, progress, x)
    strata = Strata.of(s.law, cuts=edges[1:])
    at_edges = np.array([np.interp(edges, x, row) for row in logs])
    after = (edges[:-1] + edges[1:])[:, None] / 2 - strata.sizes
    # A claim that is about as large as the surplus may ruin it, wherever in its layer that is.
    after[strata.sizes >= np.append(0.0, edges[:-2])[:, None]] = -1.0
    tables = np.concatenate(
        [
            np.interp(after, edges, row, left=0.0) - (row[:-1] + row[1:])[:, None] / 2
            for row in at_edges
        ]
    )
    intensities = np.exp(np.maximum(strata.log_masses + tables, LEAST_LOG))
    weights = Weights(
        edges=edges,
        ends=s.claim_rate * np.append(s.horizon - left[1:], s.horizon),
        rates=intensities.sum(axis=1),
        logs=np.log(intensities) - strata.log_masses,
        search=search_tables(intensities),
    )
    return _Guide(weights, strata, at_edges[0])


def _cost(s: Surplus) -> float:
    """Estimate the seconds per replication: its overhead, and its claims."""
    scale, (premium, growth, times) = claim_scale(s.law), s.scaled
    distance, drift = s.u.item() / scale + 1, premium / scale - 1
    claims = distance / (max(drift, 0) + growth * distance + 1 / distance)
    return 2e-7 + 4e-8 * min(claims, times.item(), 4 / (growth or 1e-300))


@SURPLUS.method(
    "estimator",
    HEAVY_TAIL,
    POSITIVE_PREMIUM,
    INTEREST_OR_HORIZON,
    cost=_cost,
    version=2,
)
def conditioned(s: Surplus, batch: Batch) -> Tally:
    """Importance sampling that follows a rough psi; for heavy tails, also in a large portfolio.

    Stratum j of the claim law has the chance p_j. In layer i of the surplus and span k of time it
    has the weight w = H_k(x_i - x_j) / H_k(x_i), and claims come at the rate lam M, M = sum p_j w.
    A path that is ruined in time has the value

        exp(lam int (M - 1) dt) / the product of its claims' weights
    """
    u, unit = s.u.item(), claim_scale(s.law)
    shared = unit * SHARED_RANGE ** math.ceil(math.log(1 + u / unit, SHARED_RANGE))
    weights, strata, log_psi = _guide(s.at(s.horizons, shared))
    at_u = float(np.interp(u, weights.edges, log_psi))
    top = min(int(np.count_nonzero(log_psi > at_u - HEADROOM)), len(log_psi) - 1)
    premium, growth, _ = s.scaled
    values, unfinished = conditioned_ratios(
        batch.key(s.law.key),
        batch.first,
        batch.size,
        u,
        premium,
        growth,
        top,
        weights,
        quantile_table(s.law),
        strata.arrays,
        batch.most_steps(s.horizon),
    )
    return tally_values(
        [np.maximum(values, 0)],
        batch.size,
        ceiling=min(CEILING_MARGIN * math.exp(at_u), 1),
        floor=one_jump_bound(s),
        hidden=math.exp(at_u),
        bias=LOST_SAFETY * math.exp(log_psi[top]) * np.maximum(-values, 0).mean(),
        unfinished=unfinished,
    )
