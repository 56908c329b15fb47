"""The adaptive loop that both Galerkin solvers use. Each round goes as follows.

1. Solve at the lower order, and read from that solution where the mesh falls short.
2. Split the elements whose error indicator is over a limit.
3. If the truncation boundary is too near, move it out too, and start the next round.
4. If there was something to split and the worst indicator was far over the limit, do the same.
5. Otherwise solve the unsplit mesh at the higher order, which gives the error. Stop if that meets
   the tolerance. If not, the indicator was too hopeful: lower the limit, and split by that.

Elements and work have budgets. Once one is spent nothing can be split, so step 5 ends the loop with
the error that it has reached. Work is counted and not timed, so no result depends on the machine.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.models.surplus.exact.galerkin.mesh import refine

# The limit on the indicator. These are rules of thumb, which trade rounds against elements.
TIGHTEST = 1e-11  # rounding leaves no more
LOOSEST = 1e-5  # also the limit for a law with so many kinks that no mesh can follow them
NEARLY_RESOLVED = 10  # within this factor of the limit, an assessment is worth its cost
TIGHTENING = 30  # of the limit, after an assessment that fails
ASSESSMENT_WORK = 0.2  # the charge for an assessment that fails


class Budget(NamedTuple):
    """The limits on a solver's time. The unit of work is one solve on `full_size` elements."""

    elements: int
    full_size: int
    work: float
    exponent: int  # of the number of elements, in a solve's work
    least_work: float  # of a round, which limits their number


class Trial(NamedTuple):
    """What a solve at the lower order says of its mesh."""

    indicator: Array  # by element: the part of psi that it leaves unresolved
    further_edges: Array  # that move the truncation boundary out, if it is too near
    assess: Callable[[], Solution]  # solves at the higher order


def refine_until(
    is_enough: Callable[[Solution], bool],
    try_mesh: Callable[[Array], Trial],
    edges: Array,
    *,
    limit: float,
    kinks: Array,
    budget: Budget,
) -> Solution:
    """Refine the mesh until the solution is enough or the budget is spent, and return that one."""
    work = 0.0
    while True:
        indicator, further_edges, assess = try_mesh(edges)
        work += max((len(edges) / budget.full_size) ** budget.exponent, budget.least_work)
        room = max(budget.elements + 1 - len(edges), 0) if work < budget.work else 0
        finer = refine(edges, indicator, limit=limit, room=room, kinks=kinks)
        if len(further_edges) and work < budget.work:
            finer = np.append(finer, further_edges)
        elif len(finer) == len(edges) or indicator.max() < NEARLY_RESOLVED * limit:
            found = assess()
            limit = min(limit, indicator.max()) / TIGHTENING
            finer = refine(edges, indicator, limit=limit, room=room, kinks=kinks)
            if is_enough(found) or len(finer) == len(edges) or limit < EPSILON * TIGHTENING:
                return found
            work += ASSESSMENT_WORK
        edges = finer
