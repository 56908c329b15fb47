"""Simulation of a portfolio: one binomial draw a year, however many lives there are."""

import hashlib

import numpy as np
from scipy import special

from ruinkernels.compiled.portfolio import yearly_losses
from ruinkernels.floats import Array
from ruinkernels.models.life.model import LIFE, Portfolio
from ruinkernels.models.life.rates import chernoff_rates
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.pilot import run_chosen
from ruinkernels.sampling.tally import Tally, count_above, tally_hits, tally_values

COMMON = 0.9  # where a yearly bound is above this, tilting has nothing to gain


def _stream(p: Portfolio) -> str:
    return hashlib.sha256(p.qx.tobytes()).hexdigest()


def _losses(p: Portfolio, batch: Batch, q: Array, rows: Array) -> Array:
    generator = np.random.Generator(np.random.SFC64([*batch.key(_stream(p)).tolist(), batch.first]))
    return yearly_losses(generator, p.lives, q, rows, p.death_cost, p.income)


def _cost(p: Portfolio) -> float:
    return 3e-7 + 8e-8 * len(p.q)


@LIFE.method("estimator", inner=LIFE.vector, cost=_cost)
def crude(p: Portfolio, batch: Batch) -> Tally:
    """The share of simulated portfolios that become insolvent; one path serves all years and u."""
    losses = _losses(p, batch, p.q[None].copy(), np.zeros(batch.size, dtype=np.int64))
    greatest = np.maximum.accumulate(losses - p.rounding[:, None])
    return tally_hits(np.array([count_above(greatest[y - 1], p.u) for y in p.years]), batch.size)


@LIFE.method("estimator", cost=_cost)
def tilting(p: Portfolio, batch: Batch) -> Tally:
    """Importance sampling: tilts towards insolvency in a year chosen by its Chernoff bound B_m.

    An insolvent path counts sum B_m / sum exp(t_m (S_m - u)), with S_m its loss by year m.
    """
    u = p.u.item()
    rates = chernoff_rates(p, u)
    years = np.flatnonzero(rates.log_bounds > -np.inf)
    if not len(years):
        return tally_hits(np.zeros(1), batch.size)
    log_bound = special.logsumexp(rates.log_bounds)
    chances = np.cumsum(np.exp(rates.log_bounds[years] - log_bound))
    rows = years[np.searchsorted(chances[:-1], batch.uniforms(_stream(p), "year"))]
    excess = _losses(p, batch, rates.tilted_q, rows) - u
    exponents = rates.tilts[years, None] * excess[years]
    most = exponents.max(axis=0)
    weights = np.exp(log_bound - most) / np.exp(exponents - most).sum(axis=0)
    values = np.where((excess > p.rounding[:, None]).any(axis=0), weights, 0.0)
    return tally_values([values], batch.size, ceiling=np.exp(log_bound))


@LIFE.method("estimator", cost=_cost)
def simulation(p: Portfolio, batch: Batch) -> Tally:
    """The estimator that suits each cell; the cube's `estimator` says which."""
    common = np.exp(chernoff_rates(p, p.u.item()).log_bounds.max()) > COMMON
    return run_chosen(LIFE, ["crude" if common else "tilting"], p.at, p.u, batch)
