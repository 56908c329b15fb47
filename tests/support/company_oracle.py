"""A small company solved by listing every count of claims. It shares no code with the product.

A law here is a pair of arrays: distinct values, and their probabilities. Books and programmes are
the mappings of a definition.
"""

import itertools
import math

import numpy as np
from scipy import special, stats

LEAST = 1e-14  # outcomes that are less likely are left out


def merged(values, chances):
    kept = chances > LEAST
    _, first, groups = np.unique(values[kept].round(8), return_index=True, return_inverse=True)
    return values[kept][first], np.bincount(groups, chances[kept])


def added(one, other):
    return merged(np.add.outer(one[0], other[0]).ravel(), np.outer(one[1], other[1]).ravel())


def _outcomes(line, frequency):
    """Return the claim sizes, every vector of counts, and its probability."""
    if "policies" in line:
        lives = line["policies"]
        q = np.minimum(frequency * np.array(lives["mortality"]["qx"])[lives["age"]], 1)
        counts = np.array(list(itertools.product(*(range(n + 1) for n in lives["count"]))))
        return (
            np.array(lives["benefit"]),
            counts,
            stats.binom.pmf(counts, lives["count"], q).prod(1),
        )
    law, rate = line["distribution"], frequency * line["claim_rate"]
    shape = line.get("rate_cv", 0) and line["rate_cv"] ** -2
    number = stats.nbinom(shape, shape / (shape + rate)) if shape else stats.poisson(rate)
    most = int(number.isf(LEAST))
    counts = np.indices([most + 1] * len(law["values"])).reshape(len(law["values"]), -1).T
    total = counts.sum(axis=1)
    ways = special.gammaln(total + 1) - special.gammaln(counts + 1).sum(axis=1)
    chances = number.pmf(total) * np.exp(ways + counts @ np.log(law["probabilities"]))
    return np.array(law["values"], float), counts, chances


def _layer(terms, sizes, counts):
    """Return the recovery, and the reinstatement premiums for a premium of 1, by outcome."""
    cover = terms["cover"]
    limit = terms.get("aggregate_limit", (terms.get("reinstatements", math.inf) + 1) * cover)
    amounts = counts @ np.clip(sizes - terms["retention"], 0, cover)
    paid = np.clip(amounts - terms.get("aggregate_deductible", 0), 0, limit)
    rates = terms.get("reinstatement_rates", 0)
    if not isinstance(rates, list):
        return paid, rates * np.minimum(paid, limit - cover) / cover
    return paid, sum(rate * np.clip(paid / cover - k, 0, 1) for k, rate in enumerate(rates))


def _joined(laws, correlation):
    if correlation == 1:
        tails = [1 - np.cumsum(chances) for _, chances in laws]
        edges = np.unique(np.clip(np.concatenate([[0, 1], *tails]), 0, 1))
        middles = (edges[1:] + edges[:-1]) / 2
        places = [np.searchsorted(-tail, -middles).clip(max=len(tail) - 1) for tail in tails]
        return merged(sum(x[k] for (x, _), k in zip(laws, places, strict=True)), np.diff(edges))
    if len(laws) == 1:
        return laws[0]
    factor, weights = special.roots_hermitenorm(120 if correlation else 1)
    given = []
    for _, chances in laws:
        scores = special.ndtri(np.cumsum(chances[::-1])[::-1][1:].clip(0, 1))
        tails = special.ndtr(
            np.add.outer(factor * correlation**0.5, scores) / (1 - correlation) ** 0.5
        )
        given.append(-np.diff(tails, prepend=1, append=0))
    (one, _), (other, _) = laws
    chances = given[0].T * weights / weights.sum() @ given[1]
    return merged(np.add.outer(one, other).ravel(), chances.ravel())


class _Year:
    """One year in the money of year 1. Prices that `premiums` lacks are set, and added to it."""

    def __init__(self, axes, volume, premiums, stressed):
        self.programme, self.volume, self.premiums = axes.get("programme", {}), volume, premiums
        self.frequency = volume * (axes.get("frequency_factor", 1) if stressed else 1)
        self.severity = axes.get("severity_factor", 1) if stressed else 1
        lines = [self._line(name, line) for name, line in axes["book"].items()]
        self.loss = self._stop_loss(None, _joined(lines, axes.get("correlation", 0)))

    def _on(self, line, key):
        return {n: t for n, t in self.programme.items() if t.get("line") == line and key in t}

    def _price(self, name, recovery, reinstated=0.0):
        terms = self.programme[name]
        quoted = terms.get("premium", terms.get("rate_on_line", 0) * terms["cover"]) * self.volume
        loaded = (1 + terms.get("loading", 0)) * recovery / (1 + reinstated)
        return self.premiums.setdefault(name, loaded if "loading" in terms else quoted)

    def _stop_loss(self, line, law):
        values, chances = law
        for name, terms in self._on(line, "stop_loss").items():
            paid = np.clip(
                values - terms["stop_loss"] * self.volume, 0, terms["cover"] * self.volume
            )
            self._price(name, paid @ chances)
            values = values - paid
        return merged(values, chances)

    def _line(self, name, line):
        sizes, counts, chances = _outcomes(line, self.frequency)
        sizes = (
            sizes * self.severity * (1 - sum(t["ceded"] for t in self._on(name, "ceded").values()))
        )
        loss = counts @ sizes
        for treaty, terms in self._on(name, "retention").items():
            paid, reinstated = _layer(terms, sizes, counts)
            loss = (
                loss - paid + reinstated * self._price(treaty, paid @ chances, reinstated @ chances)
            )
        return self._stop_loss(name, merged(loss, chances))


def year_of(axes, index):
    """Return a year's income and the law of its net loss, both in that year's money."""
    level, volume = ((1 + axes.get(name, 0)) ** index for name in ("inflation", "growth"))
    premiums = {}
    _Year(axes, volume, premiums, stressed=False)
    values, chances = _Year(axes, volume, premiums, stressed=True).loss
    income = -sum(premiums.values())
    for name, line in axes["book"].items():
        gross = line["premium"] * volume * (1 + axes.get("price_change", 0)) ** index
        income += gross * (1 - line.get("expenses", 0))
        for terms in axes.get("programme", {}).values():
            if terms.get("line") == name and "ceded" in terms:
                income -= gross * terms["ceded"] * (1 - terms.get("commission", 0))
    return level * income, (level * values, chances)


def enumerated(axes, capitals):
    """Return psi and the expected dividends for each capital."""
    years = [year_of(axes, index) for index in range(axes.get("years", 1))]
    accrual, barrier = 1 + axes.get("interest", 0), axes.get("dividend_barrier", math.inf)
    found = []
    for u in capitals:
        surplus, chances, psi, dividends = np.array([float(u)]), np.ones(1), 0.0, 0.0
        for index, (income, (losses, weights)) in enumerate(years, 1):
            funds = (surplus + income) * accrual
            survived = np.searchsorted(losses, funds + 1e-8, side="right")
            psi += chances @ np.append(np.cumsum(weights[::-1])[::-1], 0)[survived]
            if index == len(years) and barrier == math.inf:
                break
            surplus, chances = added((funds, chances), (-losses, weights))
            surplus, chances = surplus[surplus > -1e-8], chances[surplus > -1e-8]
            dividends += chances @ np.maximum(surplus - barrier, 0) / accrual**index
            surplus, chances = merged(np.minimum(surplus, barrier), chances)
        found.append((psi, dividends))
    return np.transpose(found)
