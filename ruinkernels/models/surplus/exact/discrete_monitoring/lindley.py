"""psi under discrete monitoring, by Lindley's recursion, where aggregate claims have atoms or
kinks.

With the names of `periods`, and the periods taken from the last to the first,

    psi_n(u) = P(V_n > u),    V_n = Z - q + v max(V_(n-1), 0),    V_0 = 0.

V starts afresh whenever it falls to 0. So follow it only until then: let t_j(u) be the chance that
it has stayed positive for j periods and is above u, and t_0(0) = 1. With r_k = P(V_k <= 0),

    psi_n(u) = sum_(j >= 1) r_(n-j) t_j(u),    1 = sum_(j >= 0) r_(n-j) t_j(0),

and for an infinite horizon psi(u) is the sum of the t_j(u) over that of the t_j(0).

1. Cap V at a level X. That changes psi by no more than psi(X).
2. Hold V's law as exact atoms (`lindley_atoms`), and masses on a lattice (`lindley_lattice`).
3. Repeat on finer lattices. The error is a multiple of the gap to the two before, plus the
   roughness near u, the aliasing error, and rounding, which is absolute.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short

from ruinkernels.aggregate.aliasing import SEEN, unseen_width
from ruinkernels.aggregate.few_claims import few_claims
from ruinkernels.aggregate.inversion import roughness
from ruinkernels.compiled.spreading import interpolate
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.laws.atoms import Atoms
from ruinkernels.models.surplus.exact.discrete_monitoring.lindley_atoms import (
    Period,
    aggregate_atoms,
    follow_atoms,
)
from ruinkernels.models.surplus.exact.discrete_monitoring.lindley_lattice import (
    MARGIN,
    LindleyLattice,
)
from ruinkernels.models.surplus.exact.discrete_monitoring.periods import Periods, cycle_weights
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.lagrange import MIDPOINT_FILTER

SIZES = (2375, 3522, 8192, 14090, 32768, 56360, 131072)  # no size divides the next
# Budgets of time. Work is cells times periods, or times steps of the linear solve.
MOST_CHECKS, MOST_WORK = 2000, 6e6
KRYLOV_STEPS, KRYLOV_ROUNDS, RESIDUAL = 250, 3, 1e-13
FARTHEST = 300  # X lies within so many claims and premiums of a period beyond the largest u
GAP_SAFETY, ROUGHNESS_SAFETY = 5.0, 2.0
BLUR = 3  # nodes, over which spreading again and again smears a jump
ROUNDING, LATTICE_ROUNDING = 1e-11, 3e-15  # relative; and absolute, for each period


class _Reading(NamedTuple):
    psi: Array  # by horizon and u, as is the next
    error: Array  # what the lattice can tell of its own
    work: int


def _joined(atoms: list[Atoms]) -> Atoms:
    return Atoms(*map(np.concatenate, zip(*atoms, strict=True)))


def _tails(masses: Array) -> Array:
    """Return the mass after each node."""
    return np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)


@dataclass(frozen=True)
class _Lindley:
    periods: Periods
    history: list[Period]

    def _for_infinite_horizon(self, lattice: LindleyLattice) -> tuple[Array, Array, int] | None:
        """Return psi from the atoms and the lattice's tail, by horizon, and the periods
        computed."""
        kept, dropped, above = zip(*self.history, strict=True)
        source, steps = lattice.from_atoms(_joined(list(kept)), _joined(list(dropped))), 0

        def less_next(masses: Array) -> Array:
            nonlocal steps
            steps += 1
            return masses - lattice.advance(masses)

        operator = scipy.sparse.linalg.LinearOperator((len(source),) * 2, less_next, dtype=float)
        masses, _ = scipy.sparse.linalg.gmres(
            operator, source, rtol=RESIDUAL, restart=KRYLOV_STEPS, maxiter=KRYLOV_ROUNDS
        )
        atoms = np.sum(above, axis=0)
        cycle = 1 + atoms[0] + lattice.positive(masses).sum()
        if not np.abs(less_next(masses) - source).sum() <= 100 * RESIDUAL * cycle:
            return None
        return atoms[None, 1:] / cycle, _tails(masses)[None] / cycle, steps

    def _by_horizon(self, lattice: LindleyLattice, nodes: Array) -> tuple[Array, Array, int]:
        """Return the same three for finite horizons, with the tail only at these nodes."""
        most = int(self.periods.counts.max())
        atoms = np.zeros((most, len(self.history[0].above)))
        tails, positive = np.zeros((most, len(nodes))), np.zeros(most)
        masses = np.zeros(MARGIN + lattice.top + 1)
        for j in range(most):
            masses = lattice.advance(masses)
            if j < len(self.history):
                kept, dropped, atoms[j] = self.history[j]
                masses += lattice.from_atoms(kept, dropped)
            tails[j], positive[j] = _tails(masses)[nodes], lattice.positive(masses).sum()
        weights = cycle_weights(atoms[:, 0] + positive, self.periods.counts)
        whole = np.zeros((len(weights), len(masses)))
        whole[:, nodes] = weights @ tails
        return weights @ atoms[:, 1:], whole, most

    def read(self, lattice: LindleyLattice) -> _Reading | None:
        """Return psi from this lattice, or None if the linear solve does not converge."""
        # Node j stands for the level j + 1/2.
        places = np.minimum(self.periods.s.u, lattice.end) / lattice.span + MARGIN - 0.5
        nearest = np.rint(places).astype(int)
        if math.isinf(self.periods.counts.max()):
            found = self._for_infinite_horizon(lattice)
        else:
            nodes = np.unique(nearest[:, None] + np.arange(1 - MARGIN, MARGIN))
            found = self._by_horizon(lattice, nodes)
        if found is None:
            return None
        psi, tails, steps = found
        total = self.periods.total
        # Listed atoms leave no aliasing error, where a density smooths every other outcome.
        is_smoothed = not total.law.is_discrete and len(lattice.few.heavy.sizes) > 0
        unseen = 0.0 if is_smoothed else unseen_width(total, SEEN / lattice.span)
        stride = 1 if is_smoothed else BLUR
        error = np.empty(psi.shape)
        for i, one in enumerate(tails):
            psi[i] += interpolate(np.convolve(one, MIDPOINT_FILTER, "same"), places)
            density = np.abs(np.gradient(one, lattice.span))
            error[i] = (ROUGHNESS_SAFETY * roughness(one, stride) + unseen * density)[nearest]
        return _Reading(psi, error, steps * lattice.top)


def solve_by_lindley(s: Surplus, tolerance: float) -> Solution | None:
    """Return psi by horizon and u. The horizons are all finite, or just the infinite one."""
    periods = Periods(s)
    few = few_claims(periods.total)
    if few is None or MOST_CHECKS < periods.counts.max() < math.inf:
        return None
    end, cut_off = periods.cap(tolerance, s.u.max() + FARTHEST * (s.law.typical + periods.income))
    z = aggregate_atoms(periods, few, end + periods.income)
    lindley = _Lindley(periods, follow_atoms(periods, z.listed, end))
    shape = len(s.horizons), len(s.u)
    found = Solution(np.zeros(shape), np.full(shape, np.inf))
    checks = np.minimum(periods.counts, MOST_CHECKS)[:, None]
    before: list[Array] = []
    for cells in SIZES:
        reading = lindley.read(LindleyLattice(periods, few, z, end, (end + periods.income) / cells))
        if reading is None:
            break
        psi, error, work = reading
        if len(before) >= 2:
            error += GAP_SAFETY * np.abs(psi - before[-2:]).max(axis=0)
            lasting = cut_off + ROUNDING * np.abs(psi) + LATTICE_ROUNDING * checks
            lasting += periods.total.noise * periods.total.claims * checks * np.abs(psi)
            better = (error + lasting < found.error) & (s.u < end)
            found.psi[better], found.error[better] = psi[better], (error + lasting)[better]
            is_done = np.all((found.error <= tolerance * found.psi) | (error <= lasting))
            if is_done or 2 * work > MOST_WORK:
                break
        before.append(psi)
    return found
