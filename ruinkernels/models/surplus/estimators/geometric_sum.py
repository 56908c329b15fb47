"""The classical model as a random sum, and with that all the estimators of such sums."""

from ruinkernels.laws.ladder import ladder_law
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import CLASSICAL
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.random_sums.estimators import add_estimators
from ruinkernels.random_sums.problem import RandomSum


def as_random_sum(s: Surplus) -> RandomSum:
    """Pollaczek-Khinchine: the greatest loss is a geometric sum of ladder heights.

    Each further ladder step comes with the chance load = 1 / (1 + rho). So psi is the load times
    P(Y_1 + ... + Y_N > u), where N counts the steps given that there is one.
    """
    return RandomSum(ladder_law(s.law), s.u, load=1 / (1 + s.rho))


add_estimators(SURPLUS, as_random_sum, *CLASSICAL)
