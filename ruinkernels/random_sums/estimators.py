"""Estimators of the tail of a random sum. G is a term's tail; T and B are the total and the
largest of all terms but one. Values are multiplied by the sum's `load`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.sums import HEAVY, LARGEST, LOG_RATIO, TOTAL, TWISTED
from ruinkernels.core.method import Need, Option
from ruinkernels.core.model import Model
from ruinkernels.core.problem import P
from ruinkernels.floats import Array
from ruinkernels.random_sums.problem import PLAIN, RandomSum
from ruinkernels.random_sums.truncated_tilting import truncated_tilting
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import hazard
from ruinkernels.sampling.tally import Tally, count_above, tally_hits

DRAWS_PER_STRATUM = 10
STRETCHED_TERMS = 0.02  # in an average replication


def count_hits(s: RandomSum, batch: Batch) -> Tally:
    total = s.draw(batch, s.counts(batch))[TOTAL]
    return tally_hits(count_above(total, s.u), batch.size, s.load)


def conditional(s: RandomSum, batch: Batch) -> Tally:
    """G(u - T): the last term integrated out. Little better than `crude` when psi is small."""
    total, zeros = s.draw(batch, s.counts(batch) - 1)[TOTAL], np.zeros(batch.size)
    rows = (s.load * np.where(total > u, 1.0, s.tail(u, total, zeros)) for u in s.u)
    return s.tally(rows, batch, s.terms.tail(s.u) if s.fixed == 1 else None)


def asmussen_binswanger(s: RandomSum, batch: Batch) -> Tally:
    """G(max(u - T, B)) / G(B): the largest term is dropped, and integrated out.

    With atoms the dropped term may equal B; that case has weight P(Y = B) / (k + 1), where k of the
    kept terms equal B.
    """
    drawn = s.draw(batch, s.counts(batch), drop_largest=True)
    room = np.maximum(s.tail_at(drawn[LARGEST]) + s.tie_chance(drawn), 1e-300)
    rows = s.last_is_largest(drawn, 1 / room)
    return s.tally(rows, batch, s.terms.tail(s.u) if s.fixed == 1 else None)


def _stratified(s: RandomSum, batch: Batch) -> Iterator[Array]:
    """Values with the mean and the variance of proportional stratification on N."""
    expected = batch.size * (1 - s.load) / DRAWS_PER_STRATUM
    strata = int(math.log(expected) / -math.log(s.load)) if expected > 1 else 0
    shares = np.append((1 - s.load) * s.load ** np.arange(strata), s.load**strata)
    draws = np.floor(shares * batch.size).astype(int)
    draws[-1] += batch.size - draws.sum()
    stratum = np.repeat(np.arange(strata + 1), draws)
    counts = stratum + np.where(stratum == strata, s.counts(batch), 1)
    drawn = s.draw(batch, counts - 1)
    stretch = (shares * batch.size / np.sqrt(draws * np.maximum(draws - 1, 1)))[stratum]
    for row in s.last_is_largest(drawn, counts):
        means = np.bincount(stratum, row) / draws
        yield (shares * means).sum() + (row - means[stratum]) * stretch


def _controlled(s: RandomSum, batch: Batch) -> Iterator[Array]:
    counts, weights = s.stretched_counts(batch)
    share = STRETCHED_TERMS / s.mean_count
    drawn = s.draw(
        batch, counts - 1, PLAIN if s.terms.light_tailed else (TWISTED, share, share, 0.8)
    )
    weights *= exponentials(drawn[LOG_RATIO], -1.0, 0.0)
    weights *= counts
    control = s.load * (weights - s.mean_count)
    for row, tail in zip(s.last_is_largest(drawn, weights), s.tail_at(s.u), strict=True):
        row -= control * tail
        yield row


def asmussen_kroese(s: RandomSum, batch: Batch, variance_reduction: str) -> Tally:
    """N G(max(u - T, B)), the method of choice for heavy tails.

    `control` subtracts (N - E[N]) G(u). What is left hangs on rare large terms and counts, so a few
    of both are stretched and reweighted; without that its intervals are too short. `stratified`
    stratifies on N, and is `control` where N is fixed. With atoms, k of the others equal to B add
    N P(Y = B) 1{T + B > u} / (k + 1).
    """
    if variance_reduction == "none":
        counts = s.counts(batch)
        rows = s.last_is_largest(s.draw(batch, counts - 1), counts)
    elif variance_reduction == "stratified" and not s.fixed:
        rows = _stratified(s, batch)
    else:
        rows = _controlled(s, batch)
    return s.tally(rows, batch, s.kroese_ceiling())


def _weighted_hits(s: RandomSum, batch: Batch, drawn: Array, most: float = 1.0) -> Tally:
    weight = exponentials(drawn[LOG_RATIO], -1.0, math.log(s.load))
    return s.tally((weight * (drawn[TOTAL] > u) for u in s.u), batch, most * s.load)


def heavy_density_one(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: half the time the first term comes from a far heavier law.

    That law's cumulative hazard E has the density 1 / (1 + E)^2, in place of exp(-E).
    """
    first = s.draw(batch, np.ones(batch.size, dtype=int), (HEAVY, 0.5, 0.0, 0.0), purpose="first")
    first[TOTAL] += s.draw(batch, s.counts(batch) - 1)[TOTAL]
    return _weighted_hits(s, batch, first)


