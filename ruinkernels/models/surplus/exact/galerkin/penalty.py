"""Gerber and Shiu's penalty at ruin. From the level x, ruin by one claim has the mean penalty

    S(x + y)                 for the chance of a deficit above y,
    int_x^inf S(z + y) dz    for the mean of what the deficit has above y.

Ruin by creeping leaves no deficit, so it counts only towards the chance of any ruin.
"""

import math
from typing import NamedTuple

from ruinkernels.laws import Law
from ruinkernels.laws.composite.parts import above
from ruinkernels.laws.ladder import ladder_law
from ruinkernels.laws.net import without_layer
from ruinkernels.models.surplus.problem import Surplus


class Penalty(NamedTuple):
    """The penalty `factor` times the tail of `law`. The solver leaves out the factor, which may be
    tiny."""

    factor: float
    law: Law
    creeping: float  # also without the factor

    def integrated(self) -> "Penalty":
        """Return the penalty's integral from x on. The law's mean must be finite."""
        return Penalty(self.factor * self.law.m1, ladder_law(self.law), self.creeping / self.law.m1)


def penalty_of(s: Surplus) -> Penalty:
    """Return the penalty that the problem asks for. Some claims must exceed the deficit."""
    if s.deficit == 0:
        chance = Penalty(1.0, s.law, creeping=0.0 if s.weighs_deficit else 1.0)
    else:
        excess = above(without_layer(s.law, 0.0, s.deficit), 0.0)
        chance = Penalty(math.exp(s.law.log_tail(s.deficit)), excess, creeping=0.0)
    return chance.integrated() if s.weighs_deficit else chance
