"""The pruning of a portfolio's negligible states, with a bound on the probability that is lost.

A state is the number alive and W, the present value of the deaths so far. From the start of year y
it is insolvent at the end of year m with a chance of at most exp(t_m (W - u)) G_{m,y}^alive,
with t and G as in `rates`. Its *contribution* to year m is its mass times that bound, over the size
of psi. States that contribute less than a threshold are dropped, and the sum of their contributions
widens the band upwards.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.life.model import Portfolio
from ruinkernels.models.life.rates import Rates

MAX_LOG_CONTRIBUTION = 600  # either way, so that sums and ratios stay within floating point


class Branches(NamedTuple):
    """One entry for each state and each number of deaths that is followed from it."""

    parent: Array  # the state's index
    deaths: Array


class DeathRanges(NamedTuple):
    """For each state, the numbers of deaths to follow; none where `most` is below `least`."""

    least: Array
    most: Array

    @property
    def lengths(self) -> Array:
        return np.maximum(self.most - self.least + 1, 0)

    def branches(self) -> Branches:
        lengths = self.lengths
        parent = np.repeat(np.arange(len(lengths)), lengths)
        first_branch = np.cumsum(lengths) - lengths
        return Branches(parent, np.arange(len(parent)) + (self.least - first_branch)[parent])


@dataclass
class Pruner:
    p: Portfolio
    rates: Rates
    scale: Array  # by year, rising: the size of psi that errors are relative to
    threshold: float
    lost: float = 0.0  # psi in year m is short by at most `lost` times `scale[m]`

    def contribution(self, year: int, alive: Array, paid: Array, mass: Array) -> Array:
        """Return each state's contribution to each year from `year` on, along the last axis."""
        tilts, log_mgf = self.rates.tilts[year:], self.rates.log_mgf[year:, year]
        logs = (paid - self.p.u.item())[..., None] * tilts + alive[..., None] * log_mgf
        possible = self.rates.log_bounds[year:] > -np.inf
        log_scale = np.where(possible, np.log(self.scale[year:]), np.inf)
        logs += np.log(mass)[..., None] - log_scale
        return np.exp(np.clip(logs, -MAX_LOG_CONTRIBUTION, MAX_LOG_CONTRIBUTION))

    def death_ranges(self, year: int, alive: Array, contribution: Array) -> DeathRanges:
        """Return for each state the numbers of deaths that matter, and add the rest to `lost`.

        A state's contribution to year m is shared among its branches as the deaths are under tilt
        m, which is binomially. Each tail is cut where its chance is exp(-depth), the threshold over
        the contribution. Bernstein's inequality gives that distance from the mean, and below the
        mean Chernoff's sqrt(2 depth mean) may be shorter. The range kept serves every year m.
        """
        q = self.rates.tilted_q[year:, year]
        depth = np.log(np.maximum(contribution / self.threshold, 1))
        mean = alive[:, None] * q
        above = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * mean * (1 - q))
        below = np.minimum(above, np.sqrt(2 * depth * mean))
        matters = depth > 0
        self.lost += float(np.where(matters, 2 * self.threshold, contribution).sum())
        least = np.where(matters, mean - below, np.inf).min(axis=1)
        most = np.where(matters, mean + above, -1).max(axis=1)
        return DeathRanges(
            least=np.clip(np.floor(least), 0, alive + 1).astype(int),
            most=np.minimum(np.ceil(most), alive).astype(int),
        )


def binomial_chances(deaths: Array, alive: Array, q: float) -> Array:
    from scipy import stats

    return stats.binom.pmf(deaths, alive, q)
