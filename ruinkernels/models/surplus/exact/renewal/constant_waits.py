"""psi for a finite horizon and a constant inter-arrival time: one step of `operators` a claim."""

from dataclasses import dataclass

import numpy as np

from ruinkernels.aggregate.tail_kernel import MAX_SEGMENTS
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.renewal.infinite_horizon import solve_on_mesh
from ruinkernels.models.surplus.exact.renewal.mesh import Equation, Series
from ruinkernels.models.surplus.exact.renewal.operators import (
    FLUSHED,
    claim_on,
    clock,
    level,
    wait_on,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.ties import least_safe_capital, most_claims

MOST_REPEATS = 512  # beyond these, squaring the matrix is quicker than applying it again
MOST_ELEMENTS = 110  # a budget of time
BEYOND_REACH = 2.0  # so that the jump at the truncation boundary lies elements away from every path


def reach_by(s: Surplus, time: float) -> float:
    """Return a level well above any that a path can have by then."""
    with np.errstate(over="ignore"):
        return BEYOND_REACH * float(level(s, clock(s, s.u.max()) + time))


@dataclass(frozen=True)
class ConstantWaits(Equation):
    @property
    def reach(self) -> float:
        s = self.s
        return min(reach_by(s, s.horizon), least_safe_capital(s) + s.law.high)

    @property
    def most_elements(self) -> int:
        return min(super().most_elements, MOST_ELEMENTS)

    def solve(self, edges: Array, terms: int, segments: int = MAX_SEGMENTS) -> Series:
        """Return psi's series, with further rows for psi after 1, 2, 4, ... claims."""
        # With every jump counted a step is a projection, and so cannot amplify an error.
        claim = claim_on(self.s, edges, terms, segments, damped=False)
        loss, gain = wait_on(self.s, edges, terms, segments).system(claim)
        count, psi, earlier = int(most_claims(self.s)), np.zeros(len(gain)), []
        while count > MOST_REPEATS:  # each turn makes one step of two
            if count % 2:
                psi = psi + gain - loss @ psi
            earlier.append(gain)
            loss, gain, count = 2 * loss - loss @ loss, 2 * gain - loss @ gain, count // 2
            loss[np.abs(loss) < FLUSHED**0.75] = 0
        for done in range(1, count + 1):
            before, psi = psi, psi + gain - loss @ psi
            if done.bit_count() == 1:
                earlier.append(psi)
        rows = np.reshape([psi, *earlier], (1 + len(earlier), -1, terms))
        return Series(rows, claim.before(before).reshape(1, -1, terms))


def solve_constant_waits(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u, for one horizon."""
    psi, error = solve_on_mesh(ConstantWaits(s), tolerance)
    return Solution(psi[None], error[None])
