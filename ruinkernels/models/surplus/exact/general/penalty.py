"""What a ruin counts for. From the level x, the ruins by one claim count on average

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
    """`factor` times the tail of `law`. The solver leaves the factor out, which may be tiny."""

    factor: float
    law: Law
    creeping: float  # also without the factor

    def integrated(self) -> "Penalty":
        """From x on. The mean must be finite."""
        return Penalty(self.factor * self.law.m1, ladder_law(self.law), self.creeping / self.law.m1)


def penalty_of(s: Surplus) -> Penalty:
    """Some claims must exceed the deficit."""
    if s.deficit == 0:
        chance = Penalty(1.0, s.law, creeping=0.0 if s.weighs_deficit else 1.0)
    else:
        excess = above(without_layer(s.law, 0.0, s.deficit), 0.0)
        chance = Penalty(math.exp(s.law.log_tail(s.deficit)), excess, creeping=0.0)
    return chance.integrated() if s.weighs_deficit else chance
