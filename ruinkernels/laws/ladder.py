"""The law of a ladder height: the amount by which a new maximum of the loss exceeds the last.

With T(y) = P(X > y), a ladder height H under a tilt has

    P(H > x) = int_x^inf exp(tilt y) T(y) dy / int_0^inf exp(tilt y) T(y) dy
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.base import Law
from ruinkernels.laws.continuous import ContinuousLaw
from ruinkernels.laws.families.light import Exponential
from ruinkernels.laws.tail_mesh import tail_mesh


class Ladder(ContinuousLaw):
    """The ladder height's law, whose density is proportional to exp(tilt y) P(X > y)."""

    def __init__(self, claims: Law, tilt: float = 0.0) -> None:
        self.claims, self.tilt = claims, tilt
        self.high = claims.high
        self.tail_index = claims.tail_index - 1
        self.tail_error = claims.tail_error
        self.mgf_limit = claims.mgf_limit - tilt

    @property
    def kinks(self) -> Array:
        return self.claims.breaks

    @cached_property
    def _log_mass(self) -> float:
        return float(self._log_beyond(np.zeros(1))[0])

    def _log_beyond(self, x: Array) -> Array:
        """Return log int_x^inf exp(tilt y) T(y) dy, up to a constant that does not depend on x."""
        if self.tilt == 0:
            return self.claims.log_integrated_tail(x)
        if not self.claims.is_discrete:
            return tail_mesh(self.claims, self.tilt).log_integral_from(x)
        return self._log_beyond_for_atoms(x)

    def _log_beyond_for_atoms(self, x: Array) -> Array:
        """Return `_log_beyond` for discrete claims, in closed form.

        T is flat from one atom a to the next, b. The integral over that segment, times the tilt, is
        T(a) exp(tilt b) (1 - exp(tilt (a - b))).
        """
        ends = self.claims.breaks
        starts = np.append(0.0, ends[:-1])
        log_at_end = self.claims.log_tail(starts) + self.tilt * ends
        log_whole = log_at_end + np.log(-np.expm1(self.tilt * (starts - ends)))
        log_later = np.append(np.logaddexp.accumulate(log_whole[::-1])[::-1][1:], -np.inf)
        segment = np.minimum(np.searchsorted(ends, x, side="right"), len(ends) - 1)
        before_end = np.minimum(x - ends[segment], 0)
        log_rest = log_at_end[segment] + np.log(-np.expm1(self.tilt * before_end))
        return np.logaddexp(log_rest, log_later[segment])

    def _log_tail(self, x: Array) -> Array:
        return self._log_beyond(x) - self._log_mass

    def _moment(self, order: float) -> float:
        if self.tilt:
            return super()._moment(order)
        return self.claims.moment(order + 1) / ((order + 1) * self.claims.m1)


@lru_cache(maxsize=64)
def ladder_law(claims: Law, tilt: float = 0.0) -> Law:
    """Return the law of the ladder height, which is exponential for exponential claims."""
    if isinstance(claims, Exponential) and not math.isclose(tilt, claims.rate):
        return Exponential(claims.rate - tilt)
    return Ladder(claims, tilt)
