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

COMMON = 0.9  # where a yearly bound is above this, tilting has nothing to gain; chosen, not derived


def _stream(p: Portfolio) -> str:
    return hashlib.sha256(p.qx.tobytes()).hexdigest()


def _losses(p: Portfolio, batch: Batch, q: Array, rows: Array) -> Array:
    """Simulate the loss S_m by year and path. Path i has the death probabilities q[rows[i]]."""
    generator = np.random.Generator(np.random.SFC64([*batch.key(_stream(p)).tolist(), batch.first]))
    return yearly_losses(generator, p.lives, q, rows, p.death_cost, p.income)


def _cost(p: Portfolio) -> float:
    """Return the seconds that a path takes: a fixed part, and a binomial draw for each year."""
    return 3e-7 + 8e-8 * len(p.q)


@LIFE.method("estimator", inner=LIFE.vector, cost=_cost)
def crude(p: Portfolio, batch: Batch) -> Tally:
    """The share of simulated portfolios that become insolvent; one path serves all years and u.

    A path is insolvent within k years if its greatest loss S_m, over m <= k, exceeds u by more than
    rounding could.
    """
    losses = _losses(p, batch, q=p.q[None].copy(), rows=np.zeros(batch.size, dtype=np.int64))
    greatest = np.maximum.accumulate(losses - p.rounding[:, None])
    return tally_hits(np.array([count_above(greatest[y - 1], p.u) for y in p.years]), batch.size)


@LIFE.method("estimator", cost=_cost)
def tilting(p: Portfolio, batch: Batch) -> Tally:
    """Importance sampling: tilts towards insolvency in a year chosen by its Chernoff bound B_m.

    An insolvent path counts sum B_m / sum exp(t_m (S_m - u)), with S_m its loss by year m.

    1. Draw a year m with the chance B_m / B, where B = sum B_m.
    2. Draw the deaths with the probabilities of tilt t_m up to year m, and the true ones after it.
    3. Tilt m makes a path exp(t_m (S_m - u)) / B_m times as likely, so the mixture of tilts makes
       it sum exp(t_m (S_m - u)) / B times as likely. An insolvent path counts the reciprocal.

    On such a path some S_m exceeds u, so no replication exceeds B. Years in which insolvency cannot
    happen are left out of every sum.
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
    most = exponents.max(axis=0)  # taken out of the sum, to avoid overflow
    weights = np.exp(log_bound - most) / np.exp(exponents - most).sum(axis=0)
    values = np.where((excess > p.rounding[:, None]).any(axis=0), weights, 0.0)
    return tally_values([values], batch.size, ceiling=np.exp(log_bound))


@LIFE.method("estimator", cost=_cost)
def simulation(p: Portfolio, batch: Batch) -> Tally:
    """The estimator that suits each cell; the cube's `estimator` says which.

    It is `crude` if Chernoff's bound for some year is above `COMMON`, and otherwise `tilting`.
    """
    common = np.exp(chernoff_rates(p, p.u.item()).log_bounds.max()) > COMMON
    return run_chosen(LIFE, ["crude" if common else "tilting"], p.at, p.u, batch)
