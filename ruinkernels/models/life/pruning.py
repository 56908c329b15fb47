"""Which states of a portfolio matter, and a bound on what dropping the others loses.

A state is the number alive and W, the present value of the deaths so far. From the start of year y
it is insolvent at the end of year m with a chance of at most exp(t_m (W - u)) G_{m,y}^alive.
"""

from dataclasses import dataclass

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.life.model import Portfolio
from ruinkernels.models.life.rates import Rates


@dataclass
class Pruner:
    p: Portfolio
    rates: Rates
    scale: Array  # by year, rising: the size of psi that errors are relative to
    threshold: float
    lost: float = 0.0  # psi in year m is short by at most `lost` times `scale[m]`

    def worth(self, year: int, alive: Array, paid: Array, mass: Array) -> Array:
        """Mass times that bound over the scale; the last axis is for the years from `year` on."""
        rates = self.rates
        logs = (paid - self.p.u.item())[..., None] * rates.tilts[year:] + alive[
            ..., None
        ] * rates.log_mgf[year:, year]
        logs += np.log(mass)[..., None] - np.where(
            rates.log_bounds[year:] > -np.inf, np.log(self.scale[year:]), np.inf
        )
        return np.exp(np.clip(logs, -600, 600))

    def death_counts(self, year: int, alive: Array, worth: Array) -> tuple[Array, Array]:
        """For each state, the least and the greatest number of deaths that matter this year.

        Under tilt m the deaths are binomial, and Bernstein's inequality bounds both their tails.
        """
        q = self.rates.tilted_q[year:, year]
        depth = np.log(np.maximum(worth / self.threshold, 1))
        mean = alive[:, None] * q
        reach = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * mean * (1 - q))
        matters = depth > 0
        self.lost += float(np.where(matters, 2 * self.threshold, worth).sum())
        least = np.where(matters, mean - np.minimum(reach, np.sqrt(2 * depth * mean)), np.inf).min(
            axis=1
        )
        most = np.where(matters, mean + reach, -1).max(axis=1)
        return np.clip(np.floor(least), 0, alive + 1).astype(int), np.minimum(
            np.ceil(most), alive
        ).astype(int)


def expand(least: Array, most: Array) -> tuple[Array, Array]:
    """Each state's index, repeated, beside each of its death counts."""
    counts = np.maximum(most - least + 1, 0)
    state = np.repeat(np.arange(len(counts)), counts)
    return state, np.arange(len(state)) + (least + counts - np.cumsum(counts))[state]


def binomial_chances(deaths: Array, alive: Array, q: float) -> Array:
    from scipy import stats

    return stats.binom.pmf(deaths, alive, q)
