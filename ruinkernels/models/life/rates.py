"""Chernoff's exponent for insolvency at the end of each year m.

Z_m is the present value of what one life has cost by then, and G_{m,y}(t) = E[exp(t Z_m)] for a
life that is alive at the start of year y. For n lives and any t >= 0, the loss S_m has

    P(S_m > u) <= B_m = exp(-t u) G_{m,0}(t)^n
    G_{m,y}(t) = q_y exp(t death_cost[y]) + (1 - q_y) G_{m,y+1}(t)
    G_{m,m+1}(t) = exp(-t income[m])

1. Find the t_m that makes B_m least: the one under which Z_m has the mean u / n. It is 0 if the
   mean is that high already.
2. Run the recursion for G backwards. Its first term's share is the tilted death probability.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.models.life.model import Portfolio

# Any tilt gives a true bound, so the search may be confined: to 1e-13 to 1e13.
MAX_LOG_TILT = 30.0
BISECTIONS = 50  # they narrow that range of log t to 5e-14


@dataclass(frozen=True)
class Rates:
    """The Chernoff tilts and bounds by year, counted from 0.

    `log_mgf[m, y]` is log G_{m,y}(tilts[m]), for y up to m + 1.
    """

    tilts: Array
    log_bounds: Array  # of P(loss at the end of year m > u); -inf where that cannot be
    log_mgf: Array
    tilted_q: Array  # [m, y]: the death probabilities under tilt m


def _best_tilts(log_chances: Array, excess: Array) -> Array:
    """Return, for each row of outcomes, the tilt of 0 or more under which `excess` has mean 0."""

    def drifts_up(tilts: Array) -> Array:
        tilted_chances = special.softmax(log_chances + tilts[:, None] * excess, axis=1)
        return (tilted_chances * excess).sum(axis=1) >= 0

    years = len(excess)
    low, high = np.full(years, -MAX_LOG_TILT), np.full(years, MAX_LOG_TILT)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        up = drifts_up(np.exp(middle))
        low, high = np.where(up, low, middle), np.where(up, middle, high)
    return np.where(drifts_up(np.zeros(years)), 0.0, np.exp(low))


@lru_cache(maxsize=8)
def chernoff_rates(p: Portfolio, u: float) -> Rates:
    years = len(p.q)
    log_q, log_p = np.log(p.q), np.log1p(-p.q)
    log_alive = np.append(0, np.cumsum(log_p))
    # Row m lists the outcomes of Z_m - u / n: death in each year up to m, then survival.
    so_far = np.tri(years, dtype=bool)
    log_chances = np.column_stack(
        [np.where(so_far, log_alive[:-1] + log_q, -np.inf), log_alive[1:]]
    )
    excess = np.column_stack([np.tile(p.death_cost, (years, 1)), -p.income]) - u / p.lives
    possible = np.where(log_chances > -np.inf, excess, -np.inf).max(axis=1) * p.lives > p.rounding
    tilts = np.where(possible, _best_tilts(log_chances, excess), 0.0)

    log_mgf = np.tile((-tilts * p.income)[:, None], years + 1)
    tilted_q = np.tile(p.q, (years, 1))
    for y in reversed(range(years)):
        dies = log_q[y] + tilts[y:] * p.death_cost[y]
        log_mgf[y:, y] = np.logaddexp(dies, log_p[y] + log_mgf[y:, y + 1])
        tilted_q[y:, y] = np.exp(dies - log_mgf[y:, y])
    log_bounds = np.where(tilts > 0, np.minimum(p.lives * log_mgf[:, 0] - tilts * u, 0), 0.0)
    log_bounds = np.where(possible, log_bounds, -np.inf)
    return Rates(tilts=tilts, log_bounds=log_bounds, log_mgf=log_mgf, tilted_q=tilted_q)
