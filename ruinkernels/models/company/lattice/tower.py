"""The net loss of a line whose layers have aggregate terms.

A layer's cost depends on S = m cover + Z, where m claims pass through it and Z is the sum of the
amounts of those that end inside. So go down the layers, and keep A(m): the transform of the loss
so far, given m claims so far. Each layer brings two streams of claims, those between it and the
layer above and those that end inside it. With j claims in a stream,

    new A(m + j) += P(j of the m + j are in this stream) A(m) L(m, j)

Between layers, L is the transform of j net claims. Inside, it is that of j b + cost(m cover + Z),
where b is the net cost of a claim at the retention. With T the rate of all these claims, e the
exponent of the smaller ones and G the gamma factor on the rate, the line's transform is

    sum over m of A(m) E[exp(-G (T + e)) (G T)^m] / m!
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from ruinkernels.compiled.company import add_product
from ruinkernels.floats import Array
from ruinkernels.models.company.claims import NEGLIGIBLE_RATE, Claims, Points, total_range
from ruinkernels.models.company.lattice.table import Lattice, Table
from ruinkernels.models.company.year import NEGLIGIBLE_CHANCE, AggregateLayer, NetLine
from ruinkernels.numerics.piecewise import Piecewise

LEAST_CHANCE = 1e-15  # of a pair of counts that is worked out
MOST_CLAIMS = 1000  # in a tower, in the worst year; the work grows as their square
Transforms = dict[int, Array]  # by the number of claims so far


def _log_count_chances(claims: Claims, rate: float) -> Array:
    """Return log P(m claims), for m up to `MOST_CLAIMS` + 1, where `rate` are expected."""
    m, square = np.arange(MOST_CLAIMS + 2), claims.rate_cv**2
    rising = np.append(0.0, np.cumsum(np.log1p(square * m[:-1])))
    powers = special.xlogy(m, rate / (1 + square * rate)) - special.gammaln(m + 1)
    return claims.log_transform(np.array(rate, float)) + rising + powers


@lru_cache(maxsize=256)
def worst_count(claims: Claims, retention: float) -> float:
    """Return the most claims above the retention that a year may have; inf past `MOST_CLAIMS`."""
    rate = claims.count_above(retention)
    likely = np.flatnonzero(_log_count_chances(claims, rate) > math.log(LEAST_CHANCE))
    return float(likely[-1]) if rate < MOST_CLAIMS and likely[-1] <= MOST_CLAIMS else math.inf


def _given_count(stream: Points, transform: Callable[[Points], Array]) -> Iterator[Array]:
    """Yield, for j = 0, 1, ..., the transform jointly with j claims, over Poisson's P(j).

    This is Panjer's recursion in j. For a claim law it gives the powers of one claim's transform;
    policies have the further terms.
    """
    rate, orders = stream.rates.sum(), range(1, stream.multiples.max() + 1)
    terms = [k / rate * transform(stream.where(stream.multiples == k)) for k in orders]
    latest = deque([np.ones_like(terms[0])], maxlen=len(terms))
    for j in itertools.count(1):
        yield latest[0]
        total, weight = np.zeros_like(terms[0]), 1.0
        for k, (term, earlier) in enumerate(zip(terms, latest, strict=False), 1):
            add_product(total, weight, term, earlier)
            weight *= (j - k) / rate
        latest.appendleft(total)


def _sums(stream: Points, part: Piecewise, lattice: Lattice) -> Iterator[Array]:
    """Yield, for j = 0, 1, ..., the transform of the sum of j claims' `part`."""
    return _given_count(
        stream, lambda p: lattice.transform(lattice.spread(p.multiples * part(p.sizes), p.rates))
    )


