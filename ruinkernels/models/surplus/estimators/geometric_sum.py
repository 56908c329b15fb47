"""Ultimate ruin without interest as a geometric sum, and the estimators of such sums."""

import math

from ruinkernels.core.method import Need
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.exact.renewal.ladder import Ladder, ladder_of
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import CLASSICAL, WAITS
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.estimators import add_estimators
from ruinkernels.random_sums.problem import RandomSum
from ruinkernels.sampling.batch import MOST_STEPS

LADDER_ERROR = 1e-4  # the largest error allowed in the solved load, 1 - load and heights' tail


def _ladder(s: Surplus) -> Ladder:
    return ladder_of(s.at(math.inf, 0.0))


def _has_ladder(s: Surplus) -> bool:
    """Return whether the ladder heights are known; under renewal arrivals they are solved for."""
    if s.waits is None:
        return True
    if math.isfinite(s.law.high) or (s.law.has_atoms and s.waits.atoms.sizes.any()):
        return False
    load, error, _, misfit = _ladder(s)
    return misfit < LADDER_ERROR and error < LADDER_ERROR * min(load, 1 - load)


LADDER = Need(
    "unbounded claims and accurate ladder heights without atoms, if there is a `waiting_time`",
    _has_ladder,
)
FEW_LADDER_STEPS = Need[Surplus](  # a sum has about 1 / loading terms
    "a loading of at least 1e-7", lambda s: s.loadings >= 1 / MOST_STEPS
)


def as_random_sum(s: Surplus) -> RandomSum:
    """Return the greatest loss as a geometric sum of ladder heights (Pollaczek-Khinchine).

    Each further ladder step comes with the chance load = 1 / (1 + rho). So psi is the load times
    P(Y_1 + ... + Y_N > u), where N counts the steps given that there is one.
    For renewal arrivals the load and the heights are solved for, as `exact` does.
    """
    if s.waits:
        load, _, heights, _ = _ladder(s)
        return RandomSum(heights, s.u, load=load)
    return RandomSum(ladder_law(s.law), s.u, load=1 / (1 + s.rho))


add_estimators(
    SURPLUS,
    as_random_sum,
    *CLASSICAL,
    FEW_LADDER_STEPS,
    LADDER,
    supports=WAITS,
    versions={"truncated_tilting": 2},
)
