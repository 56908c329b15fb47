"""psi for finite horizons, for any claim law and any force of interest, by Galerkin elements.

`equation` solves d psi / dT = p psi' - int S(x - z) d psi(z) on a given mesh, for every horizon and
u at once. `refinement` looks for a mesh that is good enough, and `error` gives the band.
"""

from functools import partial

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.galerkin import mesh, refinement
from ruinkernels.models.surplus.exact.galerkin.equation import FiniteProblem
from ruinkernels.models.surplus.exact.galerkin.error import TERMS, assess
from ruinkernels.models.surplus.exact.galerkin.quadrature import claim_scale, is_rough
from ruinkernels.models.surplus.problem import Surplus

BUDGET = refinement.Budget(elements=130, full_size=130, work=1.8, exponent=3, least_work=0.125)
LIMIT_PER_TOLERANCE = 3  # the answer has two more terms than the solution that is judged
CUT_OFF_SHARE = 1e-3  # of the tolerance, for psi at the truncation boundary


def solve_by_elements(
    s: Surplus, tolerance: float, most_elements: int = BUDGET.elements
) -> Solution:
    """Return psi by horizon and u, with an estimate of its error from solving at two orders."""
    law, (premium, growth, times) = s.law, s.scaled
    problem = FiniteProblem(law, s.u, premium, growth, times, claim_scale(law))

    def try_mesh(edges: Array) -> refinement.Trial:
        coarse = problem.solve(edges, TERMS)
        indicator, cut_off = mesh.shortfall(problem, edges, coarse)
        is_too_near = cut_off.max() > CUT_OFF_SHARE * tolerance
        further = edges[-1] * mesh.EXTENSION if is_too_near else np.empty(0)
        return refinement.Trial(
            indicator, further, partial(assess, problem, edges, coarse, cut_off)
        )

    def is_enough(found: Solution) -> bool:
        is_within = (found.error <= tolerance * found.psi) | (found.psi < mesh.FLOOR)
        return is_rough(law) or bool(is_within.all())

    limit = LIMIT_PER_TOLERANCE * min(max(tolerance, refinement.TIGHTEST), refinement.LOOSEST)
    if is_rough(law):
        limit = refinement.LOOSEST
    edges, budget = mesh.first_mesh(problem), BUDGET._replace(elements=most_elements)
    return refinement.refine_until(
        is_enough, try_mesh, edges, limit=limit, kinks=law.breaks, budget=budget
    )
