"""The surplus from one check to the next: x becomes (x + q - Z) / v.

Z and q are the present values of a period's claims and premium, and v discounts a period. Checking
less often never raises psi, and a deficit of q or more cannot be made good by the next check. So
for an infinite horizon, psi under continuous monitoring gives the bracket

    continuous(u + q) <= psi(u) <= continuous(u).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short

from ruinkernels.aggregate.claims import AggregateClaims
from ruinkernels.aggregate.inversion import aggregate_tail
from ruinkernels.aggregate.tail_kernel import tail_at
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.bands import band_of
from ruinkernels.models.surplus.exact.volterra.solver import solve_volterra
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import gauss_panels
from ruinkernels.numerics.roots import increasing_root

LEAST_FACTOR = 1e-100  # any lower discount factor acts the same, and could be 0
# The truncation boundary is sought among so many levels in turn, from a typical claim up.
LEVEL_RATIO, SEARCHES = 1.5, (16, 28, 45, 90)
ROUGH = 1e-4  # the tolerance for values that only choose the truncation boundary
FEW_CHECKS = 8  # so few reach no level that is worth cutting off
CUT_OFF_SHARE = 1e-2  # of the tolerance, for psi at the truncation boundary
DEFICIT_SAFETY, LEAST_SPARE = 4, 1e-3
RISES, RISE_POINTS = 40, 8  # the exponent of a chance to rise that is negligible; a rough rule
LEAST_CUT_OFF = 1e-16  # for the solvers whose rounding is absolute


@dataclass(frozen=True)
class Periods:
    s: Surplus

    @cached_property
    def total(self) -> AggregateClaims:
        s = self.s
        return AggregateClaims(s.law, s.claim_rate * s.check_interval, s.delta * s.check_interval)

    @property
    def income(self) -> float:
        return self.s.income_by(self.s.check_interval)

    @property
    def factor(self) -> float:
        return max(math.exp(-self.total.growth), LEAST_FACTOR)

    @cached_property
    def counts(self) -> Array:
        """The number of checks up to each horizon."""
        return np.array([self.s.checks_by(horizon) for horizon in self.s.horizons.tolist()])

    @cached_property
    def at_first_check(self) -> float:
        """Roughly the chance of ruin at the first check from the largest u: the least psi."""
        level = self.s.u.max() + self.income
        return float(aggregate_tail(self.total, np.array([level]), ROUGH).psi.item())

    def reach(self, start: float) -> float:
        """Return the greatest surplus at the last check but one."""
        time = (self.counts.max() - 1) * self.s.check_interval
        if math.isinf(time):
            return math.inf
        return float((start + self.s.income_by(time)) * np.exp(self.s.delta * time))

    def continuous_band(self, levels: Array, tolerance: float) -> tuple[Array, Array]:
        """Return the band of the ultimate psi from these levels under continuous monitoring."""
        if self.s.ruin_is_certain:
            return np.ones(len(levels)), np.ones(len(levels))
        plain = self.s.always_checked().any_ruin()
        band = band_of(solve_volterra(plain.at(math.inf, levels), tolerance))
        return band.lower, np.minimum(band.upper, 1)

    def _largest_penalty(self, levels: Array) -> Array | float:
        """Return an upper bound on the mean penalty of a ruin from these levels."""
        s = self.s
        if not s.weighs_deficit:
            return 1.0
        # Under a power tail the deficit grows with the level, and most over an infinite horizon
        # without interest.
        spare = s.law.tail_index - (2 if s.delta == 0 and math.isinf(self.counts.max()) else 1)
        size = levels + self.total.claims * s.law.m1 + s.law.typical
        return DEFICIT_SAFETY * size / (self.factor * min(max(spare, LEAST_SPARE), 1))

    def out_of_reach(self) -> float:
        """Return a level that no path rises to, for a negative loading without interest.

        It ever rises by d with the chance exp(-r d), where premium = int exp(-r y) S(y) dy.
        """
        s, tail = self.s, self.total.tail
        y, weights = gauss_panels(tail.edges, RISE_POINTS)
        areas, premium = weights * tail_at(tail, y), s.scaled.premium
        rate = increasing_root(
            lambda r: premium - float((areas * np.exp(-r * y)).sum()), 1 / s.law.typical, math.inf
        )
        return float(s.u.max()) + 2 * self.income + RISES / rate

    def truncation_level(self, share: float, least: float, most: float) -> tuple[float, float]:
        """Return a level up to `most`, and a bound on psi from there. If possible, that bound is
        below `least`, or below this share of every psi that is wanted."""
        top = self.s.u.max() + self.income
        if math.isfinite(self.counts.min()):
            smallest = self.at_first_check
        else:
            smallest = self.continuous_band(np.array([top]), ROUGH)[0].item()
        if self.s.deficit:  # about the share of ruins that count
            shifts = np.array([0.0, self.factor * self.s.deficit])
            ruin, counted = aggregate_tail(self.total, self.income + shifts, ROUGH).psi
            smallest *= counted / ruin if ruin > 0 else 0.0
        negligible = max(share * smallest, least)
        for count in SEARCHES:  # a far level is costly
            levels = np.minimum(self.s.law.typical * LEVEL_RATIO ** np.arange(count), most)
            bounds = np.minimum.accumulate(
                self.continuous_band(levels, ROUGH)[1] * self._largest_penalty(levels)
            )
            if bounds[-1] <= negligible or levels[-1] == most:
                break
        index = np.count_nonzero(bounds[:-1] > negligible)
        return float(levels[index]), float(bounds[index])

    def cap(self, tolerance: float, most: float) -> tuple[float, float]:
        """Return a level up to `most` at which to cap Lindley's V, and how far that can lower
        psi."""
        unreached = self.reach(self.s.u.max()) + self.s.law.typical
        if self.counts.max() <= FEW_CHECKS and unreached <= most:
            return unreached, 0.0
        level, bound = self.truncation_level(
            CUT_OFF_SHARE * tolerance, LEAST_CUT_OFF, min(most, unreached)
        )
        return level, 0.0 if level == unreached else bound


def cycle_weights(positive: Array, counts: Array) -> Array:
    """Return `lindley`'s r_(n-j) by horizon and by j from 1, given its t_j(0)."""
    if math.isinf(counts.max()):
        return np.full((1, len(positive)), 1 / (1 + positive.sum()))
    restarts = scipy.signal.lfilter([1.0], np.append(1.0, positive), np.ones(int(counts.max())))
    earlier = counts.astype(int)[:, None] - np.arange(1, len(positive) + 1)
    return np.where(earlier >= 0, restarts[np.maximum(earlier, 0)], 0.0)


def solve_by_bracket(s: Surplus, tolerance: float) -> Solution:
    """Return the bracket for an infinite horizon, which is narrow if q is small beside u."""
    periods = Periods(s)
    lower, upper = periods.continuous_band(np.append(s.u, s.u + periods.income), tolerance)
    lower, upper = lower[None, len(s.u) :], upper[None, : len(s.u)]
    return Solution((upper + lower) / 2, np.abs(upper - lower) / 2)
