"""The classical model as a random sum, and with that all the estimators of such sums."""

import math

from ruinkernels.core.method import Need
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.exact.renewal.ladder import Ladder, ladder_of
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import CLASSICAL, WAITS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.estimators import add_estimators
from ruinkernels.random_sums.problem import RandomSum

LADDER_ERROR = 1e-4  # the most that a solved ladder may be off in load, 1 - load or its tail


def _ladder(s: Surplus) -> Ladder:
    return ladder_of(s.at(math.inf, 0.0))


def _has_ladder(s: Surplus) -> bool:
    if s.waits is None:
        return True
    if math.isfinite(s.law.high) or (s.law.has_atoms and s.waits.atoms.sizes.any()):
        return False
    load, error, _, misfit = _ladder(s)
    return misfit < LADDER_ERROR and error < LADDER_ERROR * min(load, 1 - load)


LADDER = Need(
    "beside `waiting_time`, unbounded claims and a resolved ladder without atoms", _has_ladder
)


def as_random_sum(s: Surplus) -> RandomSum:
    """Pollaczek-Khinchine: the greatest loss is a geometric sum of ladder heights.

    Each further ladder step comes with the chance load = 1 / (1 + rho). So psi is the load times
    P(Y_1 + ... + Y_N > u), where N counts the steps given that there is one.
    For renewal arrivals the load and the heights are solved for, as `exact` does.
    """
    if s.waits:
        load, _, heights, _ = _ladder(s)
        return RandomSum(heights, s.u, load=load)
    return RandomSum(ladder_law(s.law), s.u, load=1 / (1 + s.rho))


add_estimators(SURPLUS, as_random_sum, *CLASSICAL, LADDER, supports=WAITS)
