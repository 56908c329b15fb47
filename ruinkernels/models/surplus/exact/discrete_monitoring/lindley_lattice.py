"""The part of `lindley`'s V that is not in atoms, spread on a lattice through 0."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ruinkernels.aggregate.claims import later_masses
from ruinkernels.aggregate.few_claims import FewClaims
from ruinkernels.compiled.spreading import spread_points
from ruinkernels.floats import Array
from ruinkernels.laws.atoms import Atoms
from ruinkernels.models.surplus.exact.discrete_monitoring.lindley_atoms import AggregateAtoms
from ruinkernels.models.surplus.exact.discrete_monitoring.periods import Periods
from ruinkernels.numerics.lagrange import POINTS, later_of_points, on_ring

MARGIN = 3 * POINTS  # nodes past either end, over which spreading's signed weights die away
RING, DAMPING = 8, 34.0  # for Z's masses: in lengths of the lattice, and over the whole ring
# Gregory's end weights, which integrate a smooth density from node 0 on.
CUT_WEIGHTS = np.array([95 / 288, 317 / 240, 23 / 30, 793 / 720, 157 / 160])


@dataclass(frozen=True)
class LindleyLattice:
    """A lattice for V's masses, from node -`MARGIN` to the node `top`, which holds all beyond."""

    periods: Periods
    few: FewClaims
    z: AggregateAtoms
    end: float
    span: float

    @cached_property
    def top(self) -> int:
        return math.ceil(self.end / self.span) + MARGIN

    @cached_property
    def _below(self) -> int:
        """The number of nodes by which v V - q can lie below 0."""
        return math.ceil(self.periods.income / self.span) + MARGIN

    @cached_property
    def _length(self) -> int:
        """The length of the arrays of v V - q, and of Z, which starts at node -`MARGIN`."""
        return self._below + self.top + 2 * MARGIN

    @cached_property
    def _ring(self) -> int:
        return int(fft.next_fast_len(2 * self._length, real=True))

    def _spread(self, atoms: Atoms, offset: int) -> Array:
        return spread_points(atoms.sizes / self.span + offset, atoms.shares, self._length)

    def _light_masses(self) -> Array:
        """Return the masses of those outcomes of Z that have a claim which is no heavy atom."""
        total, few, cells = self.periods.total, self.few, self._length
        if few.light_share == 0:
            return np.zeros(cells)
        ring = int(fft.next_fast_len(RING * cells, real=True))
        tilt = -DAMPING / ring
        step = np.expm1(tilt - 2j * math.pi * np.arange(ring // 2 + 1) / ring)
        heavy = later_of_points(np.minimum(few.heavy.sizes / self.span, cells), few.heavy.shares)
        w, w_heavy = (
            total.claims * step * fft.rfft(on_ring(later, tilt, ring))
            for later in (later_masses(total.tail, total.growth, self.span, cells), heavy)
        )
        light_claims, nodes = total.claims * few.light_share, np.arange(cells) - MARGIN
        masses = fft.irfft(np.exp(w) - np.exp(w_heavy - light_claims), ring)[nodes]
        masses *= np.exp(-tilt * nodes)
        masses[-1] += -math.expm1(-light_claims) - math.fsum(masses)
        return np.asarray(masses)

    @cached_property
    def _transforms(self) -> tuple[Array, Array]:
        """The Fourier transforms of Z without its listed atoms, and of all of it."""
        unlisted = self._light_masses() + self._spread(self.z.dropped, MARGIN)
        whole = unlisted + self._spread(self.z.listed, MARGIN)
        return fft.rfft(unlisted, self._ring), fft.rfft(whole, self._ring)

    def _masses(self, transform: Array) -> Array:
        sums = fft.irfft(transform, self._ring)[self._below :]
        masses = sums[: MARGIN + self.top + 1]
        masses[-1] += sums[len(masses) :].sum()
        return np.asarray(masses)

    def from_atoms(self, kept: Atoms, dropped: Atoms) -> Array:
        """Return the masses that a period's atoms of v V - q add to the lattice."""
        moved = (fft.rfft(self._spread(one, self._below), self._ring) for one in (kept, dropped))
        unlisted, whole = self._transforms
        return self._masses(next(moved) * unlisted + next(moved) * whole)

    def positive(self, masses: Array) -> Array:
        """Return the masses of V where it is positive, from node 0 on."""
        positive = masses[MARGIN:].copy()
        positive[: len(CUT_WEIGHTS)] *= CUT_WEIGHTS
        return positive

    def advance(self, masses: Array) -> Array:
        """Return the masses of the next V, from the positive part of this one."""
        places = self.periods.factor * self.span * np.arange(self.top + 1) - self.periods.income
        moved = self._spread(Atoms(places, self.positive(masses)), self._below)
        return self._masses(fft.rfft(moved, self._ring) * self._transforms[1])
