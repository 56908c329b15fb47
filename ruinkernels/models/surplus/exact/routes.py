"""The surplus model's routes to an exact value. The first that applies and answers is taken."""

import numpy as np

from ruinkernels.core.method import Need
from ruinkernels.core.routes import Route, Solution
from ruinkernels.laws import Exponential, Hyperexponential, Law, PhaseType
from ruinkernels.models.surplus.exact import closed_forms
from ruinkernels.models.surplus.exact.finite_horizon import solve_finite
from ruinkernels.models.surplus.exact.infinite_horizon import solve_infinite
from ruinkernels.models.surplus.exact.seal import solve_lattice
from ruinkernels.models.surplus.needs import NO_INTEREST
from ruinkernels.models.surplus.problem import Surplus

MOST_CLAIMS_PER_INTEREST = 2e4  # `claim_rate` / `delta`; beyond it Segerdahl's logarithms cancel


def _family(kind: type[Law]) -> Need[Surplus]:
    return Need(f"`{kind.family}` claims", lambda s: isinstance(s.law, kind))


def _certain_ruin(s: Surplus, tolerance: float) -> Solution:
    return Solution(np.ones(s.u.shape), np.zeros(s.u.shape))


NO_PROFIT = Need[Surplus]("no interest, and a loading of 0 or less", lambda s: s.ruin_is_certain)
REAL_INTEREST = Need[Surplus](
    f"`delta` of at least `claim_rate` / {MOST_CLAIMS_PER_INTEREST:,.0f}",
    lambda s: s.delta > 0 and s.claim_rate / s.delta <= MOST_CLAIMS_PER_INTEREST,
)
LATTICE = Need[Surplus]("claims on a lattice", lambda s: s.law.lattice is not None)

# Each gives psi by u.
INFINITE_HORIZON_ROUTES: list[Route[Surplus, Solution]] = [
    Route("certain ruin", _certain_ruin, (NO_PROFIT,)),
    Route("one exponential", closed_forms.solve_exponential, (NO_INTEREST, _family(Exponential))),
    Route(
        "Segerdahl's formula", closed_forms.solve_segerdahl, (REAL_INTEREST, _family(Exponential))
    ),
    Route(
        "the roots of Lundberg's equation",
        closed_forms.solve_hyperexponential,
        (NO_INTEREST, _family(Hyperexponential)),
    ),
    Route("a matrix exponential", closed_forms.solve_phase_type, (NO_INTEREST, _family(PhaseType))),
    Route("the Volterra equation", solve_infinite),
]
# Each gives psi by horizon and u.
FINITE_HORIZON_ROUTES: list[Route[Surplus, Solution]] = [
    Route("Seal's sum", solve_lattice, (NO_INTEREST, LATTICE)),
    Route("Galerkin elements", solve_finite),
]