class _Descent:
    """The transforms A(m) on the way down a tower."""

    def __init__(self, line: NetLine, lattice: Lattice) -> None:
        self.line, self.lattice, self.is_whole = line, lattice, lattice.is_whole
        self.rate = 0.0
        self.given_count: Transforms = {0: lattice.shift(0.0)}

    def _pairs(self, rate: float) -> list[dict[int, float]]:
        """Return, for each j, the counts m that matter, with P(j of the m + j are the new ones)."""
        total = self.rate + rate
        log_chances = _log_count_chances(self.line.claims, total)
        most = np.flatnonzero(log_chances > math.log(LEAST_CHANCE))[-1]
        m, j = np.array(sorted(self.given_count)), np.arange(most + 1)[:, None]
        log_split = special.gammaln(m + j + 1) - special.gammaln(m + 1) - special.gammaln(j + 1)
        log_split += special.xlogy(m, self.rate / total) + special.xlogy(j, rate / total)
        log_pair = log_split + log_chances[np.minimum(m + j, most)]
        matters = (log_pair > math.log(LEAST_CHANCE)) & (m + j <= most)
        pairs = [
            dict(zip(m[row].tolist(), np.exp(split[row]).tolist(), strict=True))
            for row, split in zip(matters, log_split, strict=True)
        ]
        return pairs[: np.flatnonzero(matters.any(axis=1))[-1] + 1]

    def _add(self, new: Transforms, m: int, j: int, chance: float, transform: Array) -> None:
        if m + j not in new:
            new[m + j] = np.zeros_like(transform)
        add_product(new[m + j], chance, self.given_count[m], transform)

    def between(self, stream: Points) -> None:
        """Add the claims that lie above the next layer, and below the last."""
        rate = float(stream.rates.sum())
        if rate <= NEGLIGIBLE_RATE:
            return
        new: Transforms = {}
        sums = _sums(stream, self.line.net_claim, self.lattice)
        for j, (chances, transform) in enumerate(zip(self._pairs(rate), sums, strict=False)):
            for m, chance in chances.items():
                self._add(new, m, j, chance, transform)
        self.given_count, self.rate = new, self.rate + rate

    def inside(self, layer: AggregateLayer) -> None:
        """Add the claims that end inside a layer, and the layer's cost."""
        (retention, cover, _), cost, lattice = layer.amount, layer.cost, self.lattice
        amount, claims = Piecewise.of([layer.amount]), self.line.claims
        _, highest = total_range(claims, amount, NEGLIGIBLE_CHANCE)
        own = lattice.covering(min(float(cost.reach(lattice.reach)), highest))
        self.is_whole &= own.is_whole
        points = claims.points(np.append(own.cuts(amount), self.line.net_claim.knots))
        stream = _share_of(points, retention, retention + cover)
        rate = float(stream.rates.sum())
        if rate <= NEGLIGIBLE_RATE:
            for m in self.given_count.keys() - {0}:
                self.given_count[m] *= lattice.shift(float(cost(m * cover)))
            return

        # From so many whole covers on, the cost is linear, and a further one only shifts it.
        linear_from = math.ceil(cost.knots[-1] / cover)
        for m in self.given_count:
            if m > linear_from:
                self.given_count[m] *= lattice.shift(cost.slopes[-1] * (m - linear_from) * cover)
        new: Transforms = {}
        at_retention = float(self.line.net_claim(retention))
        costs: dict[int, Array] = {}
        sums = _sums(stream, amount, own)
        totals = _given_count(stream, lambda points: np.array([points.rates.sum()], complex))
        by_count = zip(self._pairs(rate), sums, totals, strict=False)
        for j, (chances, summed, total) in enumerate(by_count):
            if not chances:
                continue
            amounts, masses = Table(own, own.masses(summed)).points()
            masses[-1] += total[0].real - 1  # the count of deaths is not quite Poisson's
            transforms: Transforms = {}
            for m, chance in chances.items():
                covers = min(m, linear_from)
                if covers not in costs:
                    start = covers * cover if covers else 0.0
                    costs[covers] = cost(start) + cost.after(start)(amounts)
                if covers not in transforms:
                    places = j * at_retention + costs[covers]
                    transforms[covers] = lattice.transform(lattice.spread(places, masses))
                self._add(new, m, j, chance, transforms[covers])
        self.given_count, self.rate = new, self.rate + rate

    def finish(self, exponent: Array) -> Array:
        """Return the line's transform, given the exponent of the claims below the tower."""
        claims, square = self.line.claims, self.line.claims.rate_cv**2
        log_chances = _log_count_chances(claims, self.rate)
        # Given m claims in the tower, G is a gamma variable again, with a shape higher by m.
        damped = exponent / (1 + square * self.rate)
        factor, ratio = np.exp(claims.log_transform(damped)), 1 / (1 + square * damped)
        total = np.zeros_like(factor)
        for m in range(max(self.given_count) + 1):
            if m in self.given_count:
                add_product(total, math.exp(log_chances[m]), self.given_count[m], factor)
            factor *= ratio
        return total


def _share_of(points: Points, low: float, high: float) -> Points:
    return points.where((points.sizes > low) & (points.sizes <= high))


@lru_cache(maxsize=48)
def line_table(line: NetLine, lattice: Lattice) -> Table:
    """Return the law of a line's net loss before its stop loss."""
    claims, net_claim = line.claims, line.net_claim
    if not line.tower:
        return lattice.compound(claims, net_claim)
    points = claims.points(lattice.cuts(net_claim))
    descent, ceiling = _Descent(line, lattice), math.inf
    for layer in reversed(line.tower):
        retention, cover, _ = layer.amount
        descent.between(_share_of(points, retention + cover, ceiling))
        descent.inside(layer)
        ceiling = retention
    exponent = lattice.exponent(_share_of(points, -1.0, ceiling), net_claim)
    transform = descent.finish(exponent) * lattice.frail_transform(claims, net_claim)
    return Table(replace(lattice, is_whole=descent.is_whole), lattice.masses(transform))
