"""Estimators of the tail of a random sum, `load` P(Y_1 + ... + Y_N > u).

G is a term's tail and H = -log G. T and B are the total and the largest of all terms but one. Each
docstring gives the value of a replication, which is then multiplied by the sum's `load`.

The conditional estimators integrate one term out. The importance samplers return L 1{sum > u},
where L is the product over the terms of the likelihood ratios that `Proposal` lists.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.sums import HEAVY, TWISTED, Proposal, Sums
from ruinkernels.core.method import Need, Option
from ruinkernels.core.model import Model
from ruinkernels.core.problem import P
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.random_sums.problem import PLAIN, RandomSum
from ruinkernels.random_sums.truncated_tilting import truncated_tilting
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard
from ruinkernels.sampling.tally import Tally, count_above, tally_hits

DRAWS_PER_STRATUM = 10  # a count has a stratum of its own while a batch gives it about this many
# Stretched terms in an average replication, and the theta that makes their excess hazard five times
# as large. More of either draws large terms more often, and spreads the weights. Not derived.
STRETCHED_TERMS = 0.02
STRETCH_THETA = 0.8
MOST_LOG_CEILING = 40  # keeps exp finite; so high a ceiling takes a doubtful interval to 1 anyway


def count_hits(s: RandomSum, batch: Batch) -> Tally:
    """Tally the share of sums above u, by plain Monte Carlo."""
    total = s.draw(batch, s.counts(batch)).total
    return tally_hits(count_above(total, s.u), batch.size, s.load)


def _one_term_ceiling(s: RandomSum) -> Array | None:
    """Return G(u) if there is a single term, since every replication then has that value."""
    return s.terms.tail(s.u) if s.fixed == 1 else None


def conditional(s: RandomSum, batch: Batch) -> Tally:
    """G(u - T): the last term integrated out. Little better than `crude` when psi is small."""
    total = s.draw(batch, s.counts(batch) - 1).total
    zeros = np.zeros(batch.size)
    rows = (s.load * np.where(total > u, 1.0, s.tail(u, total, zeros)) for u in s.u)
    return s.tally(rows, batch, _one_term_ceiling(s))


def asmussen_binswanger(s: RandomSum, batch: Batch) -> Tally:
    """G(max(u - T, B)) / G(B): the largest term is dropped, and integrated out.

    With atoms the dropped term may equal B; that case has weight P(Y = B) / (k + 1), where k of the
    kept terms equal B.
    """
    drawn = s.draw(batch, s.counts(batch), drop_largest=True)
    room = np.maximum(s.tail_at(drawn.largest) + s.tie_chance(drawn), SMALLEST)
    rows = s.last_is_largest(drawn, 1 / room)
    return s.tally(rows, batch, _one_term_ceiling(s))


def _stratified(s: RandomSum, batch: Batch) -> Iterator[Array]:
    """Yield values with the mean and the variance of proportional stratification on N.

    Each N up to `last` is a stratum, and all larger ones share another. A tally knows nothing of
    strata, so each value is the stratified mean plus its own rescaled deviation within its stratum.
    """
    expected = batch.size * (1 - s.load) / DRAWS_PER_STRATUM
    last = int(math.log(expected) / -math.log(s.load)) if expected > 1 else 0
    shares = np.append((1 - s.load) * s.load ** np.arange(last), s.load**last)
    draws = np.floor(shares * batch.size).astype(int)
    draws[-1] += batch.size - draws.sum()
    stratum = np.repeat(np.arange(last + 1), draws)
    # A geometric count has no memory: given N > last, it is `last` plus a fresh one.
    counts = stratum + np.where(stratum == last, s.counts(batch), 1)
    drawn = s.draw(batch, counts - 1)
    stretch = (shares * batch.size / np.sqrt(draws * np.maximum(draws - 1, 1)))[stratum]
    for row in s.last_is_largest(drawn, counts):
        means = np.bincount(stratum, row) / draws
        yield (shares * means).sum() + (row - means[stratum]) * stretch


def _controlled(s: RandomSum, batch: Batch) -> Iterator[Array]:
    """Yield the values of `asmussen_kroese` with its control variate, for each u."""
    counts, weights = s.stretched_counts(batch)
    if s.terms.light_tailed:
        proposal = PLAIN
    else:
        share = STRETCHED_TERMS / s.mean_count
        proposal = Proposal(TWISTED, w=share, q=share, theta=STRETCH_THETA)
    drawn = s.draw(batch, counts - 1, proposal)
    weights *= exponentials(drawn.log_ratio, -1.0, 0.0)
    weights *= counts  # L N
    control = s.load * (weights - s.mean_count)
    for row, tail in zip(s.last_is_largest(drawn, weights), s.tail_at(s.u), strict=True):
        row -= control * tail
        yield row


def asmussen_kroese(s: RandomSum, batch: Batch, variance_reduction: str) -> Tally:
    """N G(max(u - T, B)), the method of choice for heavy tails.

    Each of the N terms is as likely as any other to be the largest, so the last is made so and
    integrated out. G is its tail; T and B are the total and the largest of the N - 1 others. With
    atoms, k of those equal to B add P(Y = B) 1{T + B > u} / (k + 1) to G(max(u - T, B)).

    `none` is just that. `stratified` stratifies on N, and is `control` where N is fixed. `control`
    subtracts (N - E[N]) G(u). What is left hangs on rare large terms and counts, so a few of both
    are stretched and reweighted; without that its intervals are too short. Its value is

        L N G(max(u - T, B)) - (L N - E[N]) G(u),    L = L_N L_1 ... L_{N-1}

    One geometric count in ten is drawn with a = load^(1/3) in place of the load. Under a heavy
    tail, a term whose hazard is above h = log(E[N] / 0.02) has its excess multiplied by 5. So

        L_N = 1 / (0.9 + 0.1 (1 - a) / (1 - load) (a / load)^(N - 1)),  or 1 for a fixed N
        L_i = 5 exp(-0.8 (E_i - h)) for a term stretched to the hazard E_i,  or 1 for any other
    """
    if variance_reduction == "none":
        counts = s.counts(batch)
        rows = s.last_is_largest(s.draw(batch, counts - 1), counts)
    elif variance_reduction == "stratified" and not s.fixed:
        rows = _stratified(s, batch)
    else:
        rows = _controlled(s, batch)
    return s.tally(rows, batch, s.kroese_ceiling())


def _weighted_hits(s: RandomSum, batch: Batch, drawn: Sums, most: float = 1.0) -> Tally:
    """Tally L 1{sum > u}. `most` is taken as the ceiling of L."""
    weight = exponentials(drawn.log_ratio, -1.0, math.log(s.load))
    return s.tally((weight * (drawn.total > u) for u in s.u), batch, most * s.load)


def heavy_density_one(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: half the time the first term comes from a far heavier law.

    That law's cumulative hazard E has the density 1 / (1 + E)^2, in place of exp(-E).
    """
    first = s.draw(batch, np.ones(batch.size, dtype=int), Proposal(HEAVY, w=0.5), purpose="first")
    others = s.draw(batch, s.counts(batch) - 1)
    return _weighted_hits(s, batch, first._replace(total=first.total + others.total))


