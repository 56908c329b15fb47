"""A light-tailed law's generating function, tabulated for the estimators that tilt by it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.sampling.strata import Strata

MOST_LOG_MGF = 40  # no tilt may multiply the claim rate by more than exp of this


@dataclass(frozen=True)
class Curve:
    """The generating function M of a law's strata, on a dense grid of tilts."""

    strata: Strata
    tilts: Array
    excess: Array  # M(r) - 1
    slope: Array  # M'(r): the mean outgo in a unit of time under that tilt

    def tilt_at(self, income: Array, time_tilt: float) -> Array:
        """Return the positive root r of M(r) - 1 - r income = time_tilt, or 0 if there is none."""
        return np.interp(income, (self.excess - time_tilt) / self.tilts, self.tilts, left=0.0)

    def slope_at(self, tilts: Array) -> Array:
        return np.interp(tilts, self.tilts, self.slope)


@lru_cache(maxsize=16)
def curve_of(law: Law) -> Curve:
    strata = Strata.of(law)
    tilts = np.geomspace(1e-7, 1e3, 900) / max(law.m1, law.typical)
    if math.isfinite(law.mgf_limit):
        # M may be steep near its end, so from halfway on the grid closes in on that.
        near = law.mgf_limit * (1 - np.geomspace(1e-4, 0.5, 200))
        tilts = np.unique(np.concatenate([tilts[tilts < near[-1]], near, [law.mgf_limit]]))
    tilted = strata.tilt(tilts)
    usable = tilted.log_mgf < MOST_LOG_MGF
    log_mgf = tilted.log_mgf[usable]
    slope = np.exp(log_mgf) * strata.mean_sizes(tilted)[usable]
    return Curve(strata, tilts[usable], excess=np.expm1(log_mgf), slope=slope)