def heavy_density_all(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: every term comes from that heavier law, with a small chance."""
    return _weighted_hits(
        s, batch, s.draw(batch, s.counts(batch), (HEAVY, s.spare_share, 0.0, 0.0))
    )


def _least_hazard(s: RandomSum) -> float:
    """H(u); or, if less, the total hazard of equal terms that reach u, as under a light tail."""
    count = s.fixed or 1
    return min(hazard(s.terms, s.u).item(), count * hazard(s.terms, s.u / count).item())


def hazard_twisting(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: each term's hazard rate is multiplied by 1 - theta.

    theta is 1 - n / H(u) for a fixed count. For a geometric one it is 1 - 1 / H(u), capped at
    sqrt(1 - load) / 2 to keep the variance finite.
    """
    theta = 1 - (s.fixed or 1) / max(_least_hazard(s), s.fixed or 1)
    theta = theta if s.fixed else min(theta, math.sqrt(1 - s.load) / 2)
    drawn = s.draw(batch, s.counts(batch), (TWISTED, 1.0, 1.0, theta))
    return _weighted_hits(s, batch, drawn, math.exp(min(-s.mean_count * math.log1p(-theta), 40)))


def delayed_hazard_twisting(s: RandomSum, batch: Batch) -> Tally:
    """Importance sampling: only terms above a threshold are twisted, by 1 - 1 / H(u).

    The threshold's weight keeps every factor of the likelihood ratio below 1 / (1 - w).
    """
    theta, w = 1 - 1 / max(_least_hazard(s), 1), s.spare_share
    proposal = (TWISTED, w, w * (1 - theta), theta)
    return _weighted_hits(s, batch, s.draw(batch, s.counts(batch), proposal))


@dataclass(frozen=True)
class _Declared:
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


def add_estimators(model: Model[P], as_sum: Callable[[P], RandomSum], *needs: Need[P]) -> None:
    """Enter all the estimators above in a model whose problem is the tail of a random sum."""

    def enter(declared: _Declared) -> None:
        @wraps(declared.estimator)
        def compute(problem: P, batch: Batch, **options: Any) -> Tally:
            return declared.estimator(as_sum(problem), batch, **options)

        def cost(problem: P) -> float:
            total = as_sum(problem)
            return 3e-8 + 5e-9 * declared.steps * total.mean_count + 1e-8 * len(total.u)

        model.method(
            "estimator", *needs, inner=declared.inner, options=declared.options, cost=cost
        )(compute)

    for declared in _DECLARED:
        enter(declared)
