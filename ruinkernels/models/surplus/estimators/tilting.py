"""Estimators for small ruin probabilities: Siegmund's tilt, and three for a heavy tail in time."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from ruinkernels.checks import Array
from ruinkernels.compiled.heavy_paths import around_extra_claim, ladder_replications
from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.paths import overshoots
from ruinkernels.compiled.sums import geometric_counts, tail_beyond
from ruinkernels.core.model import Cells, Need
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.estimators.crude import as_random_sum
from ruinkernels.models.surplus.estimators.local_tilting import descent_cost, local_tilting
from ruinkernels.models.surplus.model import (
    CLASSICAL,
    FINITE_HORIZON,
    LIGHT_TAIL,
    NO_INTEREST,
    NO_VOLATILITY,
    PROFITABLE,
    SURPLUS,
    Surplus,
)
from ruinkernels.random_sums.estimators import add_estimators
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard_table, quantile_table, sampler
from ruinkernels.sampling.tally import tally_values

LEVELS_AT_ONCE = 200
UNDERFLOW = 720.0
LATE_CLAIMS = 1e-6  # `largest_claim` ends an endless path where later claims matter by this share
LEAST_CLAIMS = 0.1  # on an average path; at a lower rate, ruin by two claims would never be drawn
TIME_SCALES = np.array([1.0, 5.0, 25.0])

add_estimators(SURPLUS, as_random_sum, *CLASSICAL)


def _tilting_cost(s: Surplus) -> float:
    if math.isfinite(s.horizon):
        return descent_cost(s)
    distance = min(s.u.max(), UNDERFLOW / s.coefficients.item())
    return 3e-8 + 1e-8 * (distance * s.law.m1 / s.law.moment(2) + len(s.u))


@SURPLUS.method(
    "estimator",
    NO_VOLATILITY,
    NO_INTEREST,
    LIGHT_TAIL,
    Need(
        "an adjustment coefficient", lambda s: np.isfinite(s.coefficients) | (s.horizon < math.inf)
    ),
    Need(  # nearer than that, the tilted law reaches beyond what can be tabulated
        "a coefficient at least 1e-7 short of where the generating function ends",
        lambda s: ~(s.coefficients > (1 - 1e-7) * s.law.mgf_limit) | (s.horizon < math.inf),
    ),
    inner=("u",),
    cost=_tilting_cost,
)
def tilting(s: Surplus, batch: Batch) -> Cells:
    """Siegmund's importance sampler: exp(-R W), W the loss at ruin under the tilt R.

    Only the records of the loss matter, so it draws those: tilted ladder heights. A finite horizon
    takes whole paths, with the tilt that brings ruin in time, for each u apart.
    """
    if math.isfinite(s.horizon):
        cells = Cells(s.u.shape)
        for i, u in enumerate(s.u):
            cells.put(slice(i, i + 1), local_tilting(s.at(s.horizons, u), batch))
        return cells
    r = s.coefficients.item()
    heights, key = sampler(ladder_law(s.law, r)), batch.key(s.law.key)
    order = np.argsort(s.u)
    levels = np.minimum(s.u[order], UNDERFLOW / r)

    def rows() -> Iterator[Array]:
        for start in range(0, len(levels), LEVELS_AT_ONCE):
            some = levels[start : start + LEVELS_AT_ONCE]
            for u, excess in zip(
                some, overshoots(key, batch.first, batch.size, heights, some), strict=True
            ):
                yield exponentials(excess, r, -r * u)

    cells, bounds = Cells(s.u.shape), np.exp(-r * levels)
    cells.put(order, tally_values(rows(), batch.size, ceiling=bounds, hidden=bounds))
    return cells


def _ladder_tally(s: Surplus, batch: Batch, cap: float) -> Cells:
    law, heights, u = s.law, ladder_law(s.law), s.u.item()
    load = 1 / (1 + s.rho)
    going_on = load * -math.expm1(float(heights.log_tail(cap)))
    counts = geometric_counts(batch.uniforms(law.key, "count"), going_on)
    tables = hazard_table(law), quantile_table(law), hazard_table(heights), quantile_table(heights)
    model = law.m1, s.premium / s.claim_rate, u, s.horizon * s.claim_rate, cap
    values = load * ladder_replications(batch.key(law.key), batch.first, counts, tables, *model)
    return tally_values(
        [values], batch.size, ceiling=as_random_sum(s).kroese_ceiling(), floor=_one_jump(s)
    )


def _one_jump(s: Surplus) -> Array:
    """A lower bound on psi: the chance of a claim that alone exceeds capital and all premiums."""
    span = min(s.horizon, 1 / s.delta if s.delta else math.inf)
    level = (s.u + s.premium * span) * math.exp(s.delta * span)
    return -np.expm1(-s.claim_rate * span * s.law.tail(level))


def _ladder_cost(s: Surplus) -> float:
    return (
        1e-7 / s.rho
        + 1e-7
        + 5e-9 * s.claim_rate * min(s.horizon, (s.u.max() + s.law.m1) / s.premium / s.rho)
    )


@SURPLUS.method("estimator", *PROFITABLE, FINITE_HORIZON, cost=_ladder_cost)
def ladder(s: Surplus, batch: Batch) -> Cells:
    """Asmussen-Kroese on the records of the loss, counted if those up to ruin come in time.

    Its error is bounded while the horizon grows with u; for a fixed one prefer `capped_ladder`.
    """
    return _ladder_tally(s, batch, math.inf)


@SURPLUS.method("estimator", *PROFITABLE, FINITE_HORIZON, cost=_ladder_cost)
def capped_ladder(s: Surplus, batch: Batch) -> Cells:
    """`ladder` without the records that start from too deep to come by the horizon."""
    return _ladder_tally(s, batch, s.premium * s.horizon)


def _span(s: Surplus) -> float:
    """The horizon, or if sooner the time after which discounting leaves claims no weight."""
    if s.delta == 0:
        return s.horizon
    fade = math.log(1 / LATE_CLAIMS) / min(s.law.tail_index, 1) + math.log1p(s.claim_rate / s.delta)
    return min(s.horizon, fade / s.delta)


def _extra_moments(s: Surplus, batch: Batch, span: float) -> tuple[Array, Array]:
    """Times of the extra claim, and their density: a mixture of truncated exponentials, because
    the lighter the tail, the sooner discounting makes a claim harmless."""
    draws = batch.uniforms(s.law.key, "moment")
    if s.delta * span < 1e-6:
        return draws * span, np.full(batch.size, 1 / span)
    rates = s.delta * min(s.law.tail_index, 1) * TIME_SCALES[:, None]
    masses = -np.expm1(-rates * span)
    which, draws = np.divmod(draws * len(rates), 1.0)
    moments = np.choose(which.astype(int), -np.log1p(-draws * masses) / rates)
    return moments, (rates / masses * np.exp(-rates * moments)).mean(axis=0)


def _largest_claim_ceiling(s: Surplus, span: float) -> Array:
    """Ruin by n claims needs one above u / n. A count past the one that is exceeded about once in
    a million weighs by how much rarer it is."""
    mean = s.claim_rate * span
    counts = np.ceil((mean + 5 * math.sqrt(mean) + 3) * 2.0 ** np.arange(0, 8, 0.25))
    rarity = np.minimum(1e6 * special.pdtrc(counts - 2, mean), 1)
    rarity[0] = 1
    return np.minimum(mean * (s.law.tail(s.u[:, None] / counts) * rarity).max(axis=1), 1)


@SURPLUS.method(
    "estimator",
    NO_VOLATILITY,
    Need("interest or a finite horizon", lambda s: s.delta > 0 or s.horizon < math.inf),
    Need("a claim law without atoms, or interest", lambda s: s.law.atoms is None or s.delta > 0),
    inner=("u",),
    cost=lambda s: 1e-7 + 1e-8 * s.claim_rate * _span(s) + 2e-8 * len(s.u),
)
def largest_claim(s: Surplus, batch: Batch) -> Cells:
    """Conditions on the time of the largest discounted claim; for heavy tails and a large u.

    A path gets one extra claim at a time t drawn from a density q. The value is lam / q(t) times
    the chance that this claim is the largest in present value and that the path is then ruined.
    """
    span, rate = _span(s), s.claim_rate
    moments, density = _extra_moments(s, batch, span)
    drawn = max(rate, LEAST_CLAIMS / span)
    model = sampler(s.law), s.premium / drawn, s.delta / drawn, span * drawn
    largest, before, after, claims = around_extra_claim(
        batch.key(s.law.key), batch.first, moments * drawn, *model
    )
    weights = rate / density * math.exp((drawn - rate) * span) * (rate / drawn) ** claims
    growth, hazards = np.exp(np.minimum(s.delta * moments, 700)), hazard_table(s.law)

    def replications(u: float) -> Array:
        room = np.where(before > u, 0.0, after - u) * growth
        return weights * tail_beyond(hazards, 0.0, room, largest * growth)

    known = {"floor": _one_jump(s), "ceiling": _largest_claim_ceiling(s, span)}
    cells = tally_values(map(replications, s.u), batch.size, **known)
    if span < s.horizon:
        cells.data["bias"] = 10 * LATE_CLAIMS * cells["mean"] * cells["scale"]
    return cells
