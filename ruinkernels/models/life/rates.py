"""Chernoff's exponent for insolvency at the end of each year m.

Z_m is the present value of what one life has cost by then, and G_{m,y}(t) = E[exp(t Z_m)] for a
life that is alive at the start of year y.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.models.life.model import Portfolio


@dataclass(frozen=True)
class Rates:
    """Years count from 0. `log_mgf[m, y]` is log G_{m,y}(tilts[m]), for y up to m + 1."""

    tilts: Array
    log_bounds: Array  # of P(loss at the end of year m > u); -inf where that cannot be
    log_mgf: Array
    tilted_q: Array  # [m, y]: the death probabilities under tilt m


@lru_cache(maxsize=8)
def chernoff_rates(p: Portfolio, u: float) -> Rates:
    years = len(p.q)
    log_q, log_p = np.log(p.q), np.log1p(-p.q)
    log_alive = np.append(0, np.cumsum(log_p))
    # Row m: death in each year up to m, then survival.
    so_far = np.tri(years, dtype=bool)
    log_chances = np.column_stack(
        [np.where(so_far, log_alive[:-1] + log_q, -np.inf), log_alive[1:]]
    )
    excess = np.column_stack([np.tile(p.death_cost, (years, 1)), -p.income]) - u / p.lives
    possible = np.where(log_chances > -np.inf, excess, -np.inf).max(axis=1) * p.lives > p.rounding

    def drifts_up(tilts: Array) -> Array:
        return (special.softmax(log_chances + tilts[:, None] * excess, axis=1) * excess).sum(
            axis=1
        ) >= 0

    low, high = np.full(years, -30.0), np.full(years, 30.0)
    for _ in range(50):
        middle = (low + high) / 2
        up = drifts_up(np.exp(middle))
        low, high = np.where(up, low, middle), np.where(up, middle, high)
    tilts = np.where(possible & ~drifts_up(np.zeros(years)), np.exp(low), 0.0)

    log_mgf, tilted_q = np.tile((-tilts * p.income)[:, None], years + 1), np.tile(p.q, (years, 1))
    for y in reversed(range(years)):
        dies = log_q[y] + tilts[y:] * p.death_cost[y]
        log_mgf[y:, y] = np.logaddexp(dies, log_p[y] + log_mgf[y:, y + 1])
        tilted_q[y:, y] = np.exp(dies - log_mgf[y:, y])
    log_bounds = np.where(tilts > 0, np.minimum(p.lives * log_mgf[:, 0] - tilts * u, 0), 0.0)
    return Rates(tilts, np.where(possible, log_bounds, -np.inf), log_mgf, tilted_q)
