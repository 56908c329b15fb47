"""The aggregate claims Z of one period, discounted, and their generating function on a lattice.

A claim comes at a uniform time, so its present value is W = Y exp(-growth V), with V uniform on
[0, 1]. Let T_j be the mass that spreading W (`numerics.lagrange`) puts after node j, less 1 for a
negative j. With N claims expected, Z has the generating function

    exp(w),  or (1 - cv^2 w)^(-1 / cv^2) for an uncertain rate,   where w = N (z - 1) sum T_j z^j.

Nothing cancels in that form, however many claims there are.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ruinkernels.aggregate.tail_kernel import EVERY_SEGMENT, tail_at, tail_kernel
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.compiled.spreading import cell_moments, discounted_tail
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.numerics.lagrange import BEHIND, LATER_SLOPES, NODE_WEIGHTS, POINTS, from_cells
from ruinkernels.numerics.legendre import gauss

CELL_RULE = gauss(12)  # exact for a segment's 16 terms against a node's weight
SHORT_DISCOUNT_RULE = gauss(POINTS // 2)  # as exact as spreading, within one cell
NEGLECTED = 45.0  # Z lies below `AggregateClaims.low` with a chance under exp(-NEGLECTED)
TIE_SLACK = 1e-11  # in typical claims: a sum this near to a level equals it, and is no ruin


def later_masses(tail: Tail, growth: float, span: float, cells: int) -> Array:
    """Return T_j from node -`BEHIND` on, for a discounted claim capped at node `cells`."""
    cells = math.ceil(min(cells, tail.edges[-1] / span))
    if growth == 0:
        return from_cells(cell_moments(tail, span, cells, False, *CELL_RULE), LATER_SLOPES)
    if growth * cells <= 1:  # the difference below would cancel
        times, weights = SHORT_DISCOUNT_RULE
        spans = span * np.exp(growth * times)
        each = [cell_moments(tail, one, cells, False, *CELL_RULE) for one in spans]
        return from_cells(np.tensordot(weights, each, axes=1), LATER_SLOPES)
    # W has the density (S(x) - S(x exp(growth))) / (growth x).
    moments = cell_moments(tail, span, cells, True, *CELL_RULE)
    moments -= cell_moments(tail, span * math.exp(min(growth, 600)), cells, True, *CELL_RULE)
    masses = from_cells(moments / growth, NODE_WEIGHTS)
    masses[BEHIND + cells] += discounted_tail(tail, np.array([cells * span]), growth, *CELL_RULE)[0]
    later = np.cumsum(masses[:0:-1])[::-1]
    later[:BEHIND] = -np.cumsum(masses[:BEHIND])
    return later


@dataclass(frozen=True)
class AggregateClaims:
    """The present value Z of one period's claims, whose number is Poisson or mixed Poisson."""

    law: Law
    claims: float  # expected in the period
    growth: float = 0.0  # the force of interest times the period
    rate_cv: float = 0.0  # the coefficient of variation of a gamma-distributed claim rate

    @property
    def tail(self) -> Tail:
        """The tail of one claim, before discounting."""
        return tail_kernel(self.law, EVERY_SEGMENT).tail

    @property
    def noise(self) -> float:
        """The relative error of `tail`."""
        return tail_kernel(self.law, EVERY_SEGMENT).noise

    @property
    def slack(self) -> float:
        """The distance within which Z ties with a level; 0 without atoms, or with interest."""
        return TIE_SLACK * self.law.typical if self.law.has_atoms and not self.growth else 0.0

    def claim_tail(self, x: Array) -> Array:
        """Return the tail P(W > x) of one discounted claim, for x > 0."""
        if self.growth == 0:
            return tail_at(self.tail, x)
        return discounted_tail(self.tail, x.ravel(), self.growth, *CELL_RULE).reshape(x.shape)

    def log_pgf(self, w: Array) -> Array:
        """Return the log of Z's generating function, given the exponent w of the Poisson case."""
        if self.rate_cv == 0:
            return w
        variance = self.rate_cv**2
        return -np.asarray(special.log1p(-variance * w)) / variance  # NumPy's loses complex digits

    @property
    def any_claim(self) -> float:
        """The probability P(Z > 0) of a positive claim in the period."""
        return float(-np.expm1(self.log_pgf(-self.claims * self.law.tail(0.0))))

    def log_rate_moments(self, mean: float, most: int) -> Array:
        """Return log E[L^n exp(-mean L)] for n up to `most`, where L is the rate over its mean."""
        n, variance = np.arange(most + 1), self.rate_cv**2
        rising = np.append(0.0, np.cumsum(np.log1p(n[:-1] * variance)))
        return self.log_pgf(np.array(-mean)) + rising - n * math.log1p(variance * mean)

    @cached_property
    def body(self) -> tuple[float, float]:
        """A level that Z is all but certain to exceed, and about how far above it the median lies.

        A sum of positive claims has a lower tail within the normal one, and capping them lowers it.
        """
        edges, series = self.tail
        widths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        slopes = series[:, 1] if series.shape[1] > 1 else 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.cumsum(widths * series[:, 0]) * special.exprel(-self.growth)
            squares = np.cumsum(widths * (2 * middles * series[:, 0] + widths * slopes / 3))
            squares *= special.exprel(-2 * self.growth)
            fewest = self.claims
            if self.rate_cv:
                shape = self.rate_cv**-2
                fewest *= special.gammaincinv(shape, math.exp(-NEGLECTED)) / shape
            levels = fewest * means - np.sqrt(2 * NEGLECTED * fewest * squares)
        best = np.nanargmax(levels)
        if not levels[best] > 0:
            return 0.0, 0.0
        return float(levels[best]), float(self.claims * means[best] - levels[best])

    @property
    def low(self) -> float:
        """The level that Z is all but certain to exceed."""
        return self.body[0]
