"""psi for finite horizons: any claim law, any force of interest.

`finite_equation` solves d psi / dT = p psi' - int S(x - z) d psi(z) on a given mesh, for every
horizon and u at once. This loop looks for a mesh that is good enough. It starts from
`finite_mesh.first_mesh`, and each round goes as follows.

1. Solve at the lower order, and read from that solution where the mesh falls short.
2. Split the elements whose indicator is over a limit.
3. If psi is not negligible at the far end, move that end out too, and start the next round.
4. If there was something to split and the worst indicator was far over the limit, do the same.
5. Otherwise solve the unsplit mesh at the higher order, which gives the error (`finite_error`).
   Stop if that meets the tolerance. If not, the indicator was too hopeful: lower the limit, and
   split by that.

Elements and work have budgets. Once one is spent nothing can be split, so step 5 ends the loop
with the error that it has reached. Work is counted and not timed, so that the result does not
depend on the machine's speed.
"""

import math

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.laws import Law
from ruinkernels.models.surplus.exact.elements import MEAN_CAP, is_rough
from ruinkernels.models.surplus.exact.finite_equation import FiniteProblem
from ruinkernels.models.surplus.exact.finite_error import TERMS, assess
from ruinkernels.models.surplus.exact.finite_mesh import (
    FLOOR,
    extend,
    first_mesh,
    refine,
    shortfall,
)
from ruinkernels.models.surplus.problem import Surplus

# Budgets of time. Work is in solves of the largest size.
MAX_ELEMENTS = 130
MAX_WORK = 1.8
LEAST_SIZE = 0.5  # a smaller share of MAX_ELEMENTS is charged as this, which limits the rounds
ASSESSMENT_WORK = 0.2  # the charge for an assessment that fails

# The limit on the indicator. These are rules of thumb, which trade rounds against elements.
LIMIT_PER_TOLERANCE = 3  # the answer has two more terms than the solution that is judged
TIGHTEST = 1e-11  # rounding leaves no more
LOOSEST = 1e-5  # also the limit for a rough law, whose kinks no mesh can follow
NEARLY_RESOLVED = 10  # within this factor of the limit, an assessment is worth its cost
TIGHTENING = 30  # of the limit, after an assessment that fails
CUT_OFF_SHARE = 1e-3  # of the tolerance, for psi at the far end

SCALE_WITHOUT_MEAN = 4  # in typical claims


def claim_scale(law: Law) -> float:
    if math.isinf(law.m1):
        return SCALE_WITHOUT_MEAN * law.typical
    return min(law.m1, MEAN_CAP * law.typical)


def _first_limit(law: Law, tolerance: float) -> float:
    if is_rough(law):
        return LOOSEST
    return LIMIT_PER_TOLERANCE * min(max(tolerance, TIGHTEST), LOOSEST)


def _is_within(found: Solution, tolerance: float) -> bool:
    return bool(np.all((found.error <= tolerance * found.psi) | (found.psi < FLOOR)))


def solve_finite(s: Surplus, tolerance: float, most_elements: int = MAX_ELEMENTS) -> Solution:
    """psi by horizon and u, and a bound on its error from solving at two orders."""
    law, scaled = s.law, s.scaled
    problem = FiniteProblem(
        law=law,
        u=s.u,
        premium=scaled.premium,
        growth=scaled.growth,
        times=scaled.times,
        claim_scale=claim_scale(law),
    )
    limit = _first_limit(law, tolerance)
    edges = first_mesh(problem)
    work = 0.0
    while True:
        coarse = problem.solve(edges, TERMS)
        indicator, cut_off = shortfall(problem, edges, coarse)
        work += max(len(edges) / MAX_ELEMENTS, LEAST_SIZE) ** 3
        room = most_elements + 1 - len(edges) if work < MAX_WORK else 0
        finer = refine(edges, indicator, limit=limit, room=room, kinks=law.breaks)
        if cut_off.max() > CUT_OFF_SHARE * tolerance and work < MAX_WORK:
            finer = extend(finer)
        elif len(finer) == len(edges) or indicator.max() < NEARLY_RESOLVED * limit:
            found = assess(problem, edges, coarse, cut_off)
            if is_rough(law) or _is_within(found, tolerance):
                return found
            limit = min(limit, indicator.max()) / TIGHTENING
            finer = refine(edges, indicator, limit=limit, room=room, kinks=law.breaks)
            if len(finer) == len(edges):
                return found
            work += ASSESSMENT_WORK
        edges = finer