def heavy_density_all(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: each term has a small chance of coming from a far heavier law.

    That law's cumulative hazard E has the density 1 / (1 + E)^2, in place of exp(-E). The chance is
    1 / (n + 1) for a fixed count n, and 1 - load^(1/4) for a geometric one.
    """
    drawn = s.draw(batch, s.counts(batch), Proposal(HEAVY, w=s.spare_share))
    return _weighted_hits(s, batch, drawn)


def _least_hazard(s: RandomSum) -> float:
    """Return H(u), or if less (under a light tail) the total hazard of equal terms that reach u."""
    count = s.fixed or 1
    return min(hazard(s.terms, s.u).item(), count * hazard(s.terms, s.u / count).item())


def hazard_twisting(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: each term's hazard rate is multiplied by 1 - theta.

    theta is 1 - n / H(u) for a fixed count. For a geometric one it is 1 - 1 / H(u), capped at
    sqrt(1 - load) / 2 to keep the variance finite.
    """
    count = s.fixed or 1
    theta = 1 - count / max(_least_hazard(s), count)
    if not s.fixed:
        theta = min(theta, math.sqrt(1 - s.load) / 2)
    drawn = s.draw(batch, s.counts(batch), Proposal(TWISTED, w=1.0, q=1.0, theta=theta))
    log_ceiling = -s.mean_count * math.log1p(-theta)  # a term's ratio is at most 1 / (1 - theta)
    return _weighted_hits(s, batch, drawn, most=math.exp(min(log_ceiling, MOST_LOG_CEILING)))


def delayed_hazard_twisting(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: only terms above a threshold are twisted, by 1 - 1 / H(u).

    A term is drawn above the threshold with a small chance w. The threshold is where the tail is
    w (1 - theta), which keeps every factor of the likelihood ratio below 1 / (1 - w).
    """
    theta = 1 - 1 / max(_least_hazard(s), 1)
    w = s.spare_share
    proposal = Proposal(TWISTED, w=w, q=w * (1 - theta), theta=theta)
    return _weighted_hits(s, batch, s.draw(batch, s.counts(batch), proposal))


@dataclass(frozen=True)
class _Declared:
    """An estimator, with what `Model.method` must know of it."""

    estimator: Callable[..., Tally]
    inner: tuple[str, ...] = ("u",)
    options: tuple[Option, ...] = ()
    steps: float = 1.0  # the cost of a term, against plain sampling


_DECLARED = (
    _Declared(conditional),
    _Declared(asmussen_binswanger),
    _Declared(
        asmussen_kroese, options=(Option("variance_reduction", ("control", "none", "stratified")),)
    ),
    _Declared(heavy_density_one),
    _Declared(heavy_density_all, steps=6),
    _Declared(hazard_twisting, inner=()),
    _Declared(delayed_hazard_twisting, inner=()),
    _Declared(truncated_tilting, inner=(), steps=60),
)


def add_estimators(
    model: Model[P],
    as_sum: Callable[[P], RandomSum],
    *needs: Need[P],
    supports: tuple[str, ...] = (),
    versions: dict[str, int] | None = None,
) -> None:
    """Register all the estimators above in a model whose problem is the tail of a random sum."""

    def enter(declared: _Declared) -> None:
        @wraps(declared.estimator)
        def compute(problem: P, batch: Batch, **options: Any) -> Tally:
            return declared.estimator(as_sum(problem), batch, **options)

        def cost(problem: P) -> float:
            """Estimate the seconds per replication: overhead, terms, and a value for each u."""
            total = as_sum(problem)
            return 3e-8 + 5e-9 * declared.steps * total.mean_count + 1e-8 * len(total.u)

        model.method(
            "estimator",
            *needs,
            supports=supports,
            inner=declared.inner,
            options=declared.options,
            cost=cost,
            version=(versions or {}).get(declared.estimator.__name__, 1),
        )(compute)

    for declared in _DECLARED:
        enter(declared)
