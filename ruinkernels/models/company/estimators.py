"""Simulation of a company, claim by claim, with each treaty applied as it is defined.

Only the prices by `loading` come from the lattice. Correlation is imposed by ranks: each line's
k-th smallest net loss in a batch goes to the path with its k-th smallest normal score.
"""

import math
from dataclasses import replace

import numpy as np

from ruinkernels.compiled.company import split_claims, split_deaths
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.company.claims import Claims
from ruinkernels.models.company.model import COMPANY
from ruinkernels.models.company.needs import PRICED
from ruinkernels.models.company.pricing import Renewal, Stress
from ruinkernels.models.company.problem import TIE, Company
from ruinkernels.reinsurance.programme import Layer, StopLoss
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import sampler
from ruinkernels.sampling.pilot import run_chosen
from ruinkernels.sampling.tally import Tally, count_above, tally_hits

FEWEST_RANKED = 10_000  # a smaller batch is a part of so many paths
# Ranking M paths moves a year's psi either way, by up to this over M. Pareto lines at a
# correlation of 1 come nearest to it.
RANKING_BIAS = 0.5
# Lines that move as one and skip some amounts may skip at the same rank, which a batch misses by
# the noise of a count: up to this times sqrt(psi / M).
AS_ONE, SKIPPING_BIAS = 0.95, 1.0
PATH_SECONDS, CLAIM_SECONDS = 2e-7, 6e-9  # for each line and year; for each claim


def _generator(batch: Batch, purpose: str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([*batch.key("", purpose).tolist(), batch.first]))


def _split(claims: Claims, layers: list[Layer], batch: Batch, purpose: str) -> Array:
    """Return, by path, the claims outside the layers and then the sum in each layer."""
    ends = np.array([[x.retention for x in layers], [x.cover or math.inf for x in layers]])
    key, source = batch.key(claims.source.key, purpose), claims.source
    if not isinstance(source, Law):
        return split_deaths(key, batch.first, batch.size, *claims.lives, ends)
    generator, rates = _generator(batch, purpose), np.full(batch.size, claims.rate)
    if square := claims.rate_cv**2:
        rates *= generator.gamma(1 / square, square, batch.size)
    counts = generator.poisson(rates)
    return split_claims(key, batch.first, sampler(source), claims.scale, counts, ends)


def _less(total: Array, start: float, limit: float) -> Array:
    """Return what is left of a total after a recovery of its part from `start`, up to `limit`."""
    return np.minimum(total, start) + np.maximum(total - start - limit, 0)


def _after_stop_loss(renewal: Renewal, line: str | None, loss: Array) -> Array:
    for treaty in renewal.programme.on(line, StopLoss).values():
        start, limit, _ = treaty.recovery(renewal.volume)
        loss = _less(loss, start, limit)
    return loss


def _line_loss(renewal: Renewal, name: str, stress: Stress, batch: Batch, purpose: str) -> Array:
    layers = sorted(renewal.programme.on(name, Layer).items(), key=lambda item: item[1].retention)
    sums = _split(renewal.kept_claims(name, stress), [x for _, x in layers], batch, purpose)
    loss = sums[:, 0].copy()
    for (treaty, layer), total in zip(layers, sums.T[1:], strict=True):
        loss += _less(total, layer.aggregate_deductible, layer.limit)
        for start, width, rate in layer.reinstated:
            loss += rate * renewal.price(treaty).premium * np.clip(total - start, 0, width)
    return _after_stop_loss(renewal, name, loss)


def _is_ranked(p: Company) -> bool:
    return p.correlation > 0 and len(p.book.lines) > 1


def net_losses(p: Company, index: int, batch: Batch) -> Array:
    """Draw a year's net loss on each path, in the money of year 1."""
    renewal, generator = p.renewal(index), _generator(batch, f"{index}")
    total = np.zeros(batch.size)
    common = math.sqrt(p.correlation) * generator.standard_normal(batch.size)
    for name in p.book.lines:
        loss = _line_loss(renewal, name, p.stress, batch, f"{index}|{name}")
        if _is_ranked(p):
            scores = common + math.sqrt(1 - p.correlation) * generator.standard_normal(batch.size)
            total[np.argsort(scores)] += np.sort(loss)
        else:
            total += loss
    return _after_stop_loss(renewal, None, total)


def _least_capitals(p: Company, losses: list[Array]) -> Array:
    """Return the capital that each path needs to survive these years, by going backwards."""
    needed = np.zeros(len(losses[0]))
    for index in reversed(range(len(losses))):
        level = (1 + p.inflation) ** index
        is_out_of_reach = needed > p.dividend_barrier * (1 + TIE)
        needed = np.where(is_out_of_reach, np.inf, np.maximum(needed, 0))
        needed = (needed + level * losses[index]) / (1 + p.interest) - level * p.income(index)
    return needed


def _ranking_bias(p: Company, psi: Array, ranked: int) -> Array:
    sources = (line.source for line in p.book.lines.values())
    skips = any(not isinstance(x, Law) or x.has_atoms or x.low > 0 for x in sources)
    bias = RANKING_BIAS * p.years[:, None] / ranked
    if skips and p.correlation > AS_ONE:
        return bias + SKIPPING_BIAS * np.sqrt(psi * p.years[:, None] / ranked)
    return bias


def _cost(p: Company) -> float:
    claims = [p.renewal(0).gross_claims(name, p.stress) for name in p.book.lines]
    yearly = sum(PATH_SECONDS + CLAIM_SECONDS * each.count_above(-1.0) for each in claims)
    return float(yearly * ((1 + p.growth) ** np.arange(p.years.max())).sum())


@COMPANY.method("estimator", PRICED, inner=COMPANY.vector, cost=_cost)
def crude(p: Company, batch: Batch) -> Tally:
    """The share of simulated companies that are ruined; one path serves all years and u."""
    drawn = replace(batch, size=max(batch.size, FEWEST_RANKED)) if _is_ranked(p) else batch
    losses = [net_losses(p, index, drawn)[: batch.size] for index in range(p.years.max())]
    hits = [count_above(_least_capitals(p, losses[:years]), p.u + p.ties) for years in p.years]
    tally = tally_hits(np.array(hits), batch.size)
    if _is_ranked(p):
        tally.bias, tally.either_way = _ranking_bias(p, tally.mean, drawn.size), 1
    return tally


@COMPANY.method("estimator", PRICED, inner=("u",), cost=_cost)
def simulation(p: Company, batch: Batch) -> Tally:
    """The estimator that suits each cell, which in this model is always `crude`."""
    return run_chosen(COMPANY, ["crude"] * len(p.u), p.at, p.u, batch)
