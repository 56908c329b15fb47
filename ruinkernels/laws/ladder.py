"""The law of a ladder height: the amount by which a new record loss beats the last."""

import math
from functools import cached_property, lru_cache

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.base import ContinuousLaw, Law
from ruinkernels.laws.families.light import Exponential
from ruinkernels.laws.tail_mesh import tail_mesh


class Ladder(ContinuousLaw):
    """Density proportional to exp(tilt y) P(X > y)."""

    def __init__(self, claims: Law, tilt: float = 0.0) -> None:
        self.claims, self.tilt = claims, tilt
        self.high, self.tail_index = claims.high, claims.tail_index - 1
        self.mgf_limit = claims.mgf_limit - tilt

    @property
    def kinks(self) -> Array:
        return self.claims.breaks

    @cached_property
    def _log_mass(self) -> float:
        return float(self._log_beyond(np.zeros(1))[0])

    def _log_beyond(self, x: Array) -> Array:
        if self.tilt == 0:
            return self.claims.log_integrated_tail(x)
        if not self.claims.is_discrete:
            return tail_mesh(self.claims, self.tilt).log_integral_from(x)
        sizes = self.claims.breaks
        starts = np.append(0.0, sizes[:-1])
        heights = self.claims.log_tail(starts) + self.tilt * sizes
        steps = heights + np.log(-np.expm1(self.tilt * (starts - sizes)))
        beyond = np.append(np.logaddexp.accumulate(steps[::-1])[::-1][1:], -np.inf)
        step = np.minimum(np.searchsorted(sizes, x, side="right"), len(sizes) - 1)
        part = heights[step] + np.log(-np.expm1(self.tilt * np.minimum(x - sizes[step], 0)))
        return np.logaddexp(part, beyond[step])

    def _log_tail(self, x: Array) -> Array:
        return self._log_beyond(x) - self._log_mass

    def _moment(self, order: float) -> float:
        if self.tilt:
            return super()._moment(order)
        return self.claims.moment(order + 1) / ((order + 1) * self.claims.m1)


@lru_cache(maxsize=64)
def ladder_law(claims: Law, tilt: float = 0.0) -> Law:
    if isinstance(claims, Exponential) and not math.isclose(tilt, claims.rate):
        return Exponential(claims.rate - tilt)
    return Ladder(claims, tilt)
