"""The surplus from one check to the next: x becomes (x + q - Z) / v.

Z and q are the present values of a period's claims and premium, and v discounts a period. Checking
less often never raises psi, and a deficit of q or more cannot be made good by the next check. So
for an infinite horizon, psi for checks at all times gives the bracket

    unchecked(u + q) <= psi(u) <= unchecked(u).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short

from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.infinite_horizon import solve_infinite
from ruinkernels.models.surplus.exact.limits import band_of
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.totals.inversion import total_tail
from ruinkernels.models.surplus.totals.total import Total

LEAST_FACTOR = 1e-100  # any lower discount factor acts the same, and could be 0
# The far end is sought among so many levels in turn, from a typical claim up.
LEVEL_RATIO, SEARCHES = 1.5, (16, 28, 45, 90)
ROUGH = 1e-4  # the tolerance for values that only choose the far end
FEW_CHECKS = 8  # so few reach no level that is worth cutting off
CUT_OFF_SHARE = 1e-2  # of the tolerance, for psi at the far end
LEAST_CUT_OFF = 1e-16  # for the solvers whose rounding is absolute


@dataclass(frozen=True)
class Periods:
    s: Surplus

    @cached_property
    def total(self) -> Total:
        s = self.s
        return Total(s.law, s.claim_rate * s.check_interval, s.delta * s.check_interval)

    @property
    def income(self) -> float:
        return self.s.income_by(self.s.check_interval)

    @property
    def factor(self) -> float:
        return max(math.exp(-self.total.growth), LEAST_FACTOR)

    @cached_property
    def counts(self) -> Array:
        """Of checks, by horizon."""
        return np.array([self.s.checks_by(horizon) for horizon in self.s.horizons.tolist()])

    def reach(self, start: float) -> float:
        """The greatest surplus at the last check but one."""
        time = (self.counts.max() - 1) * self.s.check_interval
        if math.isinf(time):
            return math.inf
        return float((start + self.s.income_by(time)) * np.exp(self.s.delta * time))

    def unchecked(self, levels: Array, tolerance: float) -> tuple[Array, Array]:
        """Limits of psi from these levels, for an infinite horizon and checks at all times."""
        if self.s.ruin_is_certain:
            return np.ones(len(levels)), np.ones(len(levels))
        band = band_of(solve_infinite(self.s.always_checked().at(math.inf, levels), tolerance))
        return band.lower, np.minimum(band.upper, 1)

    def far_end(self, share: float, least: float, most: float) -> tuple[float, float]:
        """A level up to `most`, and a bound on psi from there. If it can be, that is below
        `least`, or below this share of every psi that is wanted."""
        top = self.s.u.max() + self.income
        if math.isfinite(self.counts.min()):
            smallest = total_tail(self.total, np.array([top]), ROUGH).psi.item()
        else:
            smallest = self.unchecked(np.array([top]), ROUGH)[0].item()
        negligible = max(share * smallest, least)
        for count in SEARCHES:  # a far level is dear
            levels = np.minimum(self.s.law.typical * LEVEL_RATIO ** np.arange(count), most)
            bounds = np.minimum.accumulate(self.unchecked(levels, ROUGH)[1])
            if bounds[-1] <= negligible or levels[-1] == most:
                break
        index = np.count_nonzero(bounds[:-1] > negligible)
        return float(levels[index]), float(bounds[index])

    def cap(self, tolerance: float, most: float) -> tuple[float, float]:
        """A level up to `most` at which to cap Lindley's V, and how far that can lower psi."""
        unreached = self.reach(self.s.u.max()) + self.s.law.typical
        if self.counts.max() <= FEW_CHECKS and unreached <= most:
            return unreached, 0.0
        level, bound = self.far_end(CUT_OFF_SHARE * tolerance, LEAST_CUT_OFF, min(most, unreached))
        return level, 0.0 if level == unreached else bound


def cycle_weights(positive: Array, counts: Array) -> Array:
    """By horizon and j from 1: `lindley`'s r_(n-j), given its t_j(0)."""
    if math.isinf(counts.max()):
        return np.full((1, len(positive)), 1 / (1 + positive.sum()))
    restarts = scipy.signal.lfilter([1.0], np.append(1.0, positive), np.ones(int(counts.max())))
    earlier = counts.astype(int)[:, None] - np.arange(1, len(positive) + 1)
    return np.where(earlier >= 0, restarts[np.maximum(earlier, 0)], 0.0)


def solve_by_bracket(s: Surplus, tolerance: float) -> Solution:
    """For an infinite horizon. It is narrow where a period's premium is small beside u."""
    periods = Periods(s)
    lower, upper = periods.unchecked(np.append(s.u, s.u + periods.income), tolerance)
    lower, upper = lower[None, len(s.u) :], upper[None, : len(s.u)]
    return Solution((upper + lower) / 2, np.abs(upper - lower) / 2)
