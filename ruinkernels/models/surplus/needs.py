"""The assumptions that the surplus model's methods share."""

import math

import numpy as np

from ruinkernels.core.method import Need
from ruinkernels.models.surplus.problem import Surplus


def finite_moment(order: int) -> Need[Surplus]:
    what = ("a finite mean", "a finite variance", "a finite third moment")[order - 1]
    return Need(what, lambda s: math.isfinite(s.law.moment(order)))


GENERAL_AXES = ("volatility", "perturbation", "deficit")
WAITS = ("waiting_time",)

NO_INTEREST = Need[Surplus]("no interest", lambda s: s.delta == 0)
INFINITE_HORIZON = Need[Surplus]("an infinite horizon", lambda s: np.isinf(s.horizons)[:, None])
FINITE_HORIZON = Need[Surplus]("a finite horizon", lambda s: np.isfinite(s.horizons)[:, None])
POSITIVE_LOADING = Need[Surplus]("a positive loading", lambda s: s.loadings > 0)
INTEREST_OR_HORIZON = Need[Surplus](
    "interest or a finite horizon", lambda s: s.delta > 0 or s.horizon < math.inf
)
POSITIVE_PREMIUM = Need[Surplus]("a positive net premium", lambda s: s.premiums > 0)
RENEWAL = Need[Surplus]("a `waiting_time`", lambda s: s.waits is not None)
CHECKS = Need[Surplus]("a `check_interval`", lambda s: s.check_interval > 0)
UNCERTAIN_RATE = Need[Surplus]("a `rate_cv`", lambda s: s.rate_cv > 0)
LIGHT_TAIL = Need[Surplus]("a light tail", lambda s: s.law.light_tailed)
HEAVY_TAIL = Need[Surplus]("a heavy tail", lambda s: not s.law.light_tailed)
COEFFICIENT = Need[Surplus]("an adjustment coefficient", lambda s: np.isfinite(s.coefficients))
PROFITABLE = (NO_INTEREST, finite_moment(1), POSITIVE_LOADING)
CLASSICAL = (*PROFITABLE, INFINITE_HORIZON)
